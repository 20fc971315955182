"""The lowest yardstick."""

import numpy as np

from baselines.solving.seeding import instance_rng
from femto_gym.problem.instance import Assignment, Instance


def random(instance: Instance, *, seed: int = 0) -> Assignment:
    """Send every user to one of its permitted stations, each as likely as the next."""
    draws = instance_rng(instance, seed).random(instance.service_time.shape)
    assignment: Assignment = np.where(instance.permitted, draws, -1.0).argmax(axis=0)
    return assignment
