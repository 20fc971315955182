"""Branch and bound for the makespan: a proof in milliseconds, where few links are left in doubt.

A node keeps some links of each user. It drops those that no longer fit under the cutoff, moves the
station prices λ a few steps, and ends if Σₙ minₘ λₘ·t[m,n] exceeds the cutoff. Otherwise it drops
the links whose reduced cost would do so, and branches on the largest user that is still free.
"""

from typing import NamedTuple

import numpy as np

from baselines.solving.clock import Clock
from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.problem.instance import Assignment
from femto_gym.problem.prices import find_prices

_MOST_LINKS = 2_000  # Beyond these, or beyond this much work, the MILP's cuts do better.
_MOST_WORK, _WORK_PER_LOOK_AT_THE_CLOCK = 100_000_000, 5_000_000
_STEPS, _LONGEST_STEP = 6, 2.0  # of the prices, per node
_ALL_PLACED, _NO_FIT = -1, -2  # how a node ends


class Tree(NamedTuple):
    """A depth-first search. The links are sorted by user, and a level has a row in each array."""

    station: Ints  # (links,)
    time: Floats  # (links,)
    links: Ints  # (levels, links): those kept, of the users that are free
    n_links: Ints  # (levels,)
    load: Floats  # (levels, stations): of the users that are not
    prices: Floats  # (levels, stations)
    branch: Ints  # (levels,): the link that the next level takes, or -1 if the node is new
    user: Ints  # (links,)
    chosen: Ints  # (users,): stations
    best: Ints  # (users,): the best assignment so far
    demand: Floats  # (stations,): scratch
    depth: Ints  # (1,)
    cutoff: Floats  # (1,)


def branch_and_bound(
    times: Floats, cutoff: float, whole: bool, tolerance: float, clock: Clock
) -> tuple[Assignment | None, bool]:
    """The best assignment that it finds up to `cutoff`, and whether it has ruled out any better.

    Better means by 1 if all times are `whole`, and else by the relative `tolerance`.
    """
    user, station = (np.array(each, np.int64) for each in np.nonzero(np.isfinite(times).T))
    n_stations, n_users = times.shape
    if len(user) > _MOST_LINKS:
        return None, False
    tree = Tree(
        station=station,
        time=times[station, user],
        links=np.tile(np.arange(len(user)), (n_users + 1, 1)),
        n_links=np.full(n_users + 1, len(user)),
        load=np.zeros((n_users + 1, n_stations)),
        prices=np.tile(find_prices(times), (n_users + 1, 1)),
        branch=np.full(n_users + 1, -1),
        user=user,
        chosen=np.zeros(n_users, np.int64),
        best=np.full(n_users, -1),
        demand=np.zeros(n_stations),
        depth=np.zeros(1, np.int64),
        cutoff=np.array([cutoff * (1 + 1e-12)]),
    )
    for _ in range(_MOST_WORK // _WORK_PER_LOOK_AT_THE_CLOCK):
        _descend(tree, 1 - 1e-6 if whole else 0.0, tolerance, _WORK_PER_LOOK_AT_THE_CLOCK)
        if tree.depth[0] < 0 or clock.up():
            break
    return (tree.best if tree.best[0] >= 0 else None), bool(tree.depth[0] < 0)


@kernel
def _descend(tree: Tree, step: float, tolerance: float, work: int) -> None:
    """Each node first takes its branch, and is then looked at again without that link."""
    while work > 0 and tree.depth[0] >= 0:
        level = tree.depth[0]
        work -= _STEPS * (tree.n_links[level] + len(tree.demand))
        link = _narrow(tree, level)
        if link == _NO_FIT:
            tree.depth[0] -= 1
        elif link == _ALL_PLACED:
            peak = _peak(tree, level)
            for user in range(len(tree.best)):
                tree.best[user] = tree.chosen[user]
            tree.cutoff[0] = peak - step if step > 0 else peak * (1 - tolerance)
            tree.depth[0] -= 1
        else:
            tree.branch[level], tree.depth[0] = link, level + 1
            count = 0
            for other in tree.links[level, : tree.n_links[level]]:
                if other == link or tree.user[other] != tree.user[link]:
                    tree.links[level + 1, count], count = other, count + 1
            tree.n_links[level + 1], tree.branch[level + 1] = count, -1
            for station in range(len(tree.demand)):
                tree.load[level + 1, station] = tree.load[level, station]
                tree.prices[level + 1, station] = tree.prices[level, station]


@inlined
def _peak(tree: Tree, level: int) -> float:
    peak = 0.0
    for load in tree.load[level]:
        peak = max(peak, load)
    return peak


@inlined
def _narrow(tree: Tree, level: int) -> int:
    """The link to branch on, or `_ALL_PLACED`, or `_NO_FIT`."""
    links, load, prices = tree.links[level], tree.load[level], tree.prices[level]
    slack, tried = np.inf, tree.branch[level]
    for sweep in range(2):
        if sweep == 1:
            slack = _reprice(tree, level)
        if slack < 0:
            return _NO_FIT
        kept = first = 0
        choice, largest = _ALL_PLACED, -1.0
        while first < tree.n_links[level]:
            user, end, cheapest, start = tree.user[links[first]], first, np.inf, kept
            while end < tree.n_links[level] and tree.user[links[end]] == user:
                cheapest = min(cheapest, prices[tree.station[links[end]]] * tree.time[links[end]])
                end += 1
            favourite, least = -1, np.inf
            for link in links[first:end]:
                cost = prices[tree.station[link]] * tree.time[link]
                fits = load[tree.station[link]] + tree.time[link] <= tree.cutoff[0]
                if fits and cost - cheapest <= slack and link != tried:
                    links[kept], kept = link, kept + 1
                    if cost < least:
                        favourite, least = link, cost
            if kept == start:
                return _NO_FIT
            if kept == start + 1:
                load[tree.station[favourite]] += tree.time[favourite]
                tree.chosen[user], kept = tree.station[favourite], start
            elif least > largest:
                choice, largest = favourite, least
            first = end
        tree.n_links[level] = kept
    return _NO_FIT if _peak(tree, level) > tree.cutoff[0] else choice


@inlined
def _reprice(tree: Tree, level: int) -> float:
    """Raise the prices of overloaded stations. Returns the cutoff less the bound."""
    links, prices, demand = tree.links[level], tree.prices[level], tree.demand
    cutoff, slack = tree.cutoff[0], 0.0
    for done in range(_STEPS):
        for station in range(len(demand)):
            demand[station] = tree.load[level, station]
        first = 0
        while first < tree.n_links[level]:
            user, favourite, least = tree.user[links[first]], links[first], np.inf
            while first < tree.n_links[level] and tree.user[links[first]] == user:
                cost = prices[tree.station[links[first]]] * tree.time[links[first]]
                if cost < least:
                    favourite, least = links[first], cost
                first += 1
            demand[tree.station[favourite]] += tree.time[favourite]
        slack = spread = total = 0.0
        for station in range(len(demand)):
            slack += prices[station] * (cutoff - demand[station])
            total += prices[station]
        if slack < 0 or done == _STEPS - 1:
            break
        mean = cutoff - slack / total
        for station in range(len(demand)):
            spread += prices[station] * (demand[station] - mean) ** 2
        if spread == 0:
            break
        # Polyak's step, towards prices that would end the node.
        rate = min(slack / spread, _LONGEST_STEP / cutoff) / (1 + done) / total
        for station in range(len(demand)):
            factor = max(1 / total + rate * (demand[station] - mean), 0.5 / total)
            prices[station] = max(prices[station] * factor, 1e-30)
    return slack
