"""The table of methods, and `solve`."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from baselines.solution import Solution
from baselines.solving.clock import Interrupted
from baselines.solving.own import load_own
from baselines.solving.solvers import (
    SHARED_OPTIONS,
    Bounded,
    OwnSolver,
    Solver,
    load,
    option_names,
    solver,
)
from baselines.tasks import ENVIRONMENTS
from femto_gym.errors import InputError, check_count, check_name, check_positive
from femto_gym.objectives import ObjectiveLike, as_objective
from femto_gym.problem.instance import Instance
from femto_gym.schedules import schedule

# Values of `Method.sees`. The model is the distribution of the future, as forks draw from it.
OBSERVATION, MODEL, FUTURE = "observation", "model", "future"


@dataclass(frozen=True)
class Method:
    """Where a method's functions are, as `module:name` under `baselines`.

    Attributes:
        solver: From an instance and keyword options to an assignment, or a `Bounded`.
        policy: If it decides step by step: from an environment and the same options to a
            `BatchPolicy`, or to None if the environment does not show what it needs. Else the
            solver plans.
        policy_in: The same for single environments, by their names. These set the options there.
        sees: What tables say that it sees, if that is not what its environment's rules see.
        online: Whether it chooses for a user without looking at the later ones.
    """

    solver: str | None
    policy: str | None = None
    policy_in: Mapping[str, str] = field(default_factory=dict)
    sees: str | None = None
    online: bool = False


def _rule(name: str, homes: str, solver: Any = None, policy: Any = None, **more: Any) -> Any:
    """A method that `rules/` has tuned for the environments named in `homes`."""
    tuned = {home: f"rules.{home}.tuned:policy_{name}" for home in homes.split()}
    return {name: Method(solver, policy, tuned, **more)}


METHODS = {
    **_rule("selfish", "traffic", "paper.selfish:selfish", online=True),
    **_rule("greedy", "traffic", "paper.greedy:greedy"),
    **_rule("rounding", "traffic", "paper.rounding:rounding"),
    **_rule("sequential-fixing", "traffic", "paper.sequential_fixing:sequential_fixing"),
    **_rule("randomized", "traffic", "paper.randomized:randomized"),
    **_rule("random", "traffic", "rules.random:random", online=True),
    **_rule(
        "marginal",
        "traffic",
        "rules.marginal:marginal",
        "rules.marginal:marginal_policy",
        online=True,
    ),
    **_rule("range-expansion", "traffic", "rules.range_expansion:range_expansion", online=True),
    **_rule("fixed-power", "traffic"),
    **_rule("snr-target", "traffic"),
    **_rule("alpha-optimal", "traffic"),
    **_rule("value-function", "traffic"),
    **_rule("linear", "traffic handover", sees=OBSERVATION),
    **_rule("planner", "traffic", None, "rules.lookahead:planner_policy", sees=MODEL),
    **_rule("hindsight", "traffic", None, "rules.lookahead:hindsight_policy", sees=FUTURE),
    **_rule("always-on", "control"),
    **_rule("load-balancing", "control"),
    **_rule("threshold-sleep", "control"),
    **_rule("balanced-sleep", "control"),
    **_rule("clock-sleep", "control"),
    **_rule("stay", "handover"),
    **_rule("strongest", "handover"),
    **_rule("a3", "handover"),
    **_rule("a3-load", "handover"),
    "hysteresis": Method(
        "rules.hysteresis:hysteresis",
        policy_in={"mobile": "rules.hysteresis:hysteresis_policy"},
        online=True,
    ),
    "dual-pricing": Method("rules.dual_pricing:dual_pricing"),
    "priced": Method(
        "rules.priced:priced", "rules.priced:priced_policy", sees=OBSERVATION, online=True
    ),
    "search": Method("exact:search"),
    "optimal": Method("exact:optimal"),
    "agent": Method(
        "learning.agents.methods:agent",
        "learning.agents.methods:agent_policy",
        dict.fromkeys(
            ("traffic", "control", "handover"), "learning.agents.methods:stepping_policy"
        ),
        OBSERVATION,
        online=True,
    ),
    "graph-agent": Method(
        "learning.agents.methods:graph_agent", "learning.agents.methods:graph_agent_policy"
    ),
}


class Request(NamedTuple):
    """A checked request for a method: its functions, and the keywords to call them with."""

    name: str
    solver: Solver | None
    policy: Any
    arguments: dict[str, Any]

    def answer(self, instance: Instance) -> Bounded:
        """Run the solver."""
        if self.solver is None:
            raise InputError(f"the method {self.name} cannot solve an instance")
        found = self.solver(instance, **self.arguments)
        return found if isinstance(found, Bounded) else Bounded(found)


def solve(
    instance: Instance,
    method: str | Solver,
    objective: ObjectiveLike = "latency",
    *,
    seed: int = 0,
    time_limit: float | None = None,
    **options: Any,
) -> Solution:
    """Assign the users of an instance.

    Args:
        method: A name, or your own function from an instance to an assignment.
        objective: A name, or your own function of an instance and an assignment. The paper's
            methods act the same for all.
        seed: For the methods that draw random numbers.
        time_limit: In seconds, for `search` and `optimal`. On Ctrl-C these two raise a
            `KeyboardInterrupt` whose `solution` is their best so far.
        options: The method's own, such as `rho=5` for `rounding`.
    """
    if not isinstance(instance, Instance):
        raise InputError(f"solve needs a femto_gym.Instance, not a {type(instance).__name__}")
    request = bind(method, objective, {"seed": seed, "time_limit": time_limit, **options})

    def solution_of(found: Bounded) -> Solution:
        plan = schedule(instance, found.assignment)
        plan.value(objective)  # An own objective's error comes now, and not on first use.
        return Solution(instance, request.name, objective, plan, found.lower_bound)

    try:
        return solution_of(request.answer(instance))
    except Interrupted as stopped:
        ours = isinstance(stopped.solution, Bounded)  # and not that of a call in an own solver
        if not ours:
            raise KeyboardInterrupt from None
        raise Interrupted(solution_of(stopped.solution)) from None


def bind(
    method: str | Solver, objective: ObjectiveLike, options: dict[str, Any], environment: str = ""
) -> Request:
    """Check a request for a method, as a solver or in the environment of that name."""
    as_objective(objective)
    shared = {"objective": objective, "seed": 0, "time_limit": None}
    shared |= {name: options[name] for name in options.keys() & {"seed", "time_limit"}}
    own = {name: value for name, value in options.items() if name not in ("seed", "time_limit")}
    check_count("seed", shared["seed"], least=0)
    if shared["time_limit"] is not None:
        check_positive("time_limit", shared["time_limit"])
    plans = not environment or ENVIRONMENTS[environment].plannable
    if callable(method) or (isinstance(method, str) and is_own(method)):
        mine = own_solver(method)
        if not plans:
            raise InputError(
                f"the solver {mine.__name__} needs an instance, which "
                f"{ENVIRONMENTS[environment].id} does not have; give a function env -> policy"
            )
        return Request(mine.__name__, mine, None, shared | own)
    name = method
    if str(method).endswith(".zip") and not Path(method.removeprefix("agent:")).is_dir():
        raise InputError(
            f"{method} is never opened, since an SB3 .zip holds pickles; load it yourself, and "
            "pass the model to baselines.compare or baselines.benchmark"
        )
    if isinstance(method, str) and method.startswith("agent:"):
        name, own = "agent", {**own, "folder": method.removeprefix("agent:")}
    check_name("method", name, [*METHODS, "agent:RUN_FOLDER", "MODULE:NAME"])
    entry = METHODS[name]
    if environment not in entry.policy_in and not (
        plans and (entry.solver or (entry.policy and environment))
    ):
        fitting = [each for each in METHODS if environment in METHODS[each].policy_in]
        homes = " or ".join(f"{ENVIRONMENTS[each].id} (--{each})" for each in entry.policy_in)
        there = plans or f"{ENVIRONMENTS[environment].id}; choose from: {', '.join(fitting)}"
        homes += " and the online problem" * bool(entry.policy)
        cause = f"works only in {homes}" if plans else f"does not work in {there}"
        raise InputError(f"the method {name} {cause}")
    paths = entry.solver if plans else None, entry.policy_in.get(environment, entry.policy)
    loaded: list[Any] = [path and load(f"baselines.{path}") for path in paths]
    function, policy = loaded
    parameters = option_names(policy if environment in entry.policy_in else function or policy)
    valid = [each for each in parameters if each not in SHARED_OPTIONS]
    for option in own:
        if option not in valid:
            listed = f"its options are: {', '.join(valid)}" if valid else "it has none"
            raise InputError(f"method {name!r} has no option {option!r}; {listed}")
    taken = {key: value for key, value in shared.items() if key in parameters}
    return Request(method, function, policy, taken | own)


def is_own(method: str) -> bool:
    """Whether a method's name is a `module:name`."""
    return ":" in method and not method.startswith("agent:")


def own_solver(method: str | Solver) -> OwnSolver:
    """A function, or the one at `module:name` or `solver:module:name`."""
    if isinstance(method, str):
        path = method.removeprefix("solver:") if method.count(":") > 1 else method
        return solver(load_own(path))
    return solver(method)


def parse_method(text: str) -> tuple[str, dict[str, Any]]:
    """Split `rounding@rho=3` or `search@effort=5,seed=1` into a name and options."""
    name, options = text, {}
    if match := re.fullmatch(r"(.+)@(\w+=[^@/\\]*)", text):
        name = match[1]
        for key, _, value in (setting.partition("=") for setting in match[2].split(",")):
            try:
                options[key] = json.loads("Infinity" if value == "inf" else value)
            except ValueError:
                options[key] = value
    return name, options
