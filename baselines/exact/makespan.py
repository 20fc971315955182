"""The least makespan, with a proof."""

import math
from functools import cache
from typing import Any

import numpy as np

from baselines.exact.branching import branch_and_bound
from baselines.exact.common_divisor import common_divisor, round_up
from baselines.exact.makespan_search import search_makespan
from baselines.exact.milp import pick_solver, solve_under
from baselines.solving.clock import Clock
from baselines.solving.solvers import PROOF_TOLERANCE, Bounded
from femto_gym.arrays import Floats
from femto_gym.problem.bounds import price_bound
from femto_gym.problem.instance import Instance
from femto_gym.problem.prices import find_prices
from femto_gym.schedules import schedule

_SEARCH_EFFORT = 6.0
_SCALED_MAKESPAN = 1000.0  # far above the solver's absolute tolerances


def optimal_makespan(
    instance: Instance, *, clock: Clock, seed: int = 0, solver: Any = None
) -> Bounded:
    """`search`, and then for anything better a short branch and bound, and MILP (7).

    Under quotas, or with a `solver` of the user's, the MILP comes at once.
    """
    quota = instance.quota
    branch = solver is None and quota is None
    solver = solver and pick_solver(solver)
    clock.excuse(_compile)
    found = search_makespan(instance.service_time, _SEARCH_EFFORT, seed, clock.share(0.5), quota)
    assignment, bound = found.assignment, found.lower_bound
    best = schedule(instance, assignment).makespan
    while best > bound * (1 + PROOF_TOLERANCE) and not clock.up():
        clock.standing = best, bound
        useful = np.where(instance.service_time <= best, instance.service_time, np.inf)
        divisor = common_divisor(useful)
        unit = divisor or best / _SCALED_MAKESPAN
        times = (useful / unit).round() if divisor else useful / unit
        cutoff = round(best / unit) - 1 if divisor else _SCALED_MAKESPAN * (1 - PROOF_TOLERANCE / 2)
        floor = round(round_up(bound, divisor) / unit) if divisor else bound / unit
        links = None if floor > cutoff else _links_under(times, cutoff)
        if links is None:
            return Bounded(assignment, best if divisor else cutoff * unit)

        if branch:
            branch, step = False, PROOF_TOLERANCE / 2
            better, complete = branch_and_bound(links, cutoff, divisor > 0, step, clock)
            if better is not None:
                assignment, best = better, schedule(instance, better).makespan
            if complete:
                return Bounded(assignment, best if divisor else best * (1 - step))
            continue

        chosen = solver or pick_solver(None)
        outcome = solve_under(links, quota, floor, cutoff, divisor > 0, chosen, clock)
        if outcome.bound == math.inf:
            return Bounded(assignment, best if divisor else cutoff * unit)
        bound = max(bound, round_up(min(outcome.bound - 1e-5, cutoff) * unit, divisor))
        if outcome.assignment is None:
            break
        makespan = schedule(instance, outcome.assignment).makespan
        if makespan >= best:
            break
        assignment, best = outcome.assignment, makespan
    return Bounded(assignment, bound)


@cache
def _compile() -> None:
    times = np.array([[2.0, 3.0, 3.5], [3.0, 2.0, 2.5]])
    search_makespan(times, 1.0)
    branch_and_bound(times, 5.0, False, PROOF_TOLERANCE, Clock())


def _links_under(times: Floats, cutoff: float) -> Floats | None:
    """Forbid the links that no assignment under `cutoff` can use. None if there is none at all.

    Under prices λ, the priced load of any assignment is the price bound plus the reduced costs of
    its links, and that is at most its makespan.
    """
    cutoff *= 1 + 1e-12
    while True:
        links = np.isfinite(times).sum()
        settled = np.isfinite(times).sum(axis=0) == 1
        fixed_load = np.where(np.isfinite(times) & settled, times, 0.0).sum(axis=1, keepdims=True)
        times = np.where(np.where(settled, 0.0, times) + fixed_load <= cutoff, times, np.inf)
        if np.isinf(times.min(axis=0)).any():
            return None
        prices = find_prices(times)
        budget = cutoff - price_bound(times, prices)
        if budget < 0:
            return None
        cost = prices[:, None] / prices.sum() * times
        times = np.where(cost - cost.min(axis=0) <= budget, times, np.inf)
        if np.isfinite(times).sum() > 0.98 * links:
            return times
