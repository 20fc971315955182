"""`Periods`: what happened in each control period of a day so far."""

from typing import NamedTuple

from femto_gym.arrays import Bools, Floats, Ints


class Periods(NamedTuple):
    """P counts the periods that were played, and M the cells."""

    n_periods: int  # of the whole day
    duration: float  # of one, in seconds
    files: Ints  # (P,): arrivals
    latency: Floats  # (P,): the mean of those arrivals that have finished; NaN if none has
    power_w: Floats  # (P, M); the last period's includes the work left at midnight
    asleep: Bools  # (P, M): whether it was told to sleep
    offset_db: Floats  # (P, M); 0 while asleep
    utilisation: Floats  # (P, M)
