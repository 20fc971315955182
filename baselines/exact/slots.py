"""The optima of latency and proportional fairness, exactly and in polynomial time.

Both assign users to slots (station, k) at least cost, where later slots cost more.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from baselines.exact import flow
from baselines.solving.clock import Clock
from baselines.solving.in_order import cheapest_with_room
from baselines.solving.solvers import Bounded
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.objectives import as_objective
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.limits import seating

_MOST_DENSE_USERS = 250  # The dense solver is cubic, and cannot be stopped.
_FIRST_LINKS, _MORE_LINKS = 6, 2  # per user
_SWEEPS = 150
_WORK_PER_LOOK_AT_THE_CLOCK = 200_000


class SlotCosts(NamedTuple):
    """Slot k of station m costs user n `entry[m, n] + weight[m, n] · rising[k]`.

    Attributes:
        entry, weight: (stations, users). Either is inf for a forbidden link. Weights are positive.
        rising: (users + 1,): increasing, from 0 or more.
        quota: (stations,): how many slots each has, if they are limited.
    """

    entry: Floats
    weight: Floats
    rising: Floats
    quota: Floats | None = None


def optimal_latency(instance: Instance, *, clock: Clock) -> Bounded:
    """A user served k-th from last adds k · t to the total."""
    unit = instance.best_time.max()
    time = instance.service_time / unit
    places = np.arange(1, instance.n_users + 2, dtype=np.float64)
    costs = SlotCosts(np.broadcast_to(0.0, time.shape), time, places, instance.quota)
    assignment, bound = least_cost(costs, clock)
    if bound is None:
        return Bounded(assignment, as_objective("latency").value(instance, assignment))
    return Bounded(assignment, bound * unit / instance.n_users)


def optimal_proportional_fair(instance: Instance, *, clock: Clock) -> Bounded:
    """A station's k-th user adds ln t + k ln k − (k − 1) ln(k − 1) to N · ln(value).

    This is after Prasad, Arslan and Rangarajan.
    """
    users = np.arange(instance.n_users + 2)
    crowding = np.diff(users * np.log(np.maximum(users, 1)))
    log_time = np.log(instance.service_time)
    costs = SlotCosts(log_time, np.broadcast_to(1.0, log_time.shape), crowding, instance.quota)
    assignment, bound = least_cost(costs, clock)
    if bound is None:
        return Bounded(assignment, as_objective("proportional-fair").value(instance, assignment))
    return Bounded(assignment, float(np.exp(bound / instance.n_users)))


def least_cost(costs: SlotCosts, clock: Clock) -> tuple[Assignment, float | None]:
    """The optimum and None or, if time ran out, the best so far and a bound on the total."""
    if costs.entry.shape[1] <= _MOST_DENSE_USERS:
        return by_dense_assignment(costs), None
    clock.excuse(_compile)
    if costs.quota is not None:
        costs = costs._replace(entry=np.where(costs.quota[:, None] > 0, costs.entry, np.inf))
    return by_flow(costs, clock)


def by_dense_assignment(costs: SlotCosts) -> Assignment:
    """SciPy's linear assignment.

    Each station starts with a few more slots than users who like it best, and gets more only if
    they all fill. An empty slot has dual price 0, and a station's further slots cost every user
    more than it does. So once each station has an empty slot, no missing slot can help.
    """
    n_stations, n_users = costs.entry.shape
    first = costs.entry + costs.weight * costs.rising[0]
    most = np.isfinite(first).sum(axis=1)
    fans = np.bincount(first.argmin(axis=0), minlength=n_stations)
    if costs.quota is not None:  # The first slots must hold all users.
        most = np.minimum(most, costs.quota).astype(np.int64)
        fans = np.maximum(fans, np.bincount(_seated(costs), minlength=n_stations))
    slots = np.minimum(np.maximum(fans, n_users // n_stations) + 3, most)
    while True:
        station = np.repeat(np.arange(n_stations), slots)
        cost = costs.weight.T[:, station]
        cost *= np.concatenate([costs.rising[:count] for count in slots])
        cost += costs.entry.T[:, station]
        assignment: Assignment = station[linear_sum_assignment(cost)[1]]
        full = (np.bincount(assignment, minlength=n_stations) == slots) & (slots < most)
        if not full.any():
            return assignment
        slots = np.minimum(slots + full * (slots // 2 + 1), most)


def by_flow(costs: SlotCosts, clock: Clock) -> tuple[Assignment, float | None]:
    """A flow over a few links per user. Its prices then say whether any other link could help."""
    users = np.arange(costs.entry.shape[1])
    price = costs.entry + costs.weight * costs.rising[0]
    dearest = (costs.entry + costs.weight * costs.rising[-2]).min(axis=0)
    listed = _cheapest(price, _FIRST_LINKS) & (price <= dearest)
    best = assignment = price.argmin(axis=0)
    if costs.quota is not None:
        best = assignment = _seated(costs)
    listed[best, users] = True
    graph = flow.new_graph(*costs, listed, assignment)
    for sweep in range(_SWEEPS):
        flow.sweep(graph, 2 / (4 + sweep) if sweep < _SWEEPS - 1 else 0.0)
        if clock.up():
            flow.sweep(graph, 0.0)
            break
    while True:
        best = min(best, graph.assignment(), key=lambda each: _total(costs, each))
        flow.take_cheapest(graph)
        done = False
        while not done and not clock.up():
            done = flow.balance(graph, _WORK_PER_LOOK_AT_THE_CLOCK)
        assignment = graph.assignment()
        flow.write_prices(graph, costs.weight, price)
        price += costs.entry
        own = price[assignment, users]
        better = ~listed & (price < own - 1e-13 * abs(own).max())
        if done and not better.any():
            return assignment, None
        if not done:
            best = min(best, assignment, key=lambda each: _total(costs, each))
            paid = price.min(axis=0)
            return best, float(paid.sum() - graph.surplus() - 1e-12 * abs(paid).sum())
        unhappy = better.any(axis=0)
        listed[:, unhappy] |= _cheapest(np.where(better, price, np.inf)[:, unhappy], _MORE_LINKS)
        graph = flow.new_graph(*costs, listed, assignment, price)


def _seated(costs: SlotCosts) -> Assignment:
    """An assignment within the quotas: over cheap links, if that strands no user."""
    first = costs.entry + costs.weight * costs.rising[1]
    cheap = cheapest_with_room(first, costs.quota)
    return cheap if cheap.min() >= 0 else seating(np.isfinite(first), costs.quota)


def _cheapest(price: Floats, count: int) -> Bools:
    """(stations, users): each user's `count` cheapest links, as far as they are finite."""
    if count >= len(price):
        return np.isfinite(price)
    chosen = np.zeros(price.shape, bool)
    for first in range(0, price.shape[1], 1024):  # in parts, to spare memory
        part = slice(first, first + 1024)
        stations = price[:, part].argpartition(count - 1, axis=0)[:count]
        np.put_along_axis(chosen[:, part], stations, True, axis=0)
    return chosen & np.isfinite(price)


def _total(costs: SlotCosts, assignment: Ints) -> float:
    """The cost of an assignment, with each station's heaviest user in its first slot."""
    link = (assignment, np.arange(len(assignment)))
    order = np.lexsort((-costs.weight[link], assignment))
    slot = np.arange(len(order)) - assignment[order].searchsorted(assignment[order])
    if costs.quota is not None and (slot >= costs.quota[assignment[order]]).any():
        return np.inf
    return float(costs.entry[link].sum() + costs.weight[link][order] @ costs.rising[slot])


@cache
def _compile() -> None:
    by_flow(SlotCosts(np.zeros((2, 2)), np.ones((2, 2)), np.arange(1.0, 4.0)), Clock())
