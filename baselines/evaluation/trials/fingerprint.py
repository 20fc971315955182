"""Telling whether a user's part is still the same: its code, and all the data that it can reach."""

import dis
import hashlib
import os
import sys
import sysconfig
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_MOST_OBJECTS = 1_000_000
_MOST_HASHED_BYTES = 2**28  # Of a larger file, only the size and the time count.
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_HIDDEN_IMPORTS = {"__import__", "import_module", "exec", "exec_module", "run_path", "run_module"}


def is_own_module(module: object) -> bool:
    """Whether a module is the user's: not Python's, not an installed library's and not ours."""
    name, file = getattr(module, "__name__", ""), getattr(module, "__dict__", {}).get("__file__")
    return name == "__main__" or _is_own_file(name, file)


def _is_own_file(name: str, file: object) -> bool:
    if not isinstance(file, str) or name.partition(".")[0] in ("femto_gym", "baselines"):
        return False
    installed = file.startswith(_LIBRARIES) or "site-packages" in file or "dist-packages" in file
    return os.path.isabs(file) and not installed  # noqa: PTH117


def fingerprint(*parts: object) -> str:
    """A digest that changes with the parts. If they cannot be read whole, it never repeats."""
    digest, seen, waiting = hashlib.sha256(), dict[int, tuple[int, object]](), list(parts)
    try:
        while waiting and len(seen) < _MOST_OBJECTS:
            part = waiting.pop()
            if part is None or type(part) in (bool, int, float, complex, bytes):
                digest.update(f"{part!r},".encode())
            elif isinstance(part, str | Path):
                digest.update(f"{str(part)!r},".encode() + _on_disk(part))
            elif id(part) in seen:
                digest.update(f"#{seen[id(part)][0]},".encode())
            else:
                seen[id(part)] = len(seen), part  # kept, so that no other object gets its id
                inside = list(_contents(part))
                digest.update(f"{type(part).__qualname__}({len(inside)})".encode())
                waiting += inside
    except Exception:
        return uuid.uuid4().hex
    return uuid.uuid4().hex if waiting else digest.hexdigest()[:16]


def _contents(part: Any) -> Iterator[object]:
    if isinstance(part, np.ndarray) and part.dtype != object:
        yield from (str(part.dtype), part.shape, hashlib.sha256(part.tobytes()).digest())
    elif "torch" in sys.modules and isinstance(part, sys.modules["torch"].Tensor):
        yield part.detach().cpu().double().numpy()
    elif type(part) in (list, tuple):
        yield from part
    elif type(part) in (set, frozenset):
        yield from sorted(part, key=repr)
    elif isinstance(part, Mapping):
        yield from (each for pair in part.items() for each in pair)
    elif isinstance(part, CodeType):
        yield from (part.co_code, part.co_consts, " ".join(part.co_names), part.co_varnames)
    elif isinstance(part, FunctionType):
        yield from _function(part)
    elif isinstance(part, ModuleType):
        yield part.__name__.encode()
        own = is_own_module(part) or _is_own_namespace(part)
        yield _members(part) if own else str(vars(part).get("__version__"))
    elif isinstance(part, type):
        yield f"{part.__module__}.{part.__qualname__}".encode()
        if _is_own(part):
            yield from (part.__bases__, _members(part))
    elif isinstance(part, property):
        yield part.fget
    elif hasattr(part, "__wrapped__"):  # cached, compiled or static
        yield part.__wrapped__
    elif hasattr(part, "predict") and hasattr(part, "get_vec_normalize_env"):
        # An SB3 model also holds its log files, and buffers that decide no action.
        yield from (part.policy, getattr(part.get_vec_normalize_env(), "obs_rms", None))
    elif hasattr(part, "predict") and hasattr(part, "state_dict"):
        # Its policy keeps the last distribution that it computed.
        yield from (type(part), repr(part), part.state_dict())
    else:
        recipe = part.__reduce_ex__(4)
        pieces = [recipe] if isinstance(recipe, str) else recipe
        yield from (list(each) if isinstance(each, Iterator) else each for each in pieces)


def _function(function: FunctionType) -> Iterator[object]:
    yield f"{function.__module__}.{function.__qualname__}".encode()
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet filled
            yield cell.cell_contents
    if not _is_own(function):
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    codes = [function.__code__]
    for code in codes:
        codes += (each for each in code.co_consts if isinstance(each, CodeType))
        if _HIDDEN_IMPORTS & {*code.co_names}:
            raise LookupError("what it imports shows only when it runs")
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield function.__globals__.get(step.argval)
            elif step.opname == "IMPORT_NAME":
                level, names = (each.argval for each in steps[place - 2 : place])
                yield _imported(step.argval, function.__globals__, names or (), level)


def _imported(name: str, namespace: dict[str, Any], names: Any, level: int) -> object:
    """What an import inside a function gives. A library counts by its file, and is not loaded."""
    if level == 0:
        spec = find_spec(top := name.partition(".")[0])
        if spec is None:
            raise LookupError(f"{name} may be found only when the function runs")
        place = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
        if not _is_own_file(top, place):
            return place and Path(place)
    return __import__(name, namespace, None, names, level)


def _is_own(thing: Any) -> bool:
    module = sys.modules.get(thing.__module__)
    return module is None or is_own_module(module)


def _is_own_namespace(module: ModuleType) -> bool:
    """Whether it is a user's folder that has no `__init__.py`."""
    return any(_is_own_file(module.__name__, each) for each in vars(module).get("__path__", ()))


def _members(owner: object) -> dict[str, object]:
    """What a module or a class holds, without Python's bookkeeping."""
    return {
        name: value
        for name, value in vars(owner).items()
        if not name.startswith(("__", "_abc_")) or isinstance(value, FunctionType)
    }


def _on_disk(name: str | Path) -> bytes:
    """The name of a file stands for its content, and that of a folder for its files."""
    try:
        path = Path(name)
        is_folder = path.is_dir() and (isinstance(name, Path) or str(name).strip("./\\") != "")
        files = sorted(path.iterdir()) if is_folder else [path]
        return b"".join(_file_digest(each, whole=not is_folder) for each in files if each.is_file())
    except (OSError, ValueError):  # no name of a file
        return b""


def _file_digest(path: Path, whole: bool) -> bytes:
    status = path.stat()
    if not whole or not 0 < status.st_size <= _MOST_HASHED_BYTES:
        return f"{path.name} {status.st_size} {status.st_mtime_ns}".encode()
    return hashlib.sha256(path.read_bytes()).digest()
