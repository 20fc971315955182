"""How Numba compiles and caches this project's kernels."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that loops vectorise. Infinities keep their meaning: they forbid links.
_VECTOR_MATH = {"reassoc", "nsz", "arcp", "contract"}

_PART = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}

_source_digests: dict[str, int] = {}  # by module


def compiled(function: F) -> F:
    """Compile with exact floating point. The function may allocate arrays."""
    return _compile(function)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing, which spares it all reference counting."""
    return _compile(function, _nrt=False)


def part(function: F) -> F:
    """A piece of a `kernel`: inlined there, and not callable from Python."""
    return _compile(function, **_PART)


def vector_part(function: F) -> F:
    """As `part`, for estimates whose last bits do not matter."""
    return _compile(function, **_PART, fastmath=_VECTOR_MATH)


def entry_point(function: F, *arguments: Any) -> F:
    """The compiled function for exactly these arguments' types, without Numba's type dispatch.

    Dispatch on a tuple of arrays takes longer than an environment's whole step.
    """
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))


def _compile(function: F, **options: Any) -> F:
    function.__qualname__ += f"_{_source_digest(function):08x}"
    # Spelled out, because Numba would let a function inherit them from its first caller.
    options = {"fastmath": False, "forceinline": False, "_nrt": True} | options
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return cast(F, numba.njit(**options)(function))


def _source_digest(function: Callable[..., Any]) -> int:
    """Digest the function's file and those of the kernels that it imports.

    Numba checks only the function's own file, and would run stale code after a change to a kernel
    in another. The digest becomes part of the cache file's name.
    """
    if function.__module__ not in _source_digests:
        source = Path(function.__code__.co_filename)
        digest = zlib.crc32(source.read_bytes()) if source.is_file() else 0
        for value in function.__globals__.values():
            if numba.extending.is_jitted(value):
                digest = zlib.crc32(_source_digests.get(value.__module__, 0).to_bytes(4), digest)
        _source_digests[function.__module__] = digest
    return _source_digests[function.__module__]


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the first run's pause, once per process."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__ in _source_digests:
            self.told = True
            print("femto-gym: compiling kernels; later runs load them from cache.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
