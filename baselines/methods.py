"""The table of method names, and `solve`."""

import inspect
import json
import re
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

from baselines.bounded import Bounded
from baselines.solution import Solution
from femto_gym.errors import InputError, check_count, check_name, check_positive
from femto_gym.objectives import OBJECTIVES
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.schedule import schedule

# A solver takes an instance and keyword options. It is given `objective`, `seed` and `time_limit`
# if it has parameters of those names.
Solver = Callable[..., Assignment | Bounded]

# Modules load on first use, so that nobody waits for a library that their method does not need.
METHODS = {
    "selfish": "baselines.paper.selfish:selfish",
    "greedy": "baselines.paper.greedy:greedy",
    "rounding": "baselines.paper.rounding:rounding",
    "sequential-fixing": "baselines.paper.sequential_fixing:sequential_fixing",
    "randomized": "baselines.paper.randomized:randomized",
    "random": "baselines.rules.marginal:random",
    "marginal": "baselines.rules.marginal:marginal",
    "range-expansion": "baselines.rules.range_expansion:range_expansion",
    "hysteresis": "baselines.rules.hysteresis:hysteresis",
    "priced": "baselines.rules.priced:priced",
    "search": "baselines.exact.search:search",
    "optimal": "baselines.exact.makespan:optimal",
    "agent": "baselines.learned.agent:agent",
}
PAPER_METHODS = ("selfish", "greedy", "rounding", "sequential-fixing", "randomized")

_SHARED_OPTIONS = ("objective", "seed", "time_limit")


def solve(
    instance: Instance,
    method: str,
    objective: str = "latency",
    *,
    seed: int = 0,
    time_limit: float | None = None,
    **options: Any,
) -> Solution:
    """Assign the users of an instance by a named method.

    Args:
        objective: `"latency"` or `"makespan"`. The paper's methods act the same for both.
        seed: For the methods that draw random numbers.
        time_limit: In seconds, for `search` and `optimal` on the makespan.
        options: The method's own, such as `rho=5` for `rounding`.
    """
    if not isinstance(instance, Instance):
        raise InputError(f"solve needs a femto_gym.Instance, not a {type(instance).__name__}")
    solver, arguments = bind(method, objective, seed, time_limit, options)
    answer = solver(instance, **arguments)
    found = answer if isinstance(answer, Bounded) else Bounded(answer, 0.0)
    plan = schedule(instance, found.assignment)
    return Solution(instance, method, objective, plan, found.lower_bound)


def bind(
    method: str, objective: str, seed: int, time_limit: float | None, options: dict[str, Any]
) -> tuple[Solver, dict[str, Any]]:
    """Check a request, and return the method's solver with the keywords to call it with."""
    check_name("objective", objective, OBJECTIVES)
    check_count("seed", seed, least=0)
    if time_limit is not None:
        check_positive("time_limit", time_limit)
    if isinstance(method, str) and method.startswith("agent:"):
        method, options = "agent", {**options, "folder": method.removeprefix("agent:")}
    check_name("method", method, [*METHODS, "agent:RUN_FOLDER"])
    solver, parameters = _solver(method)
    own = [name for name in parameters if name not in _SHARED_OPTIONS]
    for name in options:
        if name not in own:
            valid = f"its options are: {', '.join(own)}" if own else "it has none"
            raise InputError(f"method {method!r} has no option {name!r}; {valid}")
    shared = zip(_SHARED_OPTIONS, (objective, seed, time_limit), strict=True)
    return solver, {name: value for name, value in shared if name in parameters} | options


def parse_method(text: str, objective: str) -> tuple[str, dict[str, Any]]:
    """Split `rounding@rho=3` or `search@effort=5,seed=1` into a checked name and options."""
    name, options = text, {}
    if match := re.fullmatch(r"(.+)@(\w+=[^@/\\]*)", text):
        name = match[1]
        for key, _, value in (setting.partition("=") for setting in match[2].split(",")):
            try:
                options[key] = json.loads("Infinity" if value == "inf" else value)
            except ValueError:
                options[key] = value
    own = {key: value for key, value in options.items() if key not in ("seed", "time_limit")}
    bind(name, objective, options.get("seed", 0), options.get("time_limit"), own)
    return name, options


def load(path: str) -> Any:
    """The object at `module:name`."""
    module, _, name = path.partition(":")
    return getattr(import_module(module), name)


@cache
def _solver(method: str) -> tuple[Solver, list[str]]:
    solver: Solver = load(METHODS[method])
    return solver, list(inspect.signature(solver).parameters)[1:]
