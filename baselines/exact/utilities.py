"""`search` and `optimal` for a `Utility`: any sum of utilities, and the least rate."""

import numpy as np

from baselines.exact import MOST_TO_PROVE, MOST_TO_SEARCH
from baselines.exact.counts import CountSearch
from baselines.exact.slots import optimal_proportional_fair
from baselines.solving.clock import Clock
from baselines.solving.seeding import instance_rng
from baselines.solving.solvers import Bounded, load
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError
from femto_gym.objectives import ObjectiveLike, Utility, as_objective
from femto_gym.problem.instance import Instance
from femto_gym.problem.limits import seating

_EFFORT_BEFORE_A_PROOF = 3.0


def search(
    instance: Instance,
    objective: ObjectiveLike,
    clock: Clock,
    seed: int = 0,
    effort: float = 1.0,
    served: Bools | None = None,
    prove: bool = False,
) -> Bounded:
    """A search over the counts and, with `prove`, the MILP. It refuses none of the `served`."""
    goal, rng = as_objective(objective), instance_rng(instance, seed)
    assert isinstance(goal, Utility)
    most = np.minimum(
        instance.permitted.sum(axis=1), np.inf if instance.quota is None else instance.quota
    ).astype(np.int64)
    size = instance.service_time.size * int(most.max())
    _check_size(size, goal, must_prove=prove and clock.deadline == np.inf)
    table, prove = _table(instance, goal, most), prove and size <= MOST_TO_PROVE
    refusal = goal.of_refusal(instance)
    if served is not None:
        refusal = np.where(served, -np.inf, refusal)
    if goal.admission:
        start = seating(instance.permitted & np.isinf(refusal), instance.quota)
    else:
        start = optimal_proportional_fair(instance, clock=clock.share(0.5)).assignment

    def best_sum(utility: Floats, prove: bool, least: float = -np.inf) -> CountSearch:
        found = CountSearch(utility, refusal, start, least)
        found.run(effort, rng, clock)
        if prove and not found.is_settled and not clock.up():
            load("baselines.exact.count_programme:settle")(found, clock)
        return found

    if goal.is_sum:
        found = best_sum(table, prove)
        return Bounded(found.best, -found.upper_bound)

    # The least rate is the highest level that every user can reach. Search by halves, then prove.
    levels = np.unique(table[np.isfinite(table)])
    low = levels.searchsorted(-goal.value(instance, start))
    high = bound = levels.searchsorted(table.max(axis=(0, 1)).min())
    while low < (bound if prove else high) and not clock.up():
        level = max((low + high + 1) // 2, low + 1)
        short = np.where(np.isfinite(table), -1.0 * (table < levels[level]), -np.inf)
        found = best_sum(short, low >= high, least=0.0)
        if found.total == 0:
            start, low = found.best, levels.searchsorted(-goal.value(instance, found.best))
        elif found.is_settled:
            high = bound = level - 1
        elif low >= high:
            break
        else:
            high = level - 1
        clock.standing = -levels[low], -levels[bound]
    return Bounded(start, -levels[bound])


def optimal(
    instance: Instance,
    *,
    objective: ObjectiveLike,
    clock: Clock,
    seed: int = 0,
    served: Bools | None = None,
) -> Bounded:
    """A longer search, and a proof."""
    return search(instance, objective, clock, seed, _EFFORT_BEFORE_A_PROOF, served, prove=True)


def _check_size(size: int, goal: Utility, must_prove: bool) -> None:
    """Under a time limit, `optimal` takes what `search` takes, and gives its bound."""
    if size > (limit := MOST_TO_PROVE if must_prove else MOST_TO_SEARCH):
        advice = "use search, or a time_limit" if size <= MOST_TO_SEARCH else "use fewer users"
        raise InputError(
            f"the instance is too large to {'prove' if must_prove else 'search for'} an optimum of "
            f"{goal.name}: stations × users × the most users of a station is {size:,}, and the "
            f"limit is {limit:,}; {advice}"
        )


def _table(instance: Instance, goal: Utility, most: Ints) -> Floats:
    """(stations, counts from 0, users): the utilities, with -inf for what is not allowed."""
    table = np.full((instance.n_stations, most.max() + 1, instance.n_users), -np.inf)
    counts = np.arange(1, most.max() + 1)
    if counts.size:
        table[:, 1:] = goal.table(instance, counts).swapaxes(0, 1)
    table[np.arange(most.max() + 1) > most[:, None]] = -np.inf
    return table
