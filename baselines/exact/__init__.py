"""Exact solvers and searches: their table by objective, and the methods `optimal` and `search`."""

from dataclasses import dataclass
from typing import Any

from baselines.solving.clock import Clock, Interrupted
from baselines.solving.solvers import Bounded, OwnSolver, Solver, call, load
from femto_gym.errors import InputError, check_positive
from femto_gym.objectives import ObjectiveLike, as_objective, table_name
from femto_gym.problem.instance import Instance

__all__ = ["EXACT", "Exact"]

_EFFORT_UNDER_A_TIME_LIMIT = 300.0
# For a utility: stations, times users, times the most users that one station can have.
MOST_TO_PROVE, MOST_TO_SEARCH = 1_000_000, 10_000_000


@dataclass(frozen=True)
class Exact:
    """How an objective is solved. Each is a solver, or its `module:name`.

    Attributes:
        solver: Returns an optimal assignment. One given by name returns a `Bounded`, and stops
            when its `clock` is up.
        search: What `search` runs, if `solver` is too slow for that.
        bound: A function of an instance that is slower and tighter than the objective's own bound.
        teacher: What imitation learns from, if not `search`. It gets the instance with pins.
        takes_solver: Whether `solver` states a MILP, for which a user may name a PuLP solver.
    """

    solver: str | Solver
    search: str | Solver | None = None
    bound: str | None = None
    teacher: str | None = None
    takes_solver: bool = False


EXACT: dict[str, Exact] = {
    "latency": Exact("baselines.exact.slots:optimal_latency"),
    "proportional-fair": Exact("baselines.exact.slots:optimal_proportional_fair"),
    "makespan": Exact(
        "baselines.exact.makespan:optimal_makespan",
        search="baselines.exact.makespan_search:search",
        bound="baselines.exact.makespan_search:relaxation_bound",
        teacher="baselines.exact.makespan_search:quick_search",
        takes_solver=True,
    ),
}


_OF_A_UTILITY = Exact("baselines.exact.utilities:optimal", "baselines.exact.utilities:search")


def exact_of(objective: ObjectiveLike) -> Exact | None:
    """An objective's line of the table, if it has one. Every `Utility` has the same."""
    if as_objective(objective).is_utility:
        return _OF_A_UTILITY
    return EXACT.get(table_name(objective) or "")


def optimal(
    instance: Instance,
    *,
    objective: ObjectiveLike,
    seed: int = 0,
    time_limit: float | None = None,
    solver: Any = None,
) -> Bounded:
    """A proven optimum or, if `time_limit` runs out, the best so far with a valid bound.

    `solver` is a PuLP solver or its name, where the objective needs one; the default is HiGHS.
    """
    goal = as_objective(objective)
    exact = exact_of(objective)
    if exact is None:
        raise InputError(f"the objective {goal.name} has no exact solver; use the method search")
    if solver is not None and not exact.takes_solver:
        raise InputError(f"solver does not apply to the objective {goal.name}, which needs no MILP")
    if isinstance(exact.solver, str):
        return timed(
            exact.solver, instance, time_limit, objective=objective, seed=seed, solver=solver
        )
    assignment = OwnSolver(exact.solver)(instance, objective=objective, seed=seed)
    return Bounded(assignment, goal.checked_value(instance, assignment))


def search(
    instance: Instance,
    *,
    objective: ObjectiveLike,
    seed: int = 0,
    time_limit: float | None = None,
    effort: float | None = None,
) -> Bounded:
    """Local search, or the exact solver where that is as quick.

    `effort` scales the number of moves, and the same effort and seed give the same answer. It is 1
    by default, and 300 under a `time_limit`. The search ends early if it meets its lower bound.
    """
    if effort is None:
        effort = 1.0 if time_limit is None else _EFFORT_UNDER_A_TIME_LIMIT
    check_positive("effort", effort)
    exact = exact_of(objective)
    if exact is not None and exact.search is None:
        return optimal(instance, objective=objective, seed=seed, time_limit=time_limit)
    function = (exact and exact.search) or "baselines.exact.own_search:search"
    return timed(function, instance, time_limit, objective=objective, seed=seed, effort=effort)


def timed(
    function: str | Solver, instance: Instance, time_limit: float | None = None, **options: Any
) -> Bounded:
    """Call a solver with a clock. On Ctrl-C, its best answer so far is raised."""
    function = load(function) if isinstance(function, str) else function
    with Clock(time_limit) as clock:
        found = call(function, instance, clock=clock, **options)
    if clock.interrupted:
        raise Interrupted(found)
    return found
