"""`search` for an objective of which nothing is known but its value."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from baselines.exact.makespan_search import quick_search
from baselines.exact.slots import optimal_latency, optimal_proportional_fair
from baselines.solving.clock import Clock
from baselines.solving.seeding import instance_rng
from baselines.solving.solvers import Bounded
from femto_gym.objectives import ObjectiveLike, as_objective
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.limits import seating

_VALUES_PER_LINK, _LEAST_VALUES = 8, 1000  # per unit of effort
_OPTIONS = 8  # stations that a user considers, besides one at random

Move = list[tuple[int, int]]  # users, and their new stations


def search(
    instance: Instance,
    *,
    objective: ObjectiveLike,
    seed: int = 0,
    clock: Clock,
    effort: float = 1.0,
) -> Bounded:
    """Start from the best answer to a known objective, then move users alone and in pairs.

    A tiny instance is tried in full, which proves the answer.
    """
    goal, rng, users = as_objective(objective), instance_rng(instance, seed), instance.n_users
    time, ranked = instance.service_time, instance.service_time.argsort(axis=0, kind="stable").T
    options = [ranked[user, :count] for user, count in enumerate(instance.permitted.sum(axis=0))]
    links = sum(min(len(own), _OPTIONS) for own in options)
    budget = effort * max(_VALUES_PER_LINK * links, _LEAST_VALUES)

    def rank(assignment: Assignment) -> tuple[float, float]:
        """Ties go to less service time, which leads across the plateaus of a maximum."""
        if (
            instance.quota is not None
            and (np.bincount(assignment, minlength=len(time)) > instance.quota).any()
        ):
            return math.inf, math.inf
        return goal.checked_value(instance, assignment), time[assignment, np.arange(users)].sum()

    tiny = sum(math.log(len(own)) for own in options) <= math.log(budget)
    starts = map(np.array, itertools.product(*options)) if tiny else _known_answers(instance, clock)
    best = ranked[:, 0] if instance.quota is None else seating(instance.permitted, instance.quota)
    best_rank = rank(best)
    for start in starts:
        if (found := rank(start)) < best_rank:
            best, best_rank = start, found
        if clock.up():
            return Bounded(best)
    if tiny:
        return Bounded(best, best_rank[0])

    floor, current, current_rank = goal.bound(instance), best.copy(), best_rank
    while True:
        stuck = True
        for move in _moves(current, options, rng):
            if (budget := budget - 1) < 0 or best_rank[0] <= floor or clock.up():
                return Bounded(best)
            tried = current.copy()
            for user, station in move:
                tried[user] = station
            if (found := rank(tried)) < current_rank:
                current[:], current_rank, stuck = tried, found, False
            if found < best_rank:
                best, best_rank, clock.standing = tried, found, (found[0], floor)
        if stuck:
            current = best.copy()
            for user in rng.integers(users, size=3):
                current[user] = _likely(options[user], rng)
            current_rank, budget = rank(current), budget - 1
            if current_rank[0] == math.inf:
                current, current_rank = best.copy(), best_rank


def _known_answers(instance: Instance, clock: Clock) -> Iterator[Assignment]:
    yield optimal_latency(instance, clock=clock.share(0.25)).assignment
    yield optimal_proportional_fair(instance, clock=clock.share(0.25)).assignment
    yield quick_search(instance, clock=clock.share(0.25)).assignment


def _moves(
    current: Assignment, options: list[Assignment], rng: np.random.Generator
) -> Iterator[Move]:
    """Every user to each of its options, and then pairs in which one makes way for the other."""
    order = rng.permutation(len(current)).tolist()
    for user in order:
        own = options[user]
        for station in (*own[:_OPTIONS], *rng.permutation(own[_OPTIONS:])[:1]):
            if station != current[user]:
                yield [(user, station)]
    for user in order * 3:
        others = options[user][options[user] != current[user]]
        if others.size and (there := np.flatnonzero(current == (to := _likely(others, rng)))).size:
            other = int(there[rng.integers(there.size)])
            if (ways := options[other][options[other] != to]).size:
                swap = current[user] in ways and rng.random() < 0.4
                yield [(user, to), (other, current[user] if swap else _likely(ways, rng))]


def _likely(stations: Assignment, rng: np.random.Generator) -> int:
    """One of the stations, mostly a fast one."""
    return int(stations[(rng.geometric(0.6) - 1) % len(stations)])
