"""Finding a user's own part from its name on the command line."""

import importlib
import sys
from functools import reduce
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from femto_gym.errors import InputError

OWN_FOLDERS: list[str] = []  # that parts were loaded from, the latest first
_added: list[str] = []  # those of them that only this module has put on the path


def load_own(path: str) -> Any:
    """What `module:name` or `file.py:name` names, looked for from the working folder."""
    folder, module, name = _parts(path)
    if path.rpartition(":")[0].endswith(".py") and not (folder / f"{module}.py").is_file():
        raise InputError(f"cannot load {path}: there is no such file")
    sys.path.insert(0, str(folder))
    try:
        return reduce(getattr, name.split("."), _import(folder, module))
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {path}: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(folder))
        keep_importable([str(folder)])


def keep_importable(folders: list[str]) -> None:
    """Let a part import its neighbours later too. They come last, so they hide no library."""
    known = [each for each in OWN_FOLDERS if each not in folders]
    sys.path[:] = [each for each in sys.path if each not in _added]
    OWN_FOLDERS[:] = [*folders, *known]
    _added[:] = [each for each in OWN_FOLDERS if each not in sys.path]
    sys.path += _added


def absolute_path(path: str) -> str:
    """A name of the same part that `load_own` finds from any folder."""
    folder, module, name = _parts(path)
    if path.rpartition(":")[0].endswith(".py"):
        return f"{folder / module}.py:{name}"
    return f"{folder / module}:{name}" if _file_in(folder, module) else f"{module}:{name}"


def file_of(path: str) -> Path | None:
    """The file at a path, or that of the module of a `module:name` in the user's own folder."""
    if Path(path).is_file() or ":" not in path:
        return Path(path).resolve() if Path(path).is_file() else None
    folder, module, _ = _parts(path)
    place = folder.joinpath(*module.split("."))
    return next(filter(Path.is_file, (place.with_suffix(".py"), place / "__init__.py")), None)


def _parts(path: str) -> tuple[Path, str, str]:
    """The folder to import from, the module, and the name in it."""
    place, _, name = path.rpartition(":")
    if not place or not name:
        raise InputError(f"cannot load {path}: write it as module:name or file.py:name")
    located = Path(place).expanduser()
    return located.parent.resolve(), located.name.removesuffix(".py"), name


def _file_in(folder: Path, module: str) -> Path | None:
    """The file or folder of a module's top package, if that lies in `folder`."""
    importlib.invalidate_caches()
    top = module.partition(".")[0]
    spec = PathFinder.find_spec(top, [str(folder)])
    return None if spec is None else Path(spec.origin or folder / top)


def _import(folder: Path, module: str) -> ModuleType:
    """Python would hand back any loaded module of that name, wherever it came from."""
    top, wanted = module.partition(".")[0], _file_in(folder, module)
    if wanted is not None and wanted.is_file() and top in sys.modules:
        loaded = getattr(sys.modules[top], "__file__", None)
        if loaded is None or Path(loaded).resolve() != wanted.resolve():
            if top not in _own_modules:
                raise ImportError(f"another module is called {top}; rename {wanted}")
            for name in [name for name in sys.modules if name.partition(".")[0] == top]:
                del sys.modules[name]
    if wanted is not None and top not in sys.modules:
        _own_modules.add(top)
    return importlib.import_module(module)


_own_modules: set[str] = set()  # Only these may give way to a namesake from another folder.
