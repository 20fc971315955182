"""`compare`: every method on the same problems, each scored against a reference."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.environments import choose_environment
from baselines.environments.named import choose_task
from baselines.study.evaluation import Study
from baselines.study.playing import sources
from baselines.study.playing.setup import Metrics, Setup, env_keywords, task_setup
from femto_gym.errors import InputError
from femto_gym.objectives import ObjectiveLike
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import Dynamics, Scenario
from femto_gym.traffic import Control, Traffic


def compare(
    methods: Any,
    *,
    task: str | None = None,
    suite: str | None = None,
    scenario: str | Scenario | None = None,
    instances: Sequence[Instance] | None = None,
    objective: ObjectiveLike | None = None,
    metrics: Metrics | None = None,
    n_instances: int | None = None,
    n_users: int | None = None,
    n_stations: int | None = None,
    env_id: str | None = None,
    observation: str | None = None,
    user_order: str | None = None,
    env_kwargs: dict[str, Any] | None = None,
    wrapper: Any = None,
    network: Any = None,
    dynamics: Dynamics | None = None,
    traffic: Traffic | None = None,
    control: Control | None = None,
    against: str | None = None,
    seed: int = 0,
    time_limit: float = 20.0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    per_instance: bool = False,
    assignments: bool = False,
) -> pd.DataFrame:
    """Compare methods, and return a row for each. Times are in seconds, and gaps are fractions.

    Args:
        methods: Names such as `"greedy"`, `"rounding@rho=3"`, `"agent:RUN_FOLDER"` or
            `"module:function"`; or a mapping from a label to a name, a function `env -> policy`, a
            `baselines.batched`, a `baselines.solver`, an SB3 model, a run folder's `Path`, or a
            list of those, which are pooled as training seeds. A list may mix names and mappings.
        task: A named task, which fixes the environment, the objective and the problems.
        suite, scenario, instances: Or one of these says what to play; by default `"paper-open"`.
        objective: A name, by default `"latency"`, or a function of an instance and an assignment.
        metrics: More columns: a function of an instance and an assignment, by name.
        n_instances: How many; by default 100, or all that are given.
        env_id, observation, user_order, env_kwargs: The environment that policies act in; by
            default a `-v0`. Where these are silent, an SB3 model gets the one that it was made in.
        wrapper: A function from an environment to what your own policies and saved runs see.
        network: Your own network's class, or a list of several, for the runs that trained them.
        dynamics: Play episodes of a moving network.
        traffic: Play episodes of live traffic, by default on `"3gpp-hetnet"`. A metric then gets a
            `Trace` for the instance, and mean gaps are geometric.
        control: Play days of cell control in the same way, under `traffic` if that is given.
        against: The label that paired figures refer to; by default the first.
        time_limit: Seconds per instance for `optimal` and for the reference that gaps refer to.
        jobs, scheduler: Processes (-1 for all cores), or a Dask address. They change no result.
        out: A new folder for tables, figures and the report, or that of a run to resume.
        per_instance: Return a row per instance and method.
        assignments: The same, with a column `assignment`.
    """
    keywords = env_keywords(env_id, env_kwargs, observation=observation, user_order=user_order)
    places: dict[str, Any] = {"suite": suite, "scenario": scenario, "instances": instances}
    sizes = {"n_users": n_users, "n_stations": n_stations}
    kinds = {"dynamics": dynamics, "traffic": traffic, "control": control}
    rest = {"wrapper": wrapper, "network": network, "seed": seed, "time_limit": time_limit}
    if task is not None:
        (chosen := choose_task(task)).refuse(**places, **sizes, **kinds, env_id=env_id)
        setup = task_setup(chosen, {"objective": objective} | keywords, **rest)
        source = sources.task_source(chosen)
    else:
        aim = "latency" if objective is None else objective
        setup = Setup(choose_environment(env_id, **kinds), aim, keywords, **rest)
        source = _source(setup, n_instances, **places, **sizes)
    study = Study(source.first(n_instances), setup, methods, against, metrics, assignments)
    result = study.run(jobs, scheduler, None if out is None else Path(out))
    result.warn_of_failures()
    if out is not None:
        from baselines.study.reports.report import write_outputs

        write_outputs(result, Path(out))
    return result.rows if per_instance or assignments else result.summary


def _source(
    setup: Setup, count: int | None, suite: Any, scenario: Any, instances: Any, **sizes: int | None
) -> sources.Source:
    environment = setup.environment
    if sum(source is not None for source in (suite, scenario, instances)) > 1:
        raise InputError("give only one of suite, scenario and instances")
    if suite is None and instances is None:
        scenario = environment.usual_scenario if scenario is None else scenario
        name = scenario if isinstance(scenario, str) else type(scenario).__name__
        made = environment.scenario(scenario, **sizes)
        return sources.scenario_source(environment, made, count, setup.seed, name)
    if not environment.solvable or set(sizes.values()) != {None}:
        raise InputError(
            f"{environment.keyword or 'dynamics'}, n_users and n_stations need a scenario; "
            "these instances are fixed"
        )
    return sources.suite_source(suite) if instances is None else sources.given_source(instances)
