"""Least mean latency, exactly and in polynomial time."""

import numpy as np

from baselines.exact.slots import SlotCosts, least_cost
from baselines.solving.clock import Clock
from baselines.solving.solvers import Bounded
from femto_gym.problem.instance import Instance
from femto_gym.schedules import schedule


def optimal_latency(instance: Instance, *, clock: Clock) -> Bounded:
    """A user served k-th from last adds k · t to the total."""
    unit = instance.best_time.max()
    time = instance.service_time / unit
    places = np.arange(1, instance.n_users + 2, dtype=np.float64)
    costs = SlotCosts(np.broadcast_to(0.0, time.shape), time, places)
    assignment, bound = least_cost(costs, clock)
    if bound is None:
        return Bounded(assignment, schedule(instance, assignment).mean_latency)
    return Bounded(assignment, bound * unit / instance.n_users)
