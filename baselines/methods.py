"""The table of methods, and `solve`."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from baselines.exact import exact_of
from baselines.exact.completion import complete
from baselines.solution import Solution
from baselines.solving.clock import Interrupted
from baselines.solving.in_order import cheapest_with_room
from baselines.solving.own import load_own
from baselines.solving.solvers import (
    Bounded,
    OwnSolver,
    Solver,
    check_answer,
    check_options,
    load,
    solver,
    with_options,
)
from femto_gym.arrays import Bools
from femto_gym.errors import InputError, check_count, check_name, check_positive
from femto_gym.objectives import ObjectiveLike, as_objective, table_name
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.limits import check_quota_holds
from femto_gym.schedules import schedule

# Values of `Method.sees`. The model is the distribution of the future, as forks draw from it.
OBSERVATION, MODEL, FUTURE = "observation", "model", "future"

PLACING = ("association", "mobile")  # Their steps place the users of an instance.
_PLACING_OR_TRAFFIC = (*PLACING, "traffic")
_WITHOUT_INSTANCES = ("traffic", "control", "handover")

_WITH_WEIGHTS = ("latency", "makespan", "proportional-fair")  # objectives


def _has_weights(objective: ObjectiveLike) -> bool:
    return table_name(objective) in _WITH_WEIGHTS


@dataclass(frozen=True)
class Method:
    """Where a method plays, and what it obeys. Functions are `module:name` under `baselines`.

    Attributes:
        environments: The names of those in which it plays.
        solver: From an instance and options to an assignment, or a `Bounded`.
        policies: By environment: from that and options to a `BatchPolicy`. Without one, or where
            that gives None, the solver plans the instance. An environment that has no instances
            plays its tuned rule of the method's name.
        objectives: Says whether it takes an objective for an instance. None stands for any.
        sees: What tables say that it sees, if that is not what its environment's rules see.
        online: Whether it chooses for a user without looking at the later ones.
        quotas: Whether it obeys them. Its solver gives -1 to a user for whom it has no room left.
        admission: Whether it runs where users may be refused. A solver that does not take the
            objective then admits whoever fits.
    """

    environments: tuple[str, ...]
    solver: str | None = None
    policies: Mapping[str, str] = field(default_factory=dict)
    objectives: Callable[[ObjectiveLike], object] | None = None
    sees: str | None = None
    online: bool = False
    quotas: bool = True
    admission: bool = True

    def plays(self, environment: str) -> bool:
        """Whether it plays in the environment of that name or, for "", solves an instance."""
        return environment in self.environments if environment else self.solver is not None

    def obeys(self, objective: ObjectiveLike) -> bool:
        """Whether it takes this objective for an instance."""
        return self.objectives is None or bool(self.objectives(objective))


METHODS = {
    "selfish": Method(_PLACING_OR_TRAFFIC, "paper.selfish:selfish", online=True),
    "greedy": Method(_PLACING_OR_TRAFFIC, "paper.greedy:greedy"),
    "rounding": Method(_PLACING_OR_TRAFFIC, "paper.rounding:rounding"),
    "sequential-fixing": Method(_PLACING_OR_TRAFFIC, "paper.sequential_fixing:sequential_fixing"),
    "randomized": Method(_PLACING_OR_TRAFFIC, "paper.randomized:randomized"),
    "random": Method(
        PLACING + _WITHOUT_INSTANCES,
        "rules.random:random",
        dict.fromkeys(("control", "handover"), "rules.random:random_policy"),
        online=True,
    ),
    "marginal": Method(
        _PLACING_OR_TRAFFIC,
        "rules.marginal:marginal",
        dict.fromkeys(PLACING, "rules.marginal:marginal_policy"),
        online=True,
    ),
    "range-expansion": Method(
        _PLACING_OR_TRAFFIC, "rules.range_expansion:range_expansion", online=True
    ),
    "max-sinr": Method(_PLACING_OR_TRAFFIC, "rules.usual:max_sinr", online=True),
    "nearest": Method(PLACING, "rules.usual:nearest", online=True),
    "least-loaded": Method(_PLACING_OR_TRAFFIC, "rules.usual:least_loaded", online=True),
    "deferred-acceptance": Method(PLACING, "rules.usual:deferred_acceptance"),
    "fixed-power": Method(("traffic",)),
    "snr-target": Method(("traffic",)),
    "alpha-optimal": Method(("traffic",)),
    "value-function": Method(("traffic",)),
    "linear": Method(("traffic", "handover"), sees=OBSERVATION),
    "planner": Method(
        ("association", "traffic"),
        policies={"association": "rules.lookahead:planner_policy"},
        objectives=_has_weights,
        sees=MODEL,
    ),
    "hindsight": Method(
        ("association", "traffic", "handover"),
        policies={"association": "rules.lookahead:hindsight_policy"},
        objectives=_has_weights,
        sees=FUTURE,
    ),
    "always-on": Method(("control",)),
    "load-balancing": Method(("control",)),
    "threshold-sleep": Method(("control",)),
    "balanced-sleep": Method(("control",)),
    "clock-sleep": Method(("control",)),
    "stay": Method(("handover",)),
    "strongest": Method(("handover",)),
    "recorded": Method(("handover",)),
    "a3": Method(("handover",)),
    "a3-load": Method(("handover",)),
    # In a single instance no user has a station yet, so each takes the strongest.
    "hysteresis": Method(
        PLACING,
        "rules.range_expansion:range_expansion",
        {"mobile": "rules.range_expansion:hysteresis_policy"},
        admission=False,
        online=True,
    ),
    "dual-pricing": Method(PLACING, "rules.dual_pricing:dual_pricing"),
    "priced": Method(
        PLACING,
        "rules.priced:priced",
        dict.fromkeys(PLACING, "rules.priced:priced_policy"),
        objectives=_has_weights,
        sees=OBSERVATION,
        online=True,
    ),
    "search": Method(PLACING, "exact:search"),
    "optimal": Method(PLACING, "exact:optimal", objectives=exact_of),
    "agent": Method(
        PLACING + _WITHOUT_INSTANCES,
        "learning.agents.methods:agent",
        dict.fromkeys(PLACING, "learning.agents.methods:agent_policy")
        | dict.fromkeys(_WITHOUT_INSTANCES, "learning.agents.methods:stepping_policy"),
        objectives=_has_weights,
        sees=OBSERVATION,
        online=True,
    ),
    "graph-agent": Method(
        PLACING,
        "learning.agents.methods:graph_agent",
        dict.fromkeys(PLACING, "learning.agents.methods:graph_agent_policy"),
        objectives=_has_weights,
    ),
}


class Request(NamedTuple):
    """A checked request for a method: its functions of an instance and of an environment."""

    name: str
    objective: ObjectiveLike
    solver: Any = None
    policy: Any = None

    def answer(self, instance: Instance) -> Bounded:
        """Run the solver. Its answer keeps the quotas, and has -1 only under admission."""
        self.check_quota(instance.quota)
        if not as_objective(self.objective).admission:
            check_quota_holds(instance.permitted, instance.quota)
        found = self._found(instance)
        check_answer(self.name, instance, found.assignment, self.objective)
        return found

    def completion(self, instance: Instance, assignment: Assignment, waiting: Bools) -> Assignment:
        """The solver's stations for the `waiting` users. All others stay placed, or refused."""
        self.check_quota(instance.quota)
        if self.name in ("search", "optimal"):
            options = {key: x for key, x in self.solver.keywords.items() if key != "objective"}
            return complete(instance, self.objective, assignment, waiting, self.name, **options)
        completed = complete(instance, self.objective, assignment, waiting, self._found)
        check_answer(self.name, instance, completed, self.objective)
        return completed

    def check_quota(self, quota: object) -> None:
        """Refuse any quota, if the method cannot obey one."""
        if quota is not None and self.name in METHODS and not METHODS[self.name].quotas:
            raise InputError(f"the method {self.name} cannot obey a quota")

    def _found(self, instance: Instance) -> Bounded:
        found = self.solver(instance)
        if as_objective(self.objective).admission and "objective" not in self.solver.keywords:
            found = cheapest_with_room(instance.service_time, instance.quota, found)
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

    Under quotas, the rules let the users choose in their order, among the stations with room.
    `greedy` passes over a full station. The programmes of `rounding` and `sequential-fixing` get a
    row for each quota. Where the reduced lists of `greedy`, `rounding` or `randomized` cannot hold
    the users, the method takes all permitted links. Under admission, a method that ignores the
    objective refuses a user only if none of its stations has room.

    For your own objective, `search` starts from the answers to the built-in ones, and moves users
    alone and in pairs. It calls your function about 8 times per link and unit of `effort`. For the
    makespan, `optimal` takes any PuLP `solver`, which then gets the MILP at once. Its proof counts
    only if it came within half its time limit, since CBC calls a time-out infeasible.

    Args:
        method: A name, or your own function from an instance to an assignment.
        objective: A name, a `Utility`, or your own function of an instance and an assignment. The
            paper's methods act the same for all.
        seed: For the methods that draw random numbers.
        time_limit: In seconds, only for `search` and `optimal`. On Ctrl-C these two raise a
            `KeyboardInterrupt` whose `solution` is their best so far.
        options: The method's own, such as `rho=5` for `rounding`.
    """
    if not isinstance(instance, Instance):
        raise InputError(f"solve needs a femto_gym.Instance, not a {type(instance).__name__}")
    request = bind(method, objective, {"seed": seed, "time_limit": time_limit, **options})

    def solution_of(found: Bounded) -> Solution:
        plan = schedule(instance, found.assignment, admission=as_objective(objective).admission)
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
    own = dict(options)
    seed, time_limit = own.pop("seed", 0), own.pop("time_limit", None)
    aim = as_objective(objective).name
    check_count("seed", seed, least=0)
    if time_limit is not None:
        check_positive("time_limit", time_limit)
    has_instances = environment not in _WITHOUT_INSTANCES
    if callable(method) or is_own(str(method)):
        mine = own_solver(method)
        if not has_instances:
            raise InputError(
                f"the solver {mine.__name__} needs an instance, which the environment "
                f"{environment} does not have; give a function env -> policy"
            )
        shared = {"objective": objective, "seed": seed, "time_limit": time_limit}
        return Request(mine.__name__, objective, partial(mine, **shared | own))
    name = str(method)
    if name.endswith(".zip") and not Path(name.removeprefix("agent:")).is_dir():
        raise InputError(
            f"{method} is never opened, since an SB3 .zip holds pickles; load it yourself, and "
            "pass the model to baselines.compare or baselines.benchmark"
        )
    if name.startswith("agent:"):
        name, own["folder"] = name.split(":", 1)
    entry = _playing(name, environment)
    if has_instances and "folder" not in own and not entry.obeys(objective):
        raise InputError(
            f"the method {name} cannot aim at the objective {aim}; use the method search, or "
            "train an agent and use it as agent:RUN_FOLDER. A function of each user's rate goes "
            "into Utility(function), which optimal takes"
        )
    if has_instances and as_objective(objective).admission and not entry.admission:
        raise InputError(f"the method {name} cannot refuse users, as admission=True asks")
    if time_limit is not None:
        own["time_limit"] = time_limit

    functions = _functions(name, environment)
    check_options(name, own, functions.values())
    given = {"objective": objective, "seed": seed, **own}
    bound = {role: with_options(each, given) for role, each in functions.items()}
    return Request(method, objective, **bound)


def _functions(name: str, environment: str) -> dict[str, Any]:
    """A method's `solver` and its `policy`, as far as it has them in an environment."""
    method, functions = METHODS[name], {}
    if method.solver and environment not in _WITHOUT_INSTANCES:
        functions["solver"] = load(f"baselines.{method.solver}")
    if environment in method.policies:
        functions["policy"] = load(f"baselines.{method.policies[environment]}")
    elif environment in _WITHOUT_INSTANCES:
        functions["policy"] = load(f"baselines.rules.{environment}.tuned:TUNER").method(name)
    return functions


def _playing(name: str, environment: str) -> Method:
    """The method of a name. An error lists the methods that play in this environment."""
    names = [each for each, method in METHODS.items() if method.plays(environment)]
    if name in METHODS and name not in names:
        homes = METHODS[name].environments
        only = " or ".join(each if each in PLACING else f"{each} (--{each})" for each in homes)
        raise InputError(
            f"the method {name} does not work in {environment or 'solve'}, only in {only}; "
            f"choose from: {', '.join(names)}"
        )
    check_name("method", name, [*names, "agent:RUN_FOLDER", "MODULE:NAME"])
    return METHODS[name]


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
