"""The search for the makespan: near-optimal in milliseconds, with a valid lower bound."""

import math
from functools import cache

import numpy as np

from baselines.exact.common_divisor import common_divisor, round_up
from baselines.exact.local_search import Walk, improve
from baselines.exact.slots import optimal_latency
from baselines.solving.clock import Clock
from baselines.solving.solvers import Bounded
from femto_gym.arrays import Floats
from femto_gym.compiled.streams import Streams
from femto_gym.problem.bounds import price_bound
from femto_gym.problem.instance import Instance
from femto_gym.problem.prices import find_prices

_MOVES = 2_500  # per unit of effort, times links to the power 3/4
_QUICK_EFFORT = 0.3
_MOST_LP_LINKS = 5_000
_MOVES_PER_LOOK_AT_THE_CLOCK = 250_000
_OPTIONS = 12  # stations that a user considers
_LOWEST_PRICE = 1e-3  # of the highest, so that every station's overload costs something


def search(instance: Instance, *, clock: Clock, seed: int = 0, effort: float = 1.0) -> Bounded:
    """Price-guided local search."""
    return search_makespan(instance.service_time, effort, seed, clock, instance.quota)


def quick_search(instance: Instance, *, clock: Clock | None = None) -> Bounded:
    """A short search. Only loads matter, so a station's pinned users count as one."""
    time, assignment = instance.service_time, instance.service_time.argmin(axis=0)
    free = instance.permitted.sum(axis=0) > 1
    load = np.bincount(assignment[~free], instance.best_time[~free], instance.n_stations)
    pinned = np.where(np.eye(len(load), dtype=bool), load, np.inf)[:, load > 0]
    quota = instance.quota
    if quota is not None:
        quota = quota - np.maximum(np.bincount(assignment[~free], minlength=len(load)) - 1, 0)
    found = search_makespan(np.hstack([time[:, free], pinned]), _QUICK_EFFORT, 0, clock, quota)
    assignment[free] = found.assignment[: free.sum()]
    return Bounded(assignment)


def relaxation_bound(instance: Instance) -> float:
    """The value of LP (8), or close to it for a large instance."""
    time = instance.service_time
    if time.size > _MOST_LP_LINKS and instance.quota is None:
        return price_bound(time, find_prices(time))
    from baselines.paper.relaxation import lp_bound

    return lp_bound(instance)


@cache
def _compile() -> None:
    search_makespan(np.array([[2.0, 3.0, 3.5], [3.0, 2.0, 2.5]]), 1.0)


def search_makespan(
    service_time: Floats,
    effort: float,
    seed: int = 0,
    clock: Clock | None = None,
    quota: Floats | None = None,
) -> Bounded:
    """`search` on a bare matrix."""
    clock = clock or Clock()
    clock.excuse(_compile)
    n_stations, n_users = service_time.shape
    users = np.arange(n_users)
    assignment, best_time = service_time.argmin(axis=0), service_time.min(axis=0)
    if quota is not None:
        assignment = optimal_latency(
            Instance(service_time, quota=quota), clock=clock.share(0.5)
        ).assignment
    first = float(np.bincount(assignment, service_time[assignment, users]).max())
    if n_stations == 1:
        return Bounded(assignment, first)
    # In units of that first makespan, no link above 1 is of use.
    scaled = np.where(service_time <= first, service_time / first, np.inf)
    divisor = common_divisor(scaled)
    prices = find_prices(scaled)
    floor = round_up(max(price_bound(scaled, prices), best_time.max() / first), divisor)

    walk = _start(scaled, np.maximum(prices, _LOWEST_PRICE * prices.max()), seed)
    walk.best[:] = assignment
    if quota is not None:
        walk.assignment[:] = assignment
        walk.room[:] = quota - np.bincount(assignment, minlength=n_stations)
    best, bound = 1.0, price_bound(scaled, walk.prices)
    moves = math.ceil(effort * _MOVES * scaled.size**0.75)
    while moves > 0 and best > floor * (1 + 1e-9):
        batch = min(moves, _MOVES_PER_LOOK_AT_THE_CLOCK)
        best = improve(walk, best, bound, floor * (1 + 1e-9), divisor, batch)
        moves -= batch
        clock.standing = best * first, floor * first
        if clock.up():
            break
    makespan = float(np.bincount(walk.best, service_time[walk.best, users]).max())
    return Bounded(walk.best, min(floor * first, makespan))


def _start(time: Floats, prices: Floats, seed: int) -> Walk:
    """Every user at its cheapest station."""
    n_stations, n_users = time.shape
    streams = Streams(np.array([seed % 2**64], np.uint64))
    prices = prices / prices.sum()
    cost = time.T * prices
    # A little noise, so that users of many alike stations do not all list the same few.
    noise = 1 + 0.01 * streams.uniform(n_users, n_stations)[0] * (n_stations > _OPTIONS)
    options = (cost * noise).argsort(axis=1, kind="stable")[:, :_OPTIONS]
    listed = np.take_along_axis(cost, options, axis=1)
    options = np.take_along_axis(options, listed.argsort(axis=1, kind="stable"), axis=1)
    listed.sort(axis=1)
    return Walk(
        time=np.ascontiguousarray(time.T),
        prices=prices,
        options=np.ascontiguousarray(options),
        reduced_cost=np.ascontiguousarray(listed - listed[:, :1]),
        assignment=options[:, 0].copy(),
        best=np.zeros(n_users, np.int64),
        load=np.zeros(n_stations),
        room=np.full(n_stations, np.inf),
        weight=np.ones(n_stations),
        members=np.zeros((n_stations, n_users), np.int64),
        size=np.zeros(n_stations, np.int64),
        frozen_until=np.zeros(n_users, np.int64),
        turn=np.zeros(1, np.int64),
        random=streams.states,
    )
