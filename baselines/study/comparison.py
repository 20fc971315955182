"""`compare`: every method on the same instances, each scored against the optimum."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.study.entrants import enter
from baselines.study.evaluation import Study
from baselines.study.sources import Source, scenario_source, suite_source
from femto_gym.envs.placement.task import Task
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import Dynamics, Scenario


def compare(
    methods: Any,
    *,
    suite: str | None = None,
    scenario: str | Scenario | None = None,
    instances: Sequence[Instance] | None = None,
    objective: str = "latency",
    n_instances: int | None = None,
    n_users: int | None = None,
    n_stations: int | None = None,
    observation: str = Task.observation,
    user_order: str = Task.user_order,
    dynamics: Dynamics | None = None,
    against: str | None = None,
    seed: int = 0,
    time_limit: float = 20.0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    per_instance: bool = False,
) -> pd.DataFrame:
    """Compare methods, and return a row for each. Times are in seconds, and gaps are fractions.

    Args:
        methods: Names such as `"greedy"`, `"rounding@rho=3"`, `"agent:RUN_FOLDER"` or
            `"module:function"`; or a mapping from a label to a name, a function `env -> policy`, an
            SB3 model, or a list of those, which are pooled as training seeds. A list may mix names
            and mappings.
        suite, scenario, instances: One of these says what to play; by default `"paper-open"`.
        n_instances: How many; by default 100, or all that are given.
        observation, user_order: Those of the environment that policies act in.
        dynamics: Play episodes of a moving network.
        against: The label that paired figures refer to; by default the first.
        time_limit: Seconds per instance for `optimal` and for the reference that gaps refer to.
        jobs, scheduler: Processes (-1 for all cores), or a Dask address. They change no result.
        out: A new folder for tables, figures and the report, or that of a run to resume.
        per_instance: Return a row per instance and method.
    """
    if sum(source is not None for source in (suite, scenario, instances)) > 1:
        raise InputError("give only one of suite, scenario and instances")
    source = (
        suite_source(suite) if suite else None if instances is None else Source("given", instances)
    )
    if source is None:
        count = 100 if n_instances is None else n_instances
        source = scenario_source(
            scenario or "paper-open", count, seed, dynamics, n_users, n_stations
        )
    elif dynamics is not None or n_users is not None or n_stations is not None:
        raise InputError(
            "dynamics, n_users and n_stations need a scenario; these instances are fixed"
        )
    task = Task(objective, observation, user_order)
    study = Study(
        source.first(n_instances), task, enter(methods, objective), against, seed, time_limit
    )
    result = study.run(jobs, scheduler, None if out is None else Path(out))
    if out is not None:
        from baselines.study.report import write_outputs

        write_outputs(result, Path(out))
    return result.rows if per_instance else result.summary
