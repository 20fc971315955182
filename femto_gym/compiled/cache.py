"""A cache of compiled kernels that survives damaged files and processes that fill it at once.

Numba's own files do neither: it trusts what it reads, and numbers a function's signatures from an
index that it does not lock. It has no setting for this, so `KernelCache` replaces the files alone.
"""

import contextlib
import hashlib
import pickle
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache of one function, in Numba's usual folder, kept in `CheckedFiles`."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = CheckedFiles(Path(self.cache_path), function)


class CheckedFiles:
    """Two files for each signature, both named by digests, so that no writer needs a lock.

    The `.nbi` file is named by what was compiled, and holds the digest of the machine code.
    The `.nbc` file holds that code, and is named by its digest.
    """

    def __init__(self, folder: Path, function: Any) -> None:
        self._folder, self._name = folder, function.__name__
        self._origin = function.__module__, function.__qualname__, function.__code__.co_firstlineno

    def load(self, key: Any) -> Any:
        """What was saved under Numba's `key`, or None if it is missing or damaged."""
        index = self._index(key)
        try:
            digest = index.read_text("ascii")
            code = index.with_suffix(f".{digest}.nbc").read_bytes()
        except (OSError, ValueError):
            return None
        return pickle.loads(code) if _digest(code) == digest else None

    def save(self, key: Any, compiled: Any) -> None:
        """Store a compiled function. If the disk is full, the next process compiles it again."""
        index, code = self._index(key), serialize.dumps(compiled)
        digest = _digest(code)
        with contextlib.suppress(OSError):
            _write_whole(index.with_suffix(f".{digest}.nbc"), code)
            _write_whole(index, digest.encode())

    def _index(self, key: Any) -> Path:
        compiled = repr((self._origin, key, numba.__version__, sys.implementation.cache_tag))
        return self._folder / f"{self._name}-{_digest(compiled.encode())}.nbi"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
