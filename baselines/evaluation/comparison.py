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
from baselines.evaluation.trials.setup import Metrics, Setup, limits
from baselines.migrations.handovers import released_task
from baselines.tasks import environment_for
from baselines.tasks.short_way import (
    environment_named_by,
    given,
    task_of,
    title_of,
    with_open_keywords,
)
from femto_gym.errors import InputError
from femto_gym.handover import Signals
from femto_gym.problem.instance import Instance
from femto_gym.scenarios.blank import BlankScenario
from femto_gym.scenarios.hetnet import URBAN_RADIO
from femto_gym.tasks import Task, find_task
from femto_gym.traffic import Trace, Traffic


def compare(
    methods: Any,
    *,
    task: Task | str | os.PathLike[str] | None = None,
    suite: str | None = None,
    instances: Sequence[Instance] | Sequence[Trace] | Sequence[Signals] | None = None,
    split: str | None = None,
    held_out: bool | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    metrics: Metrics | None = None,
    n_instances: int | None = None,
    env_id: str | None = None,
    env_kwargs: dict[str, Any] | None = None,
    wrapper: Any = None,
    network: Any = None,
    against: str | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    per_instance: bool = False,
    assignments: bool = False,
    distributions: bool = False,
    **keywords: Any,
) -> pd.DataFrame:
    """Compare methods, and return a row for each. Times are in seconds, and gaps are fractions.

    The table has these columns:

    - `gap_mean`, `gap_median`, `gap_p95`: of (value - reference) / abs(reference). `gap_to` names
      the reference. In traffic and control, the mean is the geometric one of value / reference,
      less 1. In handovers it is the ratio of the means, less 1. So it is for your own objective, if
      a reference is under a tenth of the mean one or signs differ.
    - `gap_low`, `gap_high`: the 95% interval of the mean gap.
    - `value`, `value_low`, `value_high`: the mean objective, and its interval.
    - `utility`, `refused`: under a `Utility`, minus `value`, and the share of the refused users.
    - `saw`, `training_steps`, `runs`: what the method decided from, its steps, and its seeds. Your
      own function tells its steps by an attribute `training_steps`.
    - `mean_latency`, `makespan`, `offloaded`: means. The last is the share of users on a small
      cell.
    - `fairness`, `rate_fairness`: Jain's index over the chosen links' capacities, as in the paper,
      and over the rates that the users get.
    - `rate_mean`, `rate_median`, `rate_p5`: the users' rates in bit/s, where the packet size is
      known.
    - `seconds`: per instance, with the making of a policy and the environment's steps. For a method
      that plays in batches, it is estimated from single decisions in the first 300 steps.
    - `invalid_actions`, `failed`, `error`: the steps with a masked action, the failed problems, and
      the first error.
    - `wins`, `ties`, `losses`, `difference`, `gap_difference`: paired by instance against the
      method `against`. The last two are of `value` and of the mean gap, and have a `_low` and a
      `_high`. Where means are geometric, `gap_difference` is the mean gap to `against`.

    An SB3 model plays greedily, with masks if it takes them, and with the view that it was made
    with. A live model's wrappers are copied, with frozen statistics. Wrappers inside a
    `SubprocVecEnv` must be given as `wrapper`. A loaded model has none until `model.set_env`, and
    is refused until then if it trained on normalised observations.

    A resumed comparison reuses your own method's rows only if it is unchanged. That covers its
    pickle, the source of your modules that it uses, and the files that it names. It must also
    repeat its first three answers. Otherwise it plays again, and the old files move to
    `earlier-N/`.

    Args:
        methods: Names such as `"greedy"`, `"rounding@rho=3"`, `"agent:RUN_FOLDER"` or
            `"module:function"`; or a mapping from a label to a name, a function `env -> policy`, a
            `baselines.batched`, a `baselines.solver`, an SB3 model, a run folder's `Path`, or a
            list of those, which are pooled as training seeds. A list may mix names and mappings.
        task: A `Task`, a name or a task's file. It fixes the environment and the problems.
        keywords: Those of `gym.make`, as the short way to make a task. `dynamics`, `traffic`,
            `control` or `handover` selects that environment. Beside a `task`, only those that it
            leaves open. Where these are silent, an agent gets the view that it was trained with.
        suite, instances: Stored instances or your own, in place of a scenario's draws. Your own may
            be `Trace`s, which play as live traffic, or recorded `Signals` for handovers.
        split: `"validation"` problems are for tuning, and `"test"` problems for a paper's table.
            By default a suite plays its test problems, and all else validation problems.
        held_out: Whether to play only a recording's held-out quarter. By default that is so if a
            saved run among the methods has trained on the recording.
        sweep: One setting of the scenario or the environment, with the values to compare at, such
            as `{"load": [0.4, 0.8]}`. The result gets a column of that name.
        metrics: More columns, by name. Each is a function of an instance, a trace or signals, and
            of the assignment.
        n_instances: How many; by default 100, or all that are given. A recording over time has
            no more than its stretches that do not overlap, and recorded signals play them all.
        env_id: An id such as `"femto_gym/Association-v1"`, whose defaults the keywords start from.
        env_kwargs: More keywords. Here a None counts as a value.
        wrapper: A function from an environment to what your own policies and saved runs see.
        network: Your own network's class, or a list of several, for the runs that trained them.
        against: The label that paired figures refer to; by default the first.
        time_limit: Seconds for each call of your own methods, and for each proof of an optimum.
            By default only proofs have a limit, of 20 s.
        jobs, scheduler: Processes (-1 for all cores), or a Dask address. They change no result.
        out: A new folder for tables, figures and the report, or that of a run to resume.
        per_instance: Return a row per instance and method.
        assignments: The same, with a column `assignment`.
        distributions: Return the quantiles of each method's latencies and throughputs.
    """
    keywords = (env_kwargs or {}) | given(keywords)
    task, problems = _requested(released_task(task, out), suite, instances, env_id, keywords)
    problems = replace(problems, count=n_instances, split=split, held_out=held_out)
    if distributions and (per_instance or assignments):
        raise InputError("ask for either the distributions, or the rows per instance")

    def study(task: Task) -> Study:
        setup = Setup(environment_for(task), wrapper, seed, network=network, **limits(time_limit))
        return Study(problems, setup, methods, against, metrics, assignments)

    def table(result: Result) -> pd.DataFrame:
        if distributions:
            return result.distributions
        return result.rows if per_instance or assignments else result.summary

    run, folder = quiet_run(jobs, scheduler), None if out is None else Path(out)
    if sweep is None:
        return table(run(study(task), folder))
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        raise InputError(f"sweep takes one setting, as in {{'load': [0.4, 0.8]}}, not {sweep!r}")
    ((setting, values),) = sweep.items()
    listed = swept_values(setting, values).items()
    studies = {label: study(varied(task, problems, setting, value)) for label, value in listed}
    results = run_sweep(studies, setting, folder, run).items()
    tables = {label: table(each).assign(**{setting: label}) for label, each in results}
    joined: pd.DataFrame = pd.concat(tables)
    return joined


def _requested(
    task: Any, suite: str | None, instances: Any, env_id: str | None, keywords: dict[str, Any]
) -> tuple[Task, Problems]:
    """The task that the arguments of `compare` stand for, and which problems of it."""
    if task is not None:
        others = {"suite": suite, "instances": instances, "env_id": env_id}
        found = with_open_keywords(find_task(task), keywords, **others)
        return found, Problems(title_of(found), fixed=True)
    if len(given({"suite": suite, "instances": instances, "": keywords.get("scenario")})) > 1:
        raise InputError("give only one of suite, scenario and instances")
    if suite is not None:
        found = task_of(None, keywords | {"suite": suite}, env_id)
        return found, Problems(suite, fixed=True, usual_split="test")
    if instances is None:
        found = task_of(None, keywords, env_id)
        return found, Problems(title_of(found))
    own = list(instances if np.iterable(instances) else ())
    for name in keywords.keys() & {"n_users", "n_stations"}:
        raise InputError(f"{name} needs a scenario; these instances are fixed")
    if any(isinstance(each, Signals) for each in own):
        return task_of(None, keywords | {"scenario": own}, env_id), Problems("given")
    are_traces = any(isinstance(each, Trace) for each in own)
    if are_traces and env_id is None and environment_named_by(keywords) is None:
        keywords = keywords | {"traffic": Traffic()}
    if "radio" in keywords and own and isinstance(own[0], Trace):  # It may list their stations.
        keywords = keywords | {"scenario": BlankScenario(own[0].n_stations, radio=URBAN_RADIO)}
    return task_of(None, keywords, env_id), Problems("given", given=own)
