"""When a long solver has to stop: at its time limit, or at Ctrl-C, with its best answer so far."""

import math
import signal
import threading
import time
from collections.abc import Callable
from typing import Any, Self


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, after the solver has come to a halt.

    Attributes:
        solution: Its best so far: a `Solution`, once this has passed through `solve`.
    """

    def __init__(self, solution: Any) -> None:
        super().__init__()
        self.solution = solution


class Clock:
    """A solver asks `up()` between short pieces of work. Inside `with`, Ctrl-C also ends the time.

    A second Ctrl-C is not held back.

    Attributes:
        standing: The best value and the bound so far, where the solver knows them.
    """

    running: "Clock | None" = None  # the one that the main thread is inside, for a progress line

    def __init__(self, time_limit: float | None = None) -> None:
        self.deadline = math.inf if time_limit is None else time.perf_counter() + time_limit
        self.interrupted = False
        self.standing: tuple[float, float] | None = None
        self._outer: Clock | None = None

    def share(self, fraction: float) -> "Clock":
        """A clock for a part of the time that is left."""
        part = Clock(None if self.deadline == math.inf else fraction * self.left)
        part._outer = self
        return part

    @property
    def left(self) -> float:
        """Seconds until the limit."""
        return self.deadline - time.perf_counter()

    def up(self) -> bool:
        """Whether to stop."""
        return self.interrupted or self.left <= 0 or (self._outer is not None and self._outer.up())

    def excuse(self, compile_kernels: Callable[[], object]) -> None:
        """Compiling does not count towards a limit."""
        if self.deadline < math.inf:
            start = time.perf_counter()
            compile_kernels()
            spent = time.perf_counter() - start
            for clock in (self, self._outer):
                if clock is not None:
                    clock.deadline += spent

    def __enter__(self) -> Self:
        main = threading.current_thread() is threading.main_thread()
        if main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._interrupt)
            Clock.running = self
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: object) -> None:
        if Clock.running is self:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            Clock.running = None

    def _interrupt(self, *_: object) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True
