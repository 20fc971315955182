"""Running HiGHS without touching the settings of its other users."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

# The options for a MILP after a search, which has done the heuristics' job. Restarts and strong
# branching cost more there than they save.
FROM_A_GOOD_START = {
    "mip_heuristic_effort": 0.0,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}

_POLL_SECONDS = 0.1
_abandoned: ContextVar[threading.Event] = ContextVar("abandoned")


def on_own_thread(
    work: Callable[[], T],
    cancel: Callable[[], None] = lambda: None,
    stop: Callable[[], bool] = lambda: False,
) -> T:
    """Call `work` on a new thread, and `cancel` once `stop` says so or Ctrl-C ends the wait.

    HiGHS fixes its thread count at a thread's first solve, and silently skips any later solve that
    asks for another. On a thread of our own we neither meet the caller's count nor set it.
    """
    abandoned = threading.Event()
    with ThreadPoolExecutor(1, initializer=_abandoned.set, initargs=(abandoned,)) as executor:
        future = executor.submit(work)
        try:
            while not wait([future], _POLL_SECONDS).done:
                if stop():
                    cancel()
        except KeyboardInterrupt:
            abandoned.set()
            cancel()
            raise
        return future.result()


def stop_when_abandoned(highs: Any) -> None:
    """Inside `on_own_thread`: let Ctrl-C end this model's simplex. Each iteration then asks."""
    abandoned = _abandoned.get()
    highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(abandoned.is_set()))
