"""How release 0.1 parted a recording. Its runs and comparisons resume on those parts."""

from dataclasses import replace
from typing import Any

from baselines.tasks.recordings import fitted
from femto_gym.handover import Signals
from femto_gym.scenarios import UserPool
from femto_gym.scenarios.sites import RecordedScenario
from femto_gym.tasks import Task

_RECORDED = ("service_times", "rx_power", "users", "arrivals")


def with_released_error(task: Task) -> Task:
    """Recorded signals got the usual measurement error, as exact ones do."""
    if task.environment != "handover":
        return task
    error_db = task.handover.error_db(is_exact=True)
    return task.replace(handover=replace(task.handover, measurement_error_db=error_db))


def released_parts(task: Task) -> tuple[Task, Task]:
    """The held-out part grew from a quarter to a half, to hold an episode. Arrivals had none."""
    first = last = scenario = task.scenario
    if isinstance(scenario, UserPool):
        half = max(scenario.network.n_users // 2, 1)
        first, last = replace(scenario, n_users=min(scenario.n_users, half)).split()
    elif isinstance(scenario, RecordedScenario) and task.environment == "mobile":
        first, last = scenario.split(least=(task.dynamics.n_frames - 1) * task.dynamics.frame_time)
        task = fitted(task.on(min(first, last, key=lambda part: part.duration)))
    elif isinstance(scenario, RecordedScenario | Signals):
        episode = task.handover.duration if task.environment == "handover" else 0.0
        first, last = scenario.split(least=episode)
    return task.on(first), task.on(last)


def released_training_part(settings: dict[str, Any], task: Task) -> Task:
    """What a run with settings of version 1 to 3 trained on."""
    task, from_python = with_released_error(task), settings["command"] == "baselines.train"
    if from_python or (settings["format"] < 3 and isinstance(task.scenario, RecordedScenario)):
        return task
    return released_parts(task)[0]


def released_run_saw(settings: dict[str, Any], files: list[str]) -> str | None:
    """Whether such a run saw a `"part"` or the `"whole"` of the recording in `files`, or nothing.

    It knows a recording only by the files that its command named. Where those cannot be compared,
    it is taken to be the same one.
    """
    options = settings["options"]
    named = [options[name] for name in _RECORDED if name in options]
    known = {settings.get("inputs", {}).get(path) for path in named}
    if not named or (files and None not in known and known.isdisjoint(files)):
        return None
    return "whole" if "arrivals" in options else "part"
