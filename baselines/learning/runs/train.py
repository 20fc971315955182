"""`train`: a run from its settings to its folder."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from baselines.learning.presets import PRESETS, Preset
from baselines.learning.runs.folder import damaged_settings, read_request, training_part
from baselines.learning.runs.training import Training
from baselines.learning.settings import HYPERPARAMETERS, OWN_PARTS, TrainSettings
from baselines.migrations.handovers import released_task
from baselines.migrations.runs import differing_setting
from baselines.solving.progress import terminal_bar
from baselines.tasks import environment_for, recordings
from baselines.tasks.short_way import given, task_of
from femto_gym.errors import InputError, check_count
from femto_gym.handover import Recordings, Signals
from femto_gym.settings import CLIENT, Count, Interval, Len, checked, declared
from femto_gym.tasks import Task

_Seed = Annotated[int, Interval(ge=0)]

FROM_PYTHON = "baselines.train"  # what a run's folder then has for its command


def train(
    scenario: Any = None,
    *,
    task: Task | str | os.PathLike[str] | None = None,
    instances: Sequence[Signals] | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    seeds: int | Sequence[int] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    **keywords: Any,
) -> Any:
    """Train an agent, and return its run folder. `compare` takes that as a method.

    Of a recording, it trains on three quarters. `compare` then plays the rest.

    A resumed run restores a missing or cut agent from its checkpoint. An agent that differs from
    the checkpoint's is first copied to `earlier-N/`. Nothing changes if the checkpoint is missing
    or damaged, or if the task, an input file or an own part has changed.

    Args:
        task: A `Task`, a name or a task's file.
        instances: Several recordings for handovers, in place of a scenario.
        out: A new folder; by default one under `runs/`.
        resume: Finish the run in `out`, which the same call began.
        seeds: How many seeds to train, from `seed` on, or a list of them. Each gets a folder
            inside `out`, and the result is the list of these, which `compare` pools.
        jobs, scheduler: The processes, or the address of a Dask scheduler, for those seeds.
        scenario, keywords: The fields of `TrainSettings`, such as `steps`, `seed` and `network`.
            The others are those of `gym.make`, as the short way to make a task. `dynamics`,
            `traffic`, `control` or `handover` selects that environment.

    Your own `network` is a `torch.nn.Module` class. Its constructor gets an environment's spaces,
    `n_stations` and `feature_names`. It maps a batch of observations to a score for each entry of
    the action mask. With `initial_state(count)` it is recurrent: it also takes a state, and returns
    the scores and the next state.
    """
    training = {name: keywords.pop(name) for name in declared(TrainSettings) if name in keywords}
    for name in keywords.keys() & set().union(*HYPERPARAMETERS.values()):
        raise InputError(
            f"{name} is a hyperparameter; give it as hyperparameters={{{name!r}: ...}}"
        )
    if instances is not None and scenario is not None:
        raise InputError("give only one of scenario and instances")
    scenario = scenario if instances is None else Recordings(instances)
    task = task_of(released_task(task, out), given(keywords | {"scenario": scenario}))
    for name in given(keywords).keys() & _of_clients(task):
        raise InputError(f"{name} does not apply to training, which sets its own rewards and masks")
    check_workers(seeds, jobs, scheduler)
    stored = read_request(Path(out or "")) if resume else None
    seeds = seeds_of(seeds, training.get("seed"))
    if stored is not None:
        if bool(seeds) != bool(stored["seeds"]):
            raise InputError(f"the run in {out} differs from this call in its seeds")
        with damaged_settings(Path(out or "")):
            # The run's own numbers stand in for the defaults, which a release may change.
            training = {
                k: x for k, x in stored["training"].items() if k not in OWN_PARTS
            } | training
    preset = preset_for(task, training, stored)
    if stored is not None and (other := _first_difference(stored, preset.settings, task)):
        raise InputError(f"the run in {out} differs from this call in its {other}")
    request = {"command": FROM_PYTHON, "recording": recordings.digests(task)}
    asked = Training(task, preset, request | {"seeds": seeds}, {})
    with asked.held(out, resume) as folder, terminal_bar() as update:
        if seeds:
            return asked.run_seeds(folder, seeds, jobs, scheduler)
        trainer = asked.trainer(folder)
        trainer.run(lambda: update(trainer.standing, trainer.steps_done, trainer.total_steps))
    return folder


def _of_clients(task: Task) -> list[str]:
    """The keywords that fit an environment to a client. Our learner chooses its own."""
    return [name for name, each in declared(task.kind).items() if each.role == CLIENT]


def preset_for(task: Task, training: dict[str, Any], stored: dict[str, Any] | None) -> Preset:
    """The preset that trains for a task.

    Args:
        training: Those of the `TrainSettings` that were given.
        stored: The settings of the run, if it resumes.
    """
    kind = PRESETS[task.environment]
    environment = environment_for(training_part(task.leaving_open(_of_clients(task)), stored))
    settings = kind.settings_for(environment, **training)
    if stored is None:
        kind.refuse_unused(environment, settings)
    preset = kind(settings, environment)
    if stored is not None:  # A release may change the defaults.
        preset.hyperparameters |= stored.get("hyperparameters", {})
    return preset


def _first_difference(stored: dict[str, Any], settings: TrainSettings, task: Task) -> str | None:
    if stored["command"] != FROM_PYTHON:
        return "command"
    now = settings.stored()
    then = now | dict.fromkeys([*OWN_PARTS, "hyperparameters"]) | stored["training"]
    name = next((name for name in now if now[name] != then[name]), None)
    return name or (differing_setting(stored, task) if stored["task"] is None else None)


def seeds_of(seeds: Any, seed: Any) -> list[int] | None:
    """The seeds that were asked for. A number counts them, from `seed` if that is given."""
    seeds = checked("seeds", Count | Annotated[Sequence[_Seed], Len(1)] | None, seeds)
    if isinstance(seeds, int):
        first = checked("seed", _Seed, seed or 0)
        return list(range(first, first + seeds))
    if seeds and seed is not None:
        raise InputError("seeds (--seeds) lists the seeds; leave seed (--seed) out")
    if seeds and len(set(seeds)) < len(seeds):
        raise InputError(f"seeds (--seeds) names a seed twice: {list(seeds)}")
    return seeds and list(seeds)


def check_workers(seeds: Any, jobs: int, scheduler: str | None) -> None:
    """Refuse processes that would have nothing to do."""
    if jobs != -1:
        check_count("jobs", jobs)
    if seeds is None and (jobs != 1 or scheduler is not None):
        raise InputError("a run takes one core, so jobs and scheduler need seeds (--seeds)")
