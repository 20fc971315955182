"""Spreading trials over processes or a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

from baselines.study.trials import Record, Trial, run_trial
from femto_gym.errors import InputError

_ATTEMPTS = 3  # with new processes, after one has died


def run_trials(trials: list[Trial], jobs: int, scheduler: str | None) -> Iterator[list[Record]]:
    """Each trial's records, as they are finished."""
    if scheduler is not None:
        return _on_cluster(trials, scheduler)
    return map(run_trial, trials) if jobs == 1 else _in_processes(trials, jobs)


def _in_processes(trials: list[Trial], jobs: int) -> Iterator[list[Record]]:
    from joblib import Parallel, delayed

    waiting = {trial.index: trial for trial in trials}
    for _ in range(_ATTEMPTS):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            for records in parallel(map(delayed(run_trial), list(waiting.values()))):
                del waiting[records[0]["instance"]]
                yield records
        except BrokenExecutor:
            continue
        return
    raise InputError(
        f"a worker process died {_ATTEMPTS} times; a method may crash or run out of memory. "
        "Try it with --jobs 1"
    )


def _on_cluster(trials: list[Trial], address: str) -> Iterator[list[Record]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra 'dask' of femto-gym") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        # Dask itself runs a lost worker's trials again. The closure keeps it from taking them
        # apart.
        futures = [client.submit(lambda t=trial: run_trial(t), pure=False) for trial in trials]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
