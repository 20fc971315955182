"""Algorithm 2."""

import heapq

import numpy as np

from baselines.paper.lists import holding_all, with_macro, within_ratio
from femto_gym.problem.instance import Assignment, Instance


def greedy(instance: Instance, *, gamma: float = 5.0) -> Assignment:
    """Let the least loaded station take its fastest waiting user, until it is full or none waits.

    `gamma` is Γ of eq. (11): a user lists the macro, and stations within Γ times its best time.
    """
    listed = holding_all(instance, with_macro(instance, within_ratio(instance, "gamma", gamma)))
    queues = []  # per station, its listed users with their times, fastest first
    for time, on_list in zip(instance.service_time, listed, strict=True):
        users = np.flatnonzero(on_list)
        users = users[time[users].argsort(kind="stable")]
        queues.append(zip(users.tolist(), time[users].tolist(), strict=True))

    assignment = [-1] * instance.n_users
    room = [np.inf] * instance.n_stations if instance.quota is None else instance.quota.tolist()
    by_load = [(0.0, station) for station in range(instance.n_stations) if room[station] > 0]
    while by_load:
        load, station = heapq.heappop(by_load)
        for user, service_time in queues[station]:
            if assignment[user] < 0:
                assignment[user] = station
                room[station] -= 1
                if room[station] > 0:
                    heapq.heappush(by_load, (load + service_time, station))
                break
    return np.array(assignment, np.int64)
