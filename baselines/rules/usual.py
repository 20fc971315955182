"""The simple rules that papers on association compare with."""

import numpy as np

from baselines.solving.in_order import cheapest_with_room
from femto_gym.errors import InputError
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.radio import Radio
from femto_gym.scenarios.hexagons import offsets


def max_sinr(instance: Instance) -> Assignment:
    """Send each user in turn to its station with room that has the highest SINR."""
    if instance.rx_power_dbm is None:
        raise InputError(
            "the method max-sinr needs received powers, and the instance has no rx_power_dbm; "
            "use a scenario, --rx-power or --stations"
        )
    sinr = (instance.radio or Radio()).sinr(instance.rx_power_dbm, instance.carrier)
    return cheapest_with_room(np.where(instance.permitted, -sinr, np.inf), instance.quota)


def nearest(instance: Instance) -> Assignment:
    """Send each user in turn to its nearest station with room. On a tie, the faster link wins."""
    if instance.station_xy is None or instance.user_xy is None:
        raise InputError(
            "the method nearest needs positions, and the instance lacks station_xy or user_xy; "
            "use a scenario or --stations"
        )
    wrap_xy = np.empty((0, 2)) if instance.wrap_xy is None else instance.wrap_xy
    distance = offsets(instance.station_xy[None], instance.user_xy[None], wrap_xy)[2, 0]
    rank = np.lexsort((instance.service_time, distance), axis=0).argsort(axis=0)
    return cheapest_with_room(np.where(instance.permitted, rank, np.inf), instance.quota)


def least_loaded(instance: Instance) -> Assignment:
    """Send each user in turn to its station with the fewest users. The faster link wins a tie."""
    assignment, users = np.full(instance.n_users, -1), np.zeros(instance.n_stations)
    quota = np.inf if instance.quota is None else instance.quota
    for user, time in enumerate(instance.service_time.T):
        if (stations := np.flatnonzero((time < np.inf) & (users < quota))).size:
            assignment[user] = stations[np.lexsort((time[stations], users[stations]))[0]]
            users[assignment[user]] += 1
    return assignment


def deferred_acceptance(instance: Instance) -> Assignment:
    """Gale and Shapley's matching, in which users and stations both prefer the faster link.

    In each round, every user proposes to its best station that has not turned it down. A station
    keeps its best proposals, up to its quota.
    """
    rate, users = instance.rate_bps, np.arange(instance.n_users)
    while True:
        proposed: Assignment = np.where(rate.any(axis=0), rate.argmax(axis=0), -1)
        if instance.quota is None:
            return proposed
        order = np.lexsort((-rate[proposed, users], proposed))
        stations = proposed[order]
        place = users - stations.searchsorted(stations)
        turned_down = order[(stations >= 0) & (place >= instance.quota[stations])]
        if not turned_down.size:
            return proposed
        rate[proposed[turned_down], turned_down] = 0.0
