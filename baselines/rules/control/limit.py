"""Keeping a service limit on days that are yet to be played."""

import math

from femto_gym.arrays import Floats

_JUDGED_DAYS = 100


def sure_share(on_time: Floats) -> float:
    """From some days' shares of files on time, one that 100 other days very likely reach.

    It is the mean, less two standard errors of the difference between the two means.
    """
    return float(
        on_time.mean() - 2 * on_time.std() * math.sqrt(1 / len(on_time) + 1 / _JUDGED_DAYS)
    )


def within_limit(energy: float, share: float, limit: float) -> float:
    """A cost by which all that keeps the limit comes first, and then all else by its miss."""
    return energy if share >= limit else 1e12 * (1 + limit - share)
