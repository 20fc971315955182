"""Lower bounds that need no solver."""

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
