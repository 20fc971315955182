"""The decorators that compile this project's loops with Numba.

A *kernel* is a compiled function that Python and other kernels can call. It is compiled on first
use, and cached. An *inlined* function is a piece of a kernel, which only compiled code can call.
"""

import contextlib
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import is_jitted

from femto_gym.compiled.cache import KernelCache
from femto_gym.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

# All are spelled out, because Numba would let a function inherit them from its first caller.
_KERNEL = {
    "_nrt": False,
    "fastmath": False,
    "forceinline": False,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_INLINED = _KERNEL | {"forceinline": True, "no_cpython_wrapper": True}

_options: dict[Callable[..., Any], dict[str, Any]] = {}  # of each function that was compiled here
_digests: dict[tuple[str, int], int] = {}  # by module, and the time that its file was written
_entry_points: dict[Any, Any] = {}


def kernel(function: F) -> F:
    """Compile a function that creates no array, which spares it all reference counting."""
    return _compile(function, _KERNEL)


def allocating_kernel(function: F) -> F:
    """Compile a function that creates arrays."""
    return _compile(function, _KERNEL | {"_nrt": True})


def inlined(function: F) -> F:
    """Compile a function into each kernel that calls it, so that the call costs nothing."""
    return _compile(function, _INLINED)


def inlined_fastmath(function: F) -> F:
    """Inline a function whose last bits do not matter, so that its sums may be vectorised.

    Infinities keep their meaning, since they forbid links.
    """
    return _compile(function, _INLINED | {"fastmath": {"reassoc", "nsz", "arcp", "contract"}})


def inlined_as_source(function: F) -> F:
    """Inline a function before typing. Only so can it return a tuple that holds a NumPy record."""
    return _compile(function, _INLINED | {"inline": "always"})


def entry_point(function: F, *arguments: Any) -> F:
    """The compiled function for exactly these arguments' types, without Numba's type dispatch.

    Dispatch on a tuple of arrays takes longer than an environment's whole step.
    """
    if (key := (function, _kind(arguments))) not in _entry_points:
        _entry_points[key] = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
    return cast(F, _entry_points[key])


def _kind(value: Any) -> Any:
    """All that decides a value's type in Numba. Asking Numba would take most of a fork's time."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.behaved
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def specialised(module: ModuleType, **parts: Any) -> Any:
    """The kernels of a module, with `parts` in place of its globals of those names.

    Numba caches neither closures nor functions that take functions. These copies it does, and it
    inlines the parts, so a choice made here costs nothing per step and compiles nothing unused.
    """
    sources = [each.py_func for each in parts.values()]
    digest = zlib.crc32(repr([(each.__module__, each.__qualname__) for each in sources]).encode())
    cache = all(each in _options and _has_file(each) for each in sources)
    namespace = vars(module) | parts
    for name, value in vars(module).items():
        if is_jitted(value) and value.__module__ == module.__name__ and name not in parts:
            copy = FunctionType(value.py_func.__code__, namespace)
            copy.__qualname__ = f"{value.py_func.__qualname__}_{digest:08x}"
            namespace[name] = _jit(copy, _options[value.py_func], cache)
    return SimpleNamespace(**namespace)


def _compile(function: F, options: dict[str, Any]) -> F:
    # The cache goes by this name, so a change to anything that the function uses renews it.
    digest = _digest(function.__globals__) ^ _digest(globals())
    function.__qualname__ += f"_{digest:08x}"
    return _jit(function, options, _has_file(function))


def _has_file(function: Callable[..., Any]) -> bool:
    return Path(function.__code__.co_filename).is_file()


def _jit(function: F, options: dict[str, Any], cache: bool) -> F:
    _options[function] = options
    if numba.config.DISABLE_JIT:
        return cast(F, _Uncompiled(function))
    dispatcher = numba.njit(**options)(function)
    if cache and not options["forceinline"]:  # An inlined function is stored within its callers.
        with contextlib.suppress(RuntimeError):  # Numba found no folder that it can write to.
            dispatcher._cache = KernelCache(function)  # noqa: SLF001
    return cast(F, dispatcher)


class _Uncompiled:
    """A kernel while Numba is switched off. Its vector instructions have no form in Python."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function

    def compile(self, *_: Any) -> None:
        raise InputError("femto-gym's kernels run only when compiled; unset NUMBA_DISABLE_JIT")

    __call__ = compile


def _digest(namespace: dict[str, Any]) -> int:
    """Digest a module's source, and whatever else its compiled functions can use.

    That is its constants, and in turn the modules of its kernels, intrinsics and named tuples.
    Installed libraries are left out, since the cache goes by Numba's version too.
    """
    name, source = namespace["__name__"], Path(namespace.get("__file__") or "")
    key = (name, source.stat().st_mtime_ns if source.is_file() else 0)
    if key in _digests:
        return _digests[key]
    digest = _digests[key] = zlib.crc32(source.read_bytes()) if source.is_file() else 0
    ours = (name.partition(".")[0], "femto_gym", "baselines")
    for label, value in list(namespace.items()):
        if label.startswith("__") or _is_python_only(value):
            continue
        origin = getattr(value, "__name__" if isinstance(value, ModuleType) else "__module__", None)
        if _is_constant(value):
            digest = zlib.crc32(repr(np.asarray(value, object).tolist()).encode(), digest)
        elif origin in sys.modules and (is_jitted(value) or origin.partition(".")[0] in ours):
            digest = zlib.crc32(_digest(vars(sys.modules[origin])).to_bytes(4), digest)
    _digests[key] = digest
    return digest


def _is_python_only(value: object) -> bool:
    """Whether a value is a plain function or class, which compiled code cannot use."""
    if isinstance(value, type):
        return not issubclass(value, tuple)
    return isinstance(value, FunctionType)


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.generic | np.ndarray | np.dtype)


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the first run's pause, once per process."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func in _options:
            self.told = True
            print("femto-gym: compiling kernels; later runs load them from cache.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
