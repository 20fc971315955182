"""Writing that never leaves half a file, and never takes a folder that is in use."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from femto_gym.errors import InputError

_LOCK = ".lock"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix; once that is written, it becomes `path`."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    temporary = target.with_name(f".{target.stem}-{uuid.uuid4().hex[:8]}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


@contextmanager
def locked(folder: Path, work: str = "writing") -> Iterator[None]:
    """Keep other runs out of a folder, which this creates. The system frees it after a kill."""
    from filelock import FileLock, Timeout

    if not folder.is_dir():
        new_folder(folder, folder)
    try:
        lock = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        cause = f"another process is {work} in {folder}"
        raise InputError(f"{cause}; wait for it, or name another folder") from None
    with lock:
        try:
            yield
        finally:
            with suppress(OSError):  # Windows keeps an open file, and the library removes it.
                (folder / _LOCK).unlink()


def new_folder(path: str | os.PathLike[str] | None, default: str | os.PathLike[str]) -> Path:
    """Create `path`, which must be new or empty. Without one, `default` plus the time of day."""
    if path is not None:
        folder = Path(path)
        is_free = folder.is_dir() and all(each.name == _LOCK for each in folder.iterdir())
        if folder.exists() and not is_free:
            raise InputError(f"{folder} already exists and is never overwritten; name a new folder")
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    stem = f"{default}-{datetime.now():%Y%m%d-%H%M%S}"
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    folder, attempt = Path(stem), 1
    while True:
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        attempt += 1
        folder = Path(f"{stem}-{attempt}")
