"""Lower bounds that need no solver."""

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.problem.instance import Instance


def average_load_bound(instance: Instance) -> float:
    """Lemma 1: the makespan is at least the users' best times spread evenly over the stations."""
    return float(instance.best_time.sum() / instance.n_stations)


def longest_user_bound(instance: Instance) -> float:
    """Lemma 2: the makespan is at least any user's best time."""
    return float(instance.best_time.max())


def price_bound(service_time: Floats, prices: Floats) -> float:
    """Σₙ minₘ λₘ·t[m,n] / Σₘ λₘ: the makespan is at least this, for any positive prices λ.

    Equal prices give Lemma 1. The best prices give the value of LP (8).
    """
    return float((prices[:, None] * service_time).min(axis=0).sum() / prices.sum())


def quick_bound(instance: Instance, objective: str) -> float:
    """A quick bound on either objective.

    For latency it is the optimum if every station served every user in that user's best time.
    """
    if objective == "makespan":
        return max(average_load_bound(instance), longest_user_bound(instance))
    place_from_last = np.arange(instance.n_users) // instance.n_stations + 1
    return float((np.sort(instance.best_time)[::-1] * place_from_last).mean())
