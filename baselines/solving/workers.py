"""Spreading calls over processes or a Dask cluster, with the user's code that they need."""

import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cloudpickle

from baselines.solving.own import OWN_FOLDERS, keep_importable
from femto_gym.errors import InputError

OUR_PACKAGES = ("femto_gym", "baselines")
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_ATTEMPTS = 3  # with new processes, after one has died
_DIED = "a worker process died repeatedly; a method may crash or run out of memory. Try it with {}"

Calls = Sequence[Callable[[], Any]]


def spread(calls: Calls, jobs: int, scheduler: str | None) -> Iterator[Any]:
    """Make the calls on a cluster, or else in `jobs` processes. Yields each result as it comes."""
    return _in_processes(calls, jobs) if scheduler is None else _on_cluster(calls, scheduler)


def _packed(calls: Calls) -> list[bytes]:
    """The calls' pickles. The user's modules go by value where they can, and else by name.

    A worker that imported them would miss what has been set in them since, such as new weights.
    """
    with suppress(Exception), own_modules_by_value():
        return [cloudpickle.dumps(call) for call in calls]
    try:
        return [cloudpickle.dumps(call) for call in calls]
    except Exception as error:
        raise InputError(f"cannot send a method to another process: {error}; use jobs=1") from error


def _run_packed(packed: bytes, index: int = 0, *, folders: list[str]) -> tuple[int, Any]:
    keep_importable(folders)
    return index, pickle.loads(packed)()


def _in_processes(calls: Calls, jobs: int) -> Iterator[Any]:
    from joblib import Parallel, delayed

    waiting, run = dict(enumerate(_packed(calls))), delayed(_run_packed)
    jobs = min(jobs, max(len(calls), 2))
    for _ in range(_ATTEMPTS):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            sent = [run(packed, index, folders=OWN_FOLDERS) for index, packed in waiting.items()]
            for index, result in parallel(sent):
                del waiting[index]
                yield result
        except BrokenExecutor:
            continue
        return
    raise InputError(_DIED.format("--jobs 1"))


def _on_cluster(calls: Calls, address: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra 'dask' of femto-gym") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        # Dask itself runs a lost worker's calls again.
        futures = client.map(_run_packed, _packed(calls), folders=OWN_FOLDERS, pure=False)
        died = False
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()[1]
            except KilledWorker:
                died = True
    if died:
        raise InputError(_DIED.format("--jobs 1, and no scheduler"))


@contextmanager
def own_modules_by_value() -> Iterator[None]:
    """Let cloudpickle write the user's modules as they are now, and not only their names."""
    names = set(filter(is_own_module, list(sys.modules)))
    names -= cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if sys.modules[name].__name__ == name]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def is_own_module(name: str) -> bool:
    """Whether a loaded module is the user's: not Python's, not a library's and not ours."""
    file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    if not isinstance(file, str) or name.partition(".")[0] in OUR_PACKAGES:
        return name == "__main__"
    return name == "__main__" or (not is_installed(file) and Path(file).is_absolute())


def is_installed(path: str) -> bool:
    return path.startswith(_LIBRARIES) or "site-packages" in path or "dist-packages" in path
