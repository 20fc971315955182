"""The proportionally fair optimum, as a linear assignment (Prasad, Arslan and Rangarajan)."""

import numpy as np

from baselines.exact.slots import SlotCosts, least_cost
from baselines.solving.clock import Clock
from baselines.solving.solvers import Bounded
from femto_gym.objectives.proportional_fair import ProportionalFair
from femto_gym.problem.instance import Instance


def optimal_proportional_fair(instance: Instance, *, clock: Clock) -> Bounded:
    """A station's k-th user adds ln t + k ln k − (k − 1) ln(k − 1) to N · ln(value)."""
    users = np.arange(instance.n_users + 2)
    crowding = np.diff(users * np.log(np.maximum(users, 1)))
    log_time = np.log(instance.service_time)
    costs = SlotCosts(log_time, np.broadcast_to(1.0, log_time.shape), crowding)
    assignment, bound = least_cost(costs, clock)
    if bound is None:
        return Bounded(assignment, ProportionalFair().value(instance, assignment))
    return Bounded(assignment, float(np.exp(bound / instance.n_users)))
