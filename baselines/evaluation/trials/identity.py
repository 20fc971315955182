"""Telling whether a user's part is still the same, by a hash of its pickle and its source."""

import hashlib
import io
import pkgutil
import re
import sys
import uuid
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

from baselines.solving.workers import (
    OUR_PACKAGES,
    is_installed,
    is_own_module,
    own_modules_by_value,
)


def digest(*parts: object) -> str:
    """A text that changes with the parts. If they cannot be pickled, it never repeats."""
    pickler = _StablePickler(pickled := io.BytesIO())
    try:
        with own_modules_by_value():
            pickler.dump(parts)
    except Exception:  # A user's object can raise anything.
        return uuid.uuid4().hex
    return hashlib.sha256(pickled.getvalue() + _sources(pickler.texts)).hexdigest()[:16]


class _StablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out what differs between two runs of one program. Its pickles cannot be loaded.

    Attributes:
        texts: All strings that it has met. The names that code imports are among them.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.texts: set[str] = set()

    def persistent_id(self, part: object) -> object:
        if isinstance(part, str | Path):
            self.texts.add(str(part))
            return ascii(part).encode() + _on_disk(str(part))
        return sorted(part, key=repr) if isinstance(part, set | frozenset) else None

    def reducer_override(self, part: Any) -> Any:
        content = _content(part)
        return super().reducer_override(part) if content is None else (list, (), content)


def _content(part: Any) -> object:
    """What stands for an object whose pickle has an address, a random id or a line number."""
    if isinstance(part, type):
        if not _is_own_class(part):
            return None
        members = {
            name: value
            for name, value in vars(part).items()
            if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
        }
        return part.__qualname__, part.__bases__, members
    if isinstance(part, CodeType):
        return part.co_code, part.co_exceptiontable, part.co_consts, part.co_names, part.co_varnames
    if "torch" in sys.modules and isinstance(part, sys.modules["torch"].Tensor):
        return part.detach().cpu().double().numpy()
    if hasattr(part, "__wrapped__") and not isinstance(part, FunctionType | partial):
        # A library has cached or compiled a function. A user's decorator may have more state.
        return None if _is_own_class(type(part)) else part.__wrapped__
    if hasattr(part, "predict") and hasattr(part, "get_vec_normalize_env"):
        # An SB3 model also holds its log files, and buffers that decide no action.
        return part.policy, getattr(part.get_vec_normalize_env(), "obs_rms", None)
    if hasattr(part, "predict") and hasattr(part, "state_dict"):
        # Its policy keeps the last distribution that it computed.
        return type(part), repr(part), part.state_dict()
    return None


def _on_disk(name: str) -> bytes:
    """A digest of the file of this name, or the sizes and times of the files in such a folder."""
    # The running script's functions are in the pickle, and its other lines may change.
    if not name.strip("./\\") or name == getattr(sys.modules["__main__"], "__file__", None):
        return b""
    path = Path(name)
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").digest()
        files = {each.name: each.stat() for each in sorted(path.iterdir()) if each.is_file()}
    except (OSError, ValueError):  # Most texts name no file.
        return b""
    return ascii([(name, each.st_size, each.st_mtime_ns) for name, each in files.items()]).encode()


def _sources(texts: set[str]) -> bytes:
    """The source of the user's modules that these texts name, and of those that they name in turn.

    A pickle lacks a module that a function imports only when it runs.
    """
    folders = [Path(each).resolve() for each in sys.path]
    unread = {
        module.name: folder / module.name
        for folder in reversed(folders)
        if not is_installed(str(folder))
        for module in pkgutil.iter_modules([str(folder)])
        if module.name not in OUR_PACKAGES
    }
    names, source = {text.partition(".")[0] for text in texts}, b""
    while named := names & unread.keys():
        place = unread.pop(min(named))
        files = sorted(place.rglob("*.py")) if (place / "__init__.py").is_file() else []
        for file in filter(Path.is_file, [place.with_suffix(".py"), *files]):
            source += file.read_bytes()
            names.update(re.findall(r"\w+", file.read_text("latin-1")))
    return source


def _is_own_class(kind: type) -> bool:
    return kind.__module__ not in sys.modules or is_own_module(kind.__module__)
