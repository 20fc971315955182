"""Price-guided local search for the makespan: the kernel of `search`.

It looks for an assignment with every load under a target just below the best makespan so far.
A station costs its price times (its load + its weight · its overload). A move sends a user to
another station, which may pass one of its own on; that covers swaps. Where no move helps, the
weights of overloaded stations grow and the others decay. No move breaks a quota.
"""

from typing import NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Ints, Keys
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.compiled.streams import next_uniform

# Tuned on draws of the paper's scenarios.
_TARGET_STEP = 2e-4  # below the best makespan, where times have no common divisor
_ANY_SOURCE = 0.1  # the chance that a move starts at any station, overloaded or not
_FORCED = 0.3  # the chance that an overloaded station makes its best move even at a loss
_GROWTH, _DECAY, _LIGHTEST, _HEAVIEST = 1.8, 0.95, 0.3, 1e4
_LEAST_TENURE, _MOST_TENURE = 2, 6
_ENOUGH, _TOO_MANY = 2_000, 40_000  # moves tried in a turn, with and without a gain in hand


class Walk(NamedTuple):
    """The search's state, which lasts from one call of `improve` to the next."""

    time: Floats  # (users, stations)
    prices: Floats  # (stations,)
    options: Ints  # (users, K ≥ 2): stations by rising reduced cost
    reduced_cost: Floats  # (users, K)
    assignment: Ints  # (users,)
    best: Ints  # (users,): the best assignment so far
    load: Floats  # (stations,)
    room: Floats  # (stations,): for how many more users
    weight: Floats  # (stations,)
    members: Ints  # (stations, users): each station's users that have another option
    size: Ints  # (stations,)
    frozen_until: Ints  # (users,): a user that has just moved stays for a few turns
    turn: Ints  # (1,)
    random: Keys  # (1,)


@kernel
def improve(
    walk: Walk, best: float, bound: float, floor: float, divisor: float, work: int
) -> float:
    """Try about `work` moves, and return the best makespan.

    Args:
        best: The makespan of `walk.best`.
        bound: The price bound. An assignment under the target has no link whose reduced cost
            exceeds target − bound.
        floor: A makespan at which to stop.
        divisor: Makespans are multiples of this, or 0 if no such number is known.
    """
    stations = len(walk.load)
    target = _target(best, divisor)
    _recount(walk, target - bound)
    while work > 0 and best > floor:
        walk.turn[0] += 1
        work -= stations
        overloaded, source, peak = 0, 0, 0.0
        for station in range(stations):
            peak = max(peak, walk.load[station])
            if walk.load[station] > target:
                overloaded += 1
                if next_uniform(walk.random, 0) * overloaded < 1:
                    source = station
        if peak < best * (1 - 1e-12):
            best = peak
            for user in range(len(walk.best)):
                walk.best[user] = walk.assignment[user]
            target = _target(best, divisor)
            _recount(walk, target - bound)
            continue
        if next_uniform(walk.random, 0) < _ANY_SOURCE:
            source = int(next_uniform(walk.random, 0) * stations)
        tried, gain = _move_from(walk, source, target, target - bound)
        work -= tried
        if gain < 0 or (gain == 0 and walk.load[source] > target):
            for station in range(stations):
                weight = walk.weight[station] * (_GROWTH if walk.load[station] > target else _DECAY)
                walk.weight[station] = min(max(weight, _LIGHTEST), _HEAVIEST)
    return best


@inlined
def _target(best: float, divisor: float) -> float:
    return best - divisor * (1 - 1e-6) if divisor > 0 else best * (1 - _TARGET_STEP)


@inlined
def _recount(walk: Walk, budget: float) -> None:
    walk.load[:] = 0.0
    walk.size[:] = 0
    for user, station in enumerate(walk.assignment):
        walk.load[station] += walk.time[user, station]
        if station != walk.options[user, 0] or walk.reduced_cost[user, 1] <= budget:
            walk.members[station, walk.size[station]] = user
            walk.size[station] += 1


@inlined
def _cost(walk: Walk, station: int, change: float, target: float) -> float:
    """What it costs to change a station's load."""
    excess = walk.load[station] - target
    overload = max(excess + change, 0.0) - max(excess, 0.0)
    return float(walk.prices[station] * (change + walk.weight[station] * overload))


@inlined
def _move_from(walk: Walk, source: int, target: float, budget: float) -> tuple[int, float]:
    """Make the best move that starts at `source`. Returns the moves tried and the gain."""
    turn, time, count = walk.turn[0], walk.time, walk.size[source]
    forced = walk.load[source] > target and next_uniform(walk.random, 0) < _FORCED
    least = np.inf if forced else -1e-12
    mover = via = ejected = end = -1
    tried, place = 1, int(next_uniform(walk.random, 0) * count)
    for _ in range(count):
        place = place + 1 if place + 1 < count else 0
        user = walk.members[source, place]
        if walk.frozen_until[user] > turn:
            continue
        out = time[user, source]
        leaving = _cost(walk, source, -out, target)
        for rank in range(walk.options.shape[1]):
            middle = walk.options[user, rank]
            if walk.reduced_cost[user, rank] > budget:
                break
            if middle == source:
                continue
            tried += 1
            into = time[user, middle]
            cost = leaving + _cost(walk, middle, into, target)
            if cost < least and walk.room[middle] > 0:
                least, mover, via, ejected = cost, user, middle, -1
            if walk.load[middle] + into <= target and walk.room[middle] > 0:
                continue
            for other_place in range(walk.size[middle]):
                other = walk.members[middle, other_place]
                if walk.frozen_until[other] > turn:
                    continue
                tried += 1
                passing = _cost(walk, middle, into - time[other, middle], target)
                first = walk.options[other, 0]
                at_best = leaving + passing + walk.prices[first] * time[other, first]
                for other_rank in range(walk.options.shape[1]):
                    extra = walk.reduced_cost[other, other_rank]
                    last = walk.options[other, other_rank]
                    if extra > budget or at_best + extra >= least:
                        break
                    if last == middle:
                        continue
                    tried += 1
                    if last == source:
                        cost = passing + _cost(walk, source, time[other, source] - out, target)
                    else:
                        cost = leaving + passing + _cost(walk, last, time[other, last], target)
                    if cost < least and (last == source or walk.room[last] > 0):
                        least, mover, via, ejected, end = cost, user, middle, other, last
        if tried > (_ENOUGH if least < 0 else _TOO_MANY):
            break
    if mover < 0:
        return tried, 0.0
    _shift(walk, mover, via)
    if ejected >= 0:
        _shift(walk, ejected, end)
    return tried, -least


@inlined
def _shift(walk: Walk, user: int, to: int) -> None:
    origin, place = walk.assignment[user], 0
    while walk.members[origin, place] != user:
        place += 1
    walk.size[origin] -= 1
    walk.members[origin, place] = walk.members[origin, walk.size[origin]]
    walk.members[to, walk.size[to]] = user
    walk.size[to] += 1
    walk.load[origin] -= walk.time[user, origin]
    walk.load[to] += walk.time[user, to]
    walk.room[origin] += 1
    walk.room[to] -= 1
    walk.assignment[user] = to
    tenure = _LEAST_TENURE + (_MOST_TENURE - _LEAST_TENURE) * next_uniform(walk.random, 0)
    walk.frozen_until[user] = walk.turn[0] + int(tenure)
