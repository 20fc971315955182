"""`train`: a run from its settings to its folder."""

import inspect
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.learning.presets import PRESETS, Preset
from baselines.learning.runs.folder import (
    damaged_settings,
    read_settings,
    training_part,
    write_settings,
)
from baselines.learning.settings import OWN_PARTS, TrainSettings
from baselines.migrations.handovers import released_task
from baselines.migrations.runs import differing_setting
from baselines.tasks import environment_for, recordings
from baselines.tasks.short_way import given, task_of
from femto_gym.errors import InputError, name_of
from femto_gym.files.atomic import locked, new_folder
from femto_gym.handover import Recordings, Signals
from femto_gym.settings import CLIENT, declared
from femto_gym.tasks import Task

if TYPE_CHECKING:
    from baselines.learning.runs.trainer import Trainer

FROM_PYTHON = "baselines.train"  # what a run's folder then has for its command


def train(
    scenario: Any = None,
    *,
    task: Task | str | os.PathLike[str] | None = None,
    instances: Sequence[Signals] | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **keywords: Any,
) -> Path:
    """Train an agent, and return its run folder. `compare` takes that as a method.

    Of a recording, it trains on three quarters. `compare` then plays the rest.

    Args:
        task: A `Task`, a name or a task's file.
        instances: Several recordings for handovers, in place of a scenario.
        out: A new folder; by default one under `runs/`.
        resume: Finish the run in `out`, which the same call began.
        scenario, keywords: The fields of `TrainSettings`, such as `steps`, `seed` and `network`.
            The others are those of `gym.make`, as the short way to make a task. `dynamics`,
            `traffic`, `control` or `handover` selects that environment.

    Your own `network` is a `torch.nn.Module` class. Its constructor gets an environment's spaces,
    `n_stations` and `feature_names`. It maps a batch of observations to a score for each entry of
    the action mask.
    """
    training = {name: keywords.pop(name) for name in declared(TrainSettings) if name in keywords}
    if instances is not None and scenario is not None:
        raise InputError("give only one of scenario and instances")
    scenario = scenario if instances is None else Recordings(instances)
    task = task_of(released_task(task, out), given(keywords | {"scenario": scenario}))
    for name in given(keywords).keys() & _of_clients(task):
        raise InputError(f"{name} does not apply to training, which sets its own rewards and masks")
    stored = read_settings(Path(out or "")) if resume else None
    if stored is not None:
        with damaged_settings(Path(out or "")):
            # The run's own numbers stand in for the defaults, which a release may change.
            training = {
                k: x for k, x in stored["training"].items() if k not in OWN_PARTS
            } | training
    preset = preset_for(task, training, stored)
    if stored is not None and (other := _first_difference(stored, preset.settings, task)):
        raise InputError(f"the run in {out} differs from this call in its {other}")
    request = {"command": FROM_PYTHON, "recording": recordings.digests(task)}
    with opened(task, preset, request, {}, out, resume) as (trainer, folder):
        trainer.run()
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
    return kind(settings, environment)


def _first_difference(stored: dict[str, Any], settings: TrainSettings, task: Task) -> str | None:
    if stored["command"] != FROM_PYTHON:
        return "command"
    now = settings.stored()
    then = now | dict.fromkeys(OWN_PARTS) | stored["training"]
    name = next((name for name in now if now[name] != then[name]), None)
    return name or (differing_setting(stored, task) if stored["task"] is None else None)


@contextmanager
def opened(
    task: Task,
    preset: Preset,
    request: dict[str, Any],
    files: Mapping[str, bytes],
    out: Any,
    resume: bool,
) -> Iterator[tuple["Trainer", Path]]:
    """Hold a run's folder, with `request` recorded in it. A run that cannot start leaves none."""
    from baselines.learning.runs.trainer import Trainer

    settings, environment, inputs = preset.settings, preset.environment, dict(files)
    request = request | {"task": task.brief(), "training": settings.stored()}
    own = {"objective": task.objective} | {part: getattr(settings, part) for part in OWN_PARTS}
    for part, code in own.items():
        with suppress(TypeError, OSError):  # It is a name, or was typed at a prompt.
            inputs[f"the {part} {name_of(code)}"] = inspect.getsource(code).encode()
    name = "".join(c for c in environment.goal.name if c.isalnum() or c in "-_")
    name = name if environment.plannable else environment.name
    new = not resume and not (out and Path(out).exists())
    folder = Path(out or "") if resume else new_folder(out, f"runs/{name}")
    trainer = None
    try:
        with locked(folder, "training"):
            if resume:
                write_settings(folder, request, preset, inputs)
            trainer = Trainer(preset, folder, request["command"])
            write_settings(folder, request, preset, inputs)
            yield trainer, folder
    finally:
        if trainer is None and new and not any(folder.iterdir()):
            folder.rmdir()
