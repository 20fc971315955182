"""Least mean latency, exactly and in polynomial time."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from baselines.bounded import Bounded
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.schedule import schedule


def proven_latency(instance: Instance) -> Bounded:
    """The optimal assignment, which is its own lower bound."""
    assignment = optimal_latency(instance)
    return Bounded(assignment, schedule(instance, assignment).mean_latency)


def optimal_latency(instance: Instance) -> Assignment:
    """Assign users to slots (station, k), where being k-th from last adds k·t to the total.

    Each station starts with a few more slots than users who like it best, and gets more only if
    they all fill. An empty slot has dual price 0, and a station's further slots cost every user
    more than it does. So once each station has an empty slot, no missing slot can help.
    """
    time = instance.service_time / instance.best_time.max()
    most = instance.permitted.sum(axis=1)
    fans = np.bincount(time.argmin(axis=0), minlength=instance.n_stations)
    slots = np.minimum(np.maximum(fans, instance.n_users // instance.n_stations) + 3, most)
    while True:
        station = np.repeat(np.arange(instance.n_stations), slots)
        place_from_last = np.concatenate([np.arange(1, count + 1) for count in slots])
        cost = time.T[:, station]
        cost *= place_from_last
        assignment: Assignment = station[linear_sum_assignment(cost)[1]]
        full = (np.bincount(assignment, minlength=instance.n_stations) == slots) & (slots < most)
        if not full.any():
            return assignment
        slots = np.minimum(slots + full * (slots // 2 + 1), most)
