"""Spreading trials over processes or a Dask cluster."""

import pickle
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress

import cloudpickle

from baselines.evaluation.trials.identity import own_modules_by_value
from baselines.evaluation.trials.trials import Trial, run_trial
from baselines.solving.own import OWN_FOLDERS, keep_importable
from baselines.tasks.report import Record
from femto_gym.errors import InputError

_ATTEMPTS = 3  # with new processes, after one has died
_DIED = "a worker process died repeatedly; a method may crash or run out of memory. Try it with {}"


def run_trials(trials: list[Trial], jobs: int, scheduler: str | None) -> Iterator[list[Record]]:
    """Run the trials here, in `jobs` processes or on a cluster. Yields each one's records."""
    if scheduler is not None and trials:
        return _on_cluster(trials, scheduler)
    return map(run_trial, trials) if jobs == 1 or not trials else _in_processes(trials, jobs)


def _packed(trials: list[Trial]) -> list[bytes]:
    """The trials' pickles. The user's modules go by value where they can, and else by name.

    A worker that imported them would miss what has been set in them since, such as new weights.
    """
    with suppress(Exception), own_modules_by_value():
        return [cloudpickle.dumps(trial) for trial in trials]
    try:
        return [cloudpickle.dumps(trial) for trial in trials]
    except Exception as error:
        raise InputError(f"cannot send a method to another process: {error}; use jobs=1") from error


def _run_packed(packed: bytes, folders: list[str]) -> list[Record]:
    keep_importable(folders)
    trial: Trial = pickle.loads(packed)
    trial.setup.register()
    return run_trial(trial)


def _in_processes(trials: list[Trial], jobs: int) -> Iterator[list[Record]]:
    from joblib import Parallel, delayed

    firsts = ((min(each.problems), each.methods[0].label, each.methods[0].run) for each in trials)
    waiting = dict(zip(firsts, _packed(trials), strict=True))
    jobs = min(jobs, max(len(trials), 2))
    for _ in range(_ATTEMPTS):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            calls = [delayed(_run_packed)(each, OWN_FOLDERS) for each in waiting.values()]
            for records in parallel(calls):
                del waiting[records[0]["instance"], records[0]["method"], records[0]["run"]]
                yield records
        except BrokenExecutor:
            continue
        return
    raise InputError(_DIED.format("--jobs 1"))


def _on_cluster(trials: list[Trial], address: str) -> Iterator[list[Record]]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra 'dask' of femto-gym") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        # Dask itself runs a lost worker's trials again.
        futures = client.map(_run_packed, _packed(trials), folders=OWN_FOLDERS, pure=False)
        died = False
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker:
                died = True
    if died:
        raise InputError(_DIED.format("--jobs 1, and no scheduler"))
