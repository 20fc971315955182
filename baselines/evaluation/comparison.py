"""`compare`: every method on the same problems, each scored against a reference."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.evaluation.evaluation import Study, quiet_run
from baselines.evaluation.result import Result
from baselines.evaluation.sweeping import run_sweep, swept_values, varied
from baselines.evaluation.trials.problems import Problems
from baselines.evaluation.trials.setup import Metrics, Setup, env_keywords, limits, task_setup
from baselines.tasks import choose_environment
from baselines.tasks.named import choose_task
from femto_gym.errors import InputError
from femto_gym.handover import Handover
from femto_gym.objectives import ObjectiveLike
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import Dynamics, Scenario
from femto_gym.traffic import Control, Trace, Traffic


def compare(
    methods: Any,
    *,
    task: str | None = None,
    suite: str | None = None,
    scenario: str | Scenario | None = None,
    instances: Sequence[Instance] | Sequence[Trace] | None = None,
    split: str | None = None,
    held_out: bool | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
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
    handover: Handover | None = None,
    radio: Radio | None = None,
    against: str | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    per_instance: bool = False,
    assignments: bool = False,
    distributions: bool = False,
) -> pd.DataFrame:
    """Compare methods, and return a row for each. Times are in seconds, and gaps are fractions.

    Args:
        methods: Names such as `"greedy"`, `"rounding@rho=3"`, `"agent:RUN_FOLDER"` or
            `"module:function"`; or a mapping from a label to a name, a function `env -> policy`, a
            `baselines.batched`, a `baselines.solver`, an SB3 model, a run folder's `Path`, or a
            list of those, which are pooled as training seeds. A list may mix names and mappings.
        task: A named task, which fixes the environment, the objective and the problems.
        suite, scenario, instances: Or one of these says what to play; by default `"paper-open"`.
            The instances may be your own `Trace`s, which play as live traffic.
        split: `"validation"` problems are for tuning, and `"test"` problems for a paper's table.
            By default a suite plays its test problems, and all else validation problems.
        held_out: Whether to play only a recording's held-out quarter. By default that is so if a
            saved run among the methods has trained on the recording.
        sweep: One setting of the scenario or the environment, with the values to compare at, such
            as `{"load": [0.4, 0.8]}`. The result gets a column of that name.
        objective: A name, by default `"latency"`, or a function of an instance and an assignment.
        metrics: More columns: a function of an instance and an assignment, by name.
        n_instances: How many; by default 100, or all that are given. A recording over time has
            no more than its stretches that do not overlap.
        env_id, observation, user_order, env_kwargs: The environment that policies act in; by
            default a `-v0`. Where these are silent, an SB3 model gets the one that it was made in.
        wrapper: A function from an environment to what your own policies and saved runs see.
        network: Your own network's class, or a list of several, for the runs that trained them.
        dynamics: Play episodes of a moving network.
        traffic: Play episodes of live traffic, by default on `"3gpp-hetnet"`. A metric then gets a
            `Trace` for the instance, and mean gaps are geometric.
        control: Play days of cell control in the same way, under `traffic` if that is given.
        handover: Play episodes of handovers. The scenario may then be recorded `Signals`.
        radio: That of your own traces, by default the one of `"3gpp-hetnet"`.
        against: The label that paired figures refer to; by default the first.
        time_limit: Seconds for each call of your own methods, and for each proof of an optimum.
            By default only proofs have a limit, of 20 s.
        jobs, scheduler: Processes (-1 for all cores), or a Dask address. They change no result.
        out: A new folder for tables, figures and the report, or that of a run to resume.
        per_instance: Return a row per instance and method.
        assignments: The same, with a column `assignment`.
        distributions: Return the quantiles of each method's latencies and throughputs.
    """
    keywords = env_keywords(env_id, env_kwargs, observation=observation, user_order=user_order)
    given = None if instances is None else list(instances if np.iterable(instances) else ())
    traces = any(isinstance(each, Trace) for each in given or ())
    if radio is not None and not traces:
        raise InputError("radio applies only to your own traces; a scenario has its own")
    places: dict[str, Any] = {"suite": suite, "scenario": scenario, "instances": given}
    sizes = {"n_users": n_users, "n_stations": n_stations}
    kinds = {"dynamics": dynamics, "traffic": traffic, "control": control, "handover": handover}
    rest = {"wrapper": wrapper, "network": network, "seed": seed, **limits(time_limit)}
    problems = Problems(suite=suite, given=given, radio=radio, count=n_instances)
    problems = replace(problems, split=split, held_out=held_out)
    if task is not None:
        (chosen := choose_task(task)).refuse(**places, **sizes, **kinds, env_id=env_id)
        setup = task_setup(chosen, {"objective": objective} | keywords, **rest)
        problems = replace(problems, task=chosen)
    else:
        if traces and env_id is None and set(kinds.values()) == {None}:
            kinds["traffic"] = Traffic()
        entry, aim = choose_environment(env_id, **kinds), objective
        setup = Setup(entry, "latency" if aim is None else aim, keywords, **rest)
        if sum(place is not None for place in places.values()) > 1:
            raise InputError("give only one of suite, scenario and instances")
        if suite is None and given is None:
            scenario = entry.usual_scenario if scenario is None else scenario
            name = scenario if isinstance(scenario, str) else type(scenario).__name__
            problems = replace(problems, scenario=entry.scenario(scenario, **sizes), name=name)
        elif traces and entry.plannable:
            raise InputError(f"traces play as live traffic, and not in {entry.id}")
        elif not (entry.solvable or traces) or set(sizes.values()) != {None}:
            raise InputError(
                f"{entry.keyword or 'dynamics'}, n_users and n_stations need a scenario; "
                "these instances are fixed"
            )
    if distributions and (per_instance or assignments):
        raise InputError("ask for either the distributions, or the rows per instance")

    def study(setup: Setup, problems: Problems) -> Study:
        return Study(problems, setup, methods, against, metrics, assignments)

    def table(result: Result) -> pd.DataFrame:
        if distributions:
            return result.distributions
        return result.rows if per_instance or assignments else result.summary

    run, folder = quiet_run(jobs, scheduler), None if out is None else Path(out)
    if sweep is None:
        return table(run(study(setup, problems), folder))
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        raise InputError(f"sweep takes one setting, as in {{'load': [0.4, 0.8]}}, not {sweep!r}")
    ((setting, values),) = sweep.items()
    listed = swept_values(setting, values).items()
    studies = {label: study(*varied(setup, problems, setting, value)) for label, value in listed}
    results = run_sweep(studies, setting, folder, run).items()
    tables = {label: table(each).assign(**{setting: label}) for label, each in results}
    joined: pd.DataFrame = pd.concat(tables)
    return joined
