"""Running HiGHS without touching the settings of its other users."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def on_own_thread(work: Callable[[], T], cancel: Callable[[], None] = lambda: None) -> T:
    """Call `work` on a new thread, and `cancel` if the wait for it is interrupted.

    HiGHS fixes its thread count at a thread's first solve, and silently skips any later solve that
    asks for another. On a thread of our own we neither meet the caller's count nor set it.
    """
    with ThreadPoolExecutor(1) as executor:
        try:
            return executor.submit(work).result()
        except KeyboardInterrupt:
            cancel()
            raise
