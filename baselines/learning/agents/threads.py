"""Keeping NumPy's matrix products on one thread.

Ours are small, so more threads gain nothing. On a busy machine, as with two runs side by side,
they wait for each other and take several times as long.
"""

from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> Any:
    """For a `with` block. It costs some microseconds."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")
