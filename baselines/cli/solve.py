"""`femto-gym solve`."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import typer

from baselines import methods
from baselines.cli import options
from baselines.cli.choices import named_or_own
from baselines.cli.model import objective_for
from baselines.cli.network import NetworkOptions
from baselines.cli.options import option, with_groups
from baselines.cli.terminal import check_free, say, solving, tell
from baselines.solution import Solution
from baselines.solving.clock import Interrupted
from baselines.solving.own import load_own
from femto_gym.files import export_schedule
from femto_gym.objectives import as_objective
from femto_gym.viewer.text import describe


@with_groups
def solve(
    network: NetworkOptions,
    method: str = option(f"{options.METHOD_HELP} Your own is module:name.", default="search"),
    objective: options.Objective = None,
    admission: bool = option(options.ADMISSION_HELP, default=False),
    share: str | None = option(options.SHARE_HELP, metavar="NAME"),
    seed: options.Seed = 0,
    time_limit: float | None = option("Stop search or optimal after so many seconds."),
    as_json: bool = option(
        "Print one JSON object, with times in seconds.", "--json", default=False
    ),
    export: Path | None = option("Write each user's station, start and finish into this CSV file."),
    save: Path | None = option("Save the instance and the solution in this npz file."),
    overwrite: options.Overwrite = False,
    own_network: options.Networks = None,
) -> None:
    """Assign the users of one network: all of a file, or one draw of a scenario."""
    check_free(export, (".csv",), overwrite)
    check_free(save, (".npz",), overwrite)
    name, chosen = methods.parse_method(method)
    chosen |= {"network": [*map(load_own, own_network)]} if own_network else {}
    aim = objective_for(named_or_own(objective), admission, share)
    methods.bind(name, aim, chosen)
    instance = network.instance(seed)
    chosen, stopped = {"seed": seed, "time_limit": time_limit, **chosen}, False
    try:
        with solving(method):
            solution = methods.solve(instance, name, aim, **chosen)
    except Interrupted as interruption:
        solution, stopped = interruption.solution, True
        say("Stopped. This is the best answer so far.")
    try:  # A solve can take hours, in which another command may have taken a file's name.
        if save is not None:
            check_free(save, (".npz",), overwrite)
            solution.save(save)
        if export is not None:
            check_free(export, (".csv",), overwrite)
            export_schedule(instance, solution.schedule, export)
    finally:
        _print(solution, method, as_json)
    if stopped:
        raise typer.Exit(130)


def _print(solution: Solution, method: str, as_json: bool) -> None:
    instance, plan = solution.instance, solution.schedule
    goal: Any = as_objective(solution.objective)
    bound = solution.lower_bound
    if as_json:
        sizes = {"n_users": instance.n_users, "n_stations": instance.n_stations}
        figures = {name: getattr(plan, name) for name in ("makespan", "mean_latency", "fairness")}
        known = bound if math.isfinite(bound) else None
        if goal.is_utility:
            most = None if known is None else 0.0 - known
            figures |= {"utility": 0.0 - solution.value, "upper_bound": most}
            figures["rates"] = instance.rates(plan.assignment, goal.share).tolist()
            figures["refused"] = np.flatnonzero(plan.assignment < 0).tolist()
        figures |= {goal.column: solution.value, "lower_bound": known}
        figures |= {
            "proven_optimal": solution.proven_optimal,
            "assignment": plan.assignment.tolist(),
        }
        print(json.dumps(sizes | figures))
        return
    tell(describe(instance, plan.assignment, plan.assignment < 0))
    if goal.is_utility:
        standing = (
            f"at most {goal.shown(bound)} is possible" if bound > -math.inf else "no bound is known"
        )
        standing = "proven optimal" if solution.proven_optimal else standing
        tell(f"{method}: a utility of {goal.shown(solution.value)} ({goal.name}), {standing}")
        return
    unit = f" {goal.unit}" if goal.unit else ""
    standing = "proven optimal" if solution.proven_optimal else "no lower bound is known"
    if bound > 0 and not solution.proven_optimal:
        standing = f"{solution.value / bound - 1:.2%} above the lower bound of {bound:.6g}{unit}"
    value = f"{goal.name} {solution.value:.6g}{unit}"
    tell(f"{method}: {value}, {standing}; link fairness {plan.fairness:.3f}")
