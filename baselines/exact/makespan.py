"""The least makespan, with a proof."""

import math
import time
from typing import Any

import numpy as np

from baselines.exact.common_divisor import common_divisor, round_up
from baselines.exact.makespan_search import search_makespan, warm_up
from baselines.exact.milp import pick_solver, solve_under
from baselines.solvers import PROOF_TOLERANCE, Bounded, deadline_in
from femto_gym.arrays import Floats
from femto_gym.problem.bounds import price_bound
from femto_gym.problem.instance import Instance
from femto_gym.problem.prices import find_prices
from femto_gym.problem.schedule import schedule

_SEARCH_EFFORT = 6.0
_SCALED_MAKESPAN = 1000.0  # far above the solver's absolute tolerances


def optimal_makespan(
    instance: Instance, *, seed: int = 0, time_limit: float | None = None, solver: Any = None
) -> Bounded:
    """`search`, and then MILP (7) for anything better."""
    solver = pick_solver(solver)
    deadline = deadline_in(time_limit, warm_up)
    halfway = deadline - (time_limit or 0) / 2
    found = search_makespan(instance.service_time, _SEARCH_EFFORT, seed, halfway)
    assignment, bound = found.assignment, found.lower_bound
    best = schedule(instance, assignment).makespan
    while best > bound * (1 + PROOF_TOLERANCE) and time.perf_counter() < deadline:
        useful = np.where(instance.service_time <= best, instance.service_time, np.inf)
        divisor = common_divisor(useful)
        unit = divisor or best / _SCALED_MAKESPAN
        times = (useful / unit).round() if divisor else useful / unit
        cutoff = round(best / unit) - 1 if divisor else _SCALED_MAKESPAN * (1 - PROOF_TOLERANCE / 2)
        floor = round(round_up(bound, divisor) / unit) if divisor else bound / unit
        links = None if floor > cutoff else _links_under(times, cutoff)
        if links is None:
            return Bounded(assignment, best if divisor else cutoff * unit)

        outcome = solve_under(links, floor, cutoff, divisor > 0, solver, deadline)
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
