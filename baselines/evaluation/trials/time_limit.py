"""Ending a method that hangs."""

import ctypes
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from numba.core import event

T = TypeVar("T")


class OutOfTime(BaseException):
    """Not an `Exception`, so that a method's own handlers let it pass."""


class Watch(event.Listener):  # type: ignore[misc]
    """Knows since when the present call has run. Compiling does not count."""

    def __init__(self) -> None:
        self.since, self.compiling = time.monotonic(), 0

    def restart(self) -> None:
        """Note that another call begins."""
        self.since = time.monotonic()

    def each(self, items: Iterable[T]) -> Iterator[T]:
        """The items, with a `restart` before each."""
        for item in items:
            self.restart()
            yield item

    def on_start(self, _: Any) -> None:
        self.compiling += 1

    def on_end(self, _: Any) -> None:
        self.restart()
        self.compiling -= 1


@contextmanager
def watched(seconds: float | None) -> Iterator[Watch]:
    """Raise `OutOfTime` in this thread once so many seconds have passed since `restart`.

    On the main thread of Unix a signal does that, which also ends a sleep or a wait. Elsewhere the
    error comes with the next line of Python.
    """
    watch, done, target = Watch(), threading.Event(), threading.get_ident()
    if seconds is None:
        yield watch
        return
    by_signal = hasattr(signal, "SIGALRM") and target == threading.main_thread().ident

    def alarmed(*_: Any) -> None:
        if not done.is_set():
            raise OutOfTime

    def guard() -> None:
        while not done.wait(min(seconds / 4, 0.25)):
            if watch.compiling or time.monotonic() - watch.since < seconds:
                continue
            watch.restart()
            if by_signal:
                signal.pthread_kill(target, signal.SIGALRM)
            else:
                error = ctypes.py_object(OutOfTime)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(target), error)

    with ExitStack() as stack:
        stack.enter_context(event.install_listener("numba:compiler_lock", watch))
        if by_signal:
            earlier = signal.signal(signal.SIGALRM, alarmed)
            stack.callback(signal.signal, signal.SIGALRM, earlier or signal.SIG_DFL)
        (thread := threading.Thread(target=guard, daemon=True)).start()
        stack.callback(thread.join)
        stack.callback(done.set)
        yield watch
