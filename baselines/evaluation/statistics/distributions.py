"""The distribution of a figure over all users or files. Episodes pool as histograms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from femto_gym.arrays import Floats

_BINS_PER_DECADE = 50  # So a quantile is right to about 2%.

SHARES = np.array([0.001, 0.005, *np.arange(1, 100) / 100, 0.995, 0.999])

# The index of the first bin, and the counts from there on. Bin 0 starts at 1.
Histogram = tuple[int, list[int]]


def histogram(values: Floats) -> Histogram:
    """The histogram of positive values, in bins of equal ratio."""
    logs = np.log10(np.clip(values, 1e-15, 1e15))
    bins = np.floor(_BINS_PER_DECADE * logs).astype(np.int64)
    return int(bins.min()), np.bincount(bins - bins.min()).tolist()


def is_histogram(stored: Any) -> bool:
    """Whether a value read from JSON is a histogram."""
    first, counts = stored
    return isinstance(first, int) and all(isinstance(count, int) for count in counts)


def quantiles(histograms: Sequence[Histogram]) -> Floats:
    """The values under which the `SHARES` of all their entries lie."""
    lowest = min(first for first, _ in histograms)
    total = np.zeros(max(first + len(counts) for first, counts in histograms) - lowest)
    for first, counts in histograms:
        total[first - lowest : first - lowest + len(counts)] += counts
    below, wanted = total.cumsum(), SHARES * total.sum()
    place = below.searchsorted(wanted)
    edge = lowest + place + 1 - (below[place] - wanted) / total[place]
    values: Floats = 10 ** (edge / _BINS_PER_DECADE)
    return values
