"""Keeping NumPy's matrix products on one thread.

Ours are small, so more threads gain nothing. On a busy machine, as with two runs side by side,
they wait for each other and take several times as long.
"""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    """For a `with` block. It costs some microseconds."""
    limit: AbstractContextManager[Any] = _libraries().limit(limits=1)
    return limit


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")
