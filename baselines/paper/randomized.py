"""The randomized algorithm: Section IV-D and Algorithm 3."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from baselines.paper.lists import holding_all, with_macro
from baselines.solving.in_order import cheapest_with_room
from baselines.solving.seeding import instance_rng
from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.jit import allocating_kernel
from femto_gym.errors import InputError, check_positive
from femto_gym.problem.instance import Assignment, Instance

_FACTOR = 4.0


@dataclass(frozen=True, eq=False)
class RandomizedPlan:
    """What the randomized algorithm tells the users, before they toss their coins.

    Attributes:
        probabilities: (stations, users): p[m,n], proportional to 1/t[m,n] over the user's list.
        expected_load: (stations,), eq. (14), in seconds.
        upper_bound: Eq. (19), a bound on the largest expected load, in seconds.
    """

    probabilities: Floats
    expected_load: Floats
    upper_bound: float

    def sample(self, rng: np.random.Generator) -> Assignment:
        """Let each user draw its station."""
        cumulative = self.probabilities.cumsum(axis=0)
        draw = rng.random(cumulative.shape[1]) * cumulative[-1]
        assignment: Assignment = (cumulative > draw).argmax(axis=0)
        return assignment


def randomized_plan(
    instance: Instance, *, threshold: float | None = None, threshold_factor: float = _FACTOR
) -> RandomizedPlan:
    """Run both phases.

    `threshold` is Λ of eq. (16) in seconds. The paper gives no value, so by default it is
    `threshold_factor` times the median of the users' best times.
    """
    check_positive("threshold_factor", threshold_factor)
    if threshold is None:
        threshold = threshold_factor * float(np.median(instance.best_time))
    elif threshold_factor != _FACTOR:
        raise InputError("give threshold or threshold_factor, and not both")
    elif not isinstance(threshold, Real) or not float(threshold) > 0:
        raise InputError(f"threshold must be a number of seconds above 0, not {threshold!r}")
    time = instance.service_time
    listed = with_macro(instance, time <= threshold)
    _shorten_lists(1 / time, listed)
    listed = holding_all(instance, listed)

    rate = np.where(listed, 1 / time, 0.0)
    expected_time = 1 / rate.sum(axis=0)  # H, eq. (13)
    bound = listed.sum(axis=1).max() / listed.sum(axis=0).min() * time[listed].max()
    return RandomizedPlan(rate * expected_time, (listed * expected_time).sum(axis=1), float(bound))


def randomized(
    instance: Instance,
    *,
    seed: int = 0,
    threshold: float | None = None,
    threshold_factor: float = _FACTOR,
) -> Assignment:
    """Draw each user's station from `randomized_plan`.

    Under quotas the users draw in their order, among the listed stations with room. One whose list
    is full draws among its other stations.
    """
    plan = randomized_plan(instance, threshold=threshold, threshold_factor=threshold_factor)
    rng, time = instance_rng(instance, seed), instance.service_time
    if instance.quota is None:
        return plan.sample(rng)
    # Among any stations, each wins this race with a chance in proportion to 1 / t.
    race = np.log(time * rng.exponential(size=time.shape))
    return cheapest_with_room(np.where(plan.probabilities > 0, race, race + 1e3), instance.quota)


@allocating_kernel
def _shorten_lists(rate: Floats, listed: Bools) -> None:
    """Phase II, in place. Each round costs one pass over the busiest station's users' lists."""
    n_stations, n_users = rate.shape
    lists = np.empty((n_users, n_stations), np.int64)
    length = np.zeros(n_users, np.int64)
    expected_time, load = np.zeros(n_users), np.zeros(n_stations)
    for user in range(n_users):
        total_rate = 0.0
        for station in range(n_stations):
            if listed[station, user]:
                lists[user, length[user]] = station
                length[user] += 1
                total_rate += rate[station, user]
        expected_time[user] = 1 / total_rate
        for place in range(length[user]):
            load[lists[user, place]] += expected_time[user]

    while True:
        busiest, runner_up = 0, 0.0
        for station in range(1, n_stations):
            runner_up = max(runner_up, min(load[station], load[busiest]))
            if load[station] > load[busiest]:
                busiest = station

        dropped, lowest_peak, its_rise = -1, np.inf, 0.0
        for user in range(n_users):
            if not listed[busiest, user] or length[user] == 1:
                continue
            other_rate = other_load = 0.0
            for place in range(length[user]):
                station = lists[user, place]
                if station != busiest:
                    other_rate += rate[station, user]
                    other_load = max(other_load, load[station])
            rise = 1 / other_rate - expected_time[user]  # eq. (18)
            peak = max(load[busiest] - expected_time[user], other_load + rise, runner_up)
            if peak < lowest_peak:
                dropped, lowest_peak, its_rise = user, peak, rise
        if lowest_peak > load[busiest]:
            return

        listed[busiest, dropped] = False
        load[busiest] -= expected_time[dropped]
        expected_time[dropped] += its_rise
        kept = 0
        for place in range(length[dropped]):
            station = lists[dropped, place]
            if station != busiest:
                load[station] += its_rise
                lists[dropped, kept] = station
                kept += 1
        length[dropped] = kept
