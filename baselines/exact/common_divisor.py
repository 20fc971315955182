"""Finding out whether all times are whole multiples of one unit, which sharpens every bound."""

import math
from fractions import Fraction

import numpy as np

from femto_gym.arrays import Floats

_MOST_PARTS = 10_000  # of the shortest time
# In the longest time. Beyond that, rounding errors would pass for whole numbers.
_MOST_MULTIPLES = 1e7


def common_divisor(service_time: Floats) -> float:
    """The largest unit that divides every finite time to 13 digits, or 0 if there is none."""
    times = service_time[np.isfinite(service_time)]
    ratios = times / times.min()
    parts = 1
    while parts <= _MOST_PARTS and ratios.max() * parts <= _MOST_MULTIPLES:
        multiples = ratios * parts
        off = np.abs(multiples - multiples.round()) > 1e-13 * multiples
        if not off.any():
            return float(times.min() / parts)
        misfit = float(multiples[off].min())
        fraction = Fraction(misfit).limit_denominator(_MOST_PARTS)
        if fraction.denominator == 1 or abs(fraction - misfit) > 1e-13 * misfit:
            break
        parts *= fraction.denominator
    return 0.0


def round_up(bound: float, divisor: float) -> float:
    """A lower bound on the makespan, raised to the next value that a makespan can take."""
    return divisor * math.ceil(bound / divisor * (1 - 1e-9)) if divisor else bound
