"""The named tasks, and the Gymnasium ids.

A released task never changes. Other settings get another name or a higher version.
"""

import copy
import os
import re
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import gymnasium

from femto_gym.errors import InputError, check_kind, check_name
from femto_gym.handover import Handover
from femto_gym.scenarios import GridScenario, HetNetScenario
from femto_gym.tasks.keywords import KEYWORDS
from femto_gym.tasks.task import Task
from femto_gym.traffic import Control, DailyTraffic, Traffic

# The ids that leave every keyword open: each one's environment, and its own defaults.
OPEN_IDS: dict[str, tuple[str, dict[str, Any]]] = {
    "Association-v0": ("association", {}),
    "Association-v1": ("association", {"max_slowdown": 10.0}),
    "MobileAssociation-v0": ("mobile", {}),
    "MobileAssociation-v1": ("mobile", {"max_slowdown": 10.0}),
    "TrafficAssociation-v0": ("traffic", {}),
    "CellControl-v0": ("control", {}),
    "Handover-v0": ("handover", {}),
}


def _snapshot(about: str, objective: str, observation: str, user_order: str) -> Task:
    return Task(
        "association",
        about=about,
        suite="paper-open-80",
        objective=objective,
        observation=observation,
        user_order=user_order,
    )


def _live(about: str, traffic: Traffic) -> Task:
    return Task("traffic", about=about, scenario="3gpp-hetnet", traffic=traffic, n_problems=200)


BUILT_IN = {
    "PaperLatency-v0": _snapshot(
        "The paper's snapshot from the raw matrix: latency", "latency", "full", "longest-first"
    ),
    "PaperMakespan-v0": _snapshot(
        "The paper's snapshot from the raw matrix: makespan", "makespan", "full", "longest-first"
    ),
    "OnlineMakespan-v0": _snapshot(
        "The makespan, with later users unknown", "makespan", "local", "arrival"
    ),
    "MovingUsers-v0": Task(
        "mobile",
        about="Latency of 30 users who move and hand over",
        scenario="paper-open",
        n_users=30,
    ),
    "HetNetTraffic-v0": _live("Live traffic at load 0.8", Traffic()),
    "HeavyTraffic-v0": _live(
        "Live traffic at load 0.9, with lognormal sizes", Traffic(load=0.9, sizes="lognormal")
    ),
    "GridTraffic-v0": Task(
        "traffic",
        about="Live traffic on 7 sites with 42 small cells",
        scenario=GridScenario(n_sites=7, small_cells=2),
        traffic=Traffic(n_arrivals=3000),
    ),
    "HetNetPower-v0": _live(
        "A station and one of four power levels", Traffic(power_db=(0, -5, -10, -15))
    ),
    "NoisyTraffic-v0": _live(
        "Live traffic with wrong and late measurements",
        Traffic(measurement_error_db=3, report_period=0.1),
    ),
    "HetNetControl-v0": Task(
        "control",
        about="A day of offsets and sleep, against energy",
        scenario="3gpp-hetnet",
        control=Control(macro_power="macro", small_cell_power="micro"),
    ),
    "DenseEnergy-v0": Task(
        "control",
        about="The least energy of 13 cells under a service limit",
        scenario=HetNetScenario(n_stations=13),
        traffic=DailyTraffic(load=0.5),
        control=Control(
            energy_weight=60,
            macro_power="38.864-1",
            small_cell_power="38.864-1",
            deadline=0.125,
            on_time=0.95,
        ),
    ),
    "HetNetHandover-v1": Task(
        "handover",
        about="Handovers of 84 users at three speeds, among 42 cells",
        scenario="3gpp-mobility",
        handover=Handover(speed_kmh=(3, 30, 60), demand_bps=4e6, failure_cost=5, hidden_end=True),
    ),
}

_TASKS: dict[str, Task] = {}
TASKS: Mapping[str, Task] = MappingProxyType(_TASKS)


def register_task(name: str, task: Task) -> None:
    """Name a task, as in `"MyCity-v0"`. It joins `TASKS`, and `femto_gym/MyCity-v0` is its id.

    A name stands for one task only. Registering the same task again changes nothing.
    """
    check_kind("task", task, Task)
    name = name.removeprefix("femto_gym/") if isinstance(name, str) else name
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w.-]*-v\d+", name):
        raise InputError(f"a task's name ends in a version, as in 'MyCity-v0', and not {name!r}")
    if name in OPEN_IDS or _TASKS.get(name, task) != task:
        raise InputError(f"{name} already stands for another task; give yours a higher version")
    if name not in _TASKS:
        named = copy.copy(task)
        vars(named)["name"] = name
        # Our own go by name, so that their specs are JSON. A user's must reach other processes.
        _register_id(name, task.environment, {"task": name if name in BUILT_IN else named})
        _TASKS[name] = named


def _register_id(name: str, environment: str, keywords: dict[str, Any]) -> None:
    # The environments check the order of calls themselves. With no wrapper, `gym.make` returns an
    # object that has `action_masks`, which wrappers do not forward.
    path = f"femto_gym.envs.{environment}:{KEYWORDS[environment].env_class}"
    gymnasium.register(
        f"femto_gym/{name}",
        entry_point=f"{path}Env",
        vector_entry_point=f"{path}VectorEnv",
        order_enforce=False,
        disable_env_checker=True,
        kwargs=dict(keywords),
    )


def find_task(task: Task | str | os.PathLike[str]) -> Task:
    """The task of a name, with or without `femto_gym/`, or of a JSON file. A `Task` is itself."""
    if isinstance(task, Task):
        return task
    if isinstance(task, os.PathLike) or (isinstance(task, str) and task.lower().endswith(".json")):
        return Task.load(Path(task))
    name = task.removeprefix("femto_gym/") if isinstance(task, str) else task
    if name == "HetNetHandover-v0" and name not in TASKS:
        raise InputError(f"the episodes of {name} can no longer be drawn; use HetNetHandover-v1")
    check_name("task", name, TASKS)
    return TASKS[name]


def task_for(environment: str, task: Any, keywords: dict[str, Any]) -> Task:
    """What an environment's constructor stands for: its keywords, on top of `task` if given."""
    if task is None:
        return Task(environment, **keywords)
    if (found := find_task(task)).environment != environment:
        raise InputError(f"this environment is {environment}, and the task is {found.environment}")
    return found.replace(**keywords) if keywords else found


for _name, _line in OPEN_IDS.items():
    _register_id(_name, *_line)
for _name, _task in BUILT_IN.items():
    register_task(_name, _task)
