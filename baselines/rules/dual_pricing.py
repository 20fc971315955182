"""The distributed pricing of Ye et al., "User Association for Load Balancing in Heterogeneous
Cellular Networks" (arXiv:1205.2833), which aims at proportional fairness."""

import numpy as np

from baselines.solving.in_order import cheapest_with_room
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.settings import Count


def dual_pricing(instance: Instance, *, rounds: Count = 200) -> Assignment:
    """Users take the station with the highest ln(rate) − μ, and stations move their prices μ.

    A station supplies K = exp(μ − 1) places, and raises μ by a shrinking step times the demand
    beyond that. The rounds need not settle, so the answer is the fairest of them. A station
    supplies no more than its quota, and in each round the users that it cannot hold move on.
    """
    log_time, users = np.log(instance.service_time), np.arange(instance.n_users)
    crowd = instance.n_users / instance.n_stations
    price = np.full(instance.n_stations, 1 + np.log(crowd))
    most = np.minimum(instance.n_users, np.inf if instance.quota is None else instance.quota)
    best, least = log_time.argmin(axis=0), (np.inf, np.inf)
    for done in range(rounds):
        assignment = (log_time + price[:, None]).argmin(axis=0)
        demand = held = np.bincount(assignment, minlength=instance.n_stations)
        if instance.quota is not None and (demand > most).any():
            assignment = cheapest_with_room(log_time + price[:, None], instance.quota)
            held = np.bincount(assignment[assignment >= 0], minlength=instance.n_stations)
        cost = log_time[assignment, users][assignment >= 0].sum() + held @ np.log(
            np.maximum(held, 1)
        )
        if (-held.sum(), cost) < least:
            best, least = assignment, (-held.sum(), cost)
        supply = np.minimum(np.exp(price - 1), most)
        price += (demand - supply) / np.maximum(supply, np.maximum(demand, 1)) / np.sqrt(1 + done)
    fairest: Assignment = best
    return fairest
