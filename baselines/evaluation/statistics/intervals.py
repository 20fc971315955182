"""95% intervals of a mean over problems and training seeds."""

import math

import numpy as np
from scipy.special import stdtrit

from femto_gym.arrays import Floats

_RESAMPLES = 2000


def resampled_means(values: Floats, seed: int = 0) -> Floats:
    """Bootstrap means over the problems. The draws depend on the seed alone, so they pair."""
    count = len(values)
    draws = np.random.default_rng([seed, 0]).multinomial(count, [1 / count] * count, _RESAMPLES)
    means: Floats = draws @ values / count
    return means


def middle(resamples: Floats) -> tuple[float, float]:
    """The ends of the middle 95% of some resamples."""
    low, high = np.percentile(resamples, [2.5, 97.5])
    return float(low), float(high)


def interval(values: Floats, minus: Floats | None = None, seed: int = 0) -> tuple[float, float]:
    """The 95% interval of the mean of (seeds, problems), less that of `minus` if given.

    With one seed it is the bootstrap's over the problems. A bootstrap over a few seeds is far too
    narrow. So with more, the problems and each method's seeds get Student's half width, each with
    its own degrees of freedom, and the squares of those add up (Banerjee's interval).
    """
    methods = [np.atleast_2d(values), *([] if minus is None else [-np.atleast_2d(minus)])]
    by_problem = np.sum([each.mean(axis=0) for each in methods], axis=0)
    if all(len(each) == 1 for each in methods):
        return middle(resampled_means(by_problem, seed))
    half = math.hypot(*map(_half_width, [by_problem, *(each.mean(axis=1) for each in methods)]))
    return float(by_problem.mean() - half), float(by_problem.mean() + half)


def _half_width(sample: Floats) -> float:
    if (count := len(sample)) == 1:
        return 0.0
    return float(stdtrit(count - 1, 0.975) * sample.std(ddof=1) / math.sqrt(count))
