"""The claims of the paper's Section VI, each with a test on the simulated rows."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines.evaluation.statistics.intervals import middle, resampled_means
from femto_gym.arrays import Floats

SF, ROUNDING, GREEDY = "sequential-fixing", "rounding", "greedy"
RANDOMIZED, SELFISH, LP = "randomized", "selfish", "LP bound"
PROPOSED = (SF, ROUNDING, GREEDY, RANDOMIZED)
ALL = (*PROPOSED, SELFISH)

HOLDS, UNCLEAR, FAILS = "holds", "unclear", "fails"
_CLOSE = 0.1  # what we take "close" to mean

Verdict = tuple[str, str]  # one of those three, and the evidence


class Data:
    """The rows, seen from one access mode. Each test returns a verdict and its evidence.

    A test holds or fails if its whole 95% bootstrap interval says so, and is unclear otherwise.
    """

    def __init__(self, rows: pd.DataFrame, access: str, seed: int) -> None:
        self._access, self._seed = access, seed
        point = ["access", "method", "n_users"]
        deviation = (rows["makespan"] - rows.groupby(point)["makespan"].transform("mean")).abs()
        self._table = rows.assign(deviation=deviation).set_index([*point, "run"]).sort_index()
        self.sizes = sorted(set(rows["n_users"]))

    def _means(self, column: str, method: str, sizes: Sequence[int], access: str = "") -> Floats:
        """The mean over these sizes, followed by its bootstrap resamples."""
        by_run = self._table[column].loc[access or self._access].loc[method].unstack()
        values = by_run.loc[list(sizes)].mean().to_numpy(float)
        return np.append(values.mean(), resampled_means(values, self._seed))

    def ratio(
        self,
        column: str,
        methods: Sequence[str],
        others: Sequence[str],
        low: float = 0.0,
        high: float = 1.0,
        sizes: Sequence[int] | None = None,
    ) -> Verdict:
        """Each method's mean over each other's lies from `low` to `high`: by default, is lower."""
        sizes = sizes or self.sizes
        means = {name: self._means(column, name, sizes) for name in {*methods, *others}}
        ratios = {f"{a} / {b}": means[a] / means[b] for a in methods for b in others if a != b}
        return _judge(ratios, low, high)

    def growth(self, column: str, methods: Sequence[str], low: float, high: float) -> Verdict:
        """Each mean at the most users over that at the fewest lies from `low` to `high`."""
        fewest, most = self.sizes[0], self.sizes[-1]
        ratios = {
            f"{name} at {most} / at {fewest}": self._means(column, name, [most])
            / self._means(column, name, [fewest])
            for name in methods
        }
        return _judge(ratios, low, high)

    def against_open(self, column: str, methods: Sequence[str], low: float, high: float) -> Verdict:
        """Each method's mean over its mean under open access lies from `low` to `high`."""
        ratios = {
            f"{name}, closed / open": self._means(column, name, self.sizes)
            / self._means(column, name, self.sizes, "open")
            for name in methods
        }
        return _judge(ratios, low, high)


def _judge(ratios: dict[str, Floats], low: float, high: float) -> Verdict:
    """The verdict on the ratio that is worst for the claim."""
    verdicts = []
    for name, ratio in ratios.items():
        bottom, top = middle(ratio[1:])
        verdict = HOLDS if low <= bottom and top <= high else UNCLEAR
        if top < low or bottom > high:
            verdict = FAILS
        margin = min(ratio[0] - low if low else np.inf, high - ratio[0])
        evidence = f"{name} = {ratio[0]:.3f} ({bottom:.3f} to {top:.3f})"
        verdicts.append(((FAILS, UNCLEAR, HOLDS).index(verdict), margin, verdict, evidence))
    return min(verdicts)[2:]


class Claim(NamedTuple):
    """A statement in our words, and its test on the rows of its access mode."""

    access: str
    text: str
    test: Callable[[Data], Verdict]
    timing: bool


_T, _W, _J, _S = "makespan", "mean_latency", "fairness", "seconds"
_Tests = dict[str, Callable[[Data], Verdict]]

_OPEN: _Tests = {
    "Makespan grows with the users": lambda d: d.growth(_T, ALL, 1, np.inf),
    "Sequential fixing has the least makespan": lambda d: d.ratio(_T, [SF], ALL),
    "Rounding is slightly ahead of greedy": lambda d: d.ratio(_T, [ROUNDING], [GREEDY], 1 - _CLOSE),
    "Rounding and greedy beat randomized and selfish": lambda d: d.ratio(
        _T, [ROUNDING, GREEDY], [RANDOMIZED, SELFISH]
    ),
    "Beyond 50 users all four beat selfish": lambda d: d.ratio(
        _T, PROPOSED, [SELFISH], sizes=[n for n in d.sizes if n > 50]
    ),
    "At 80 users rounding is almost 50% (40% or more) below selfish": lambda d: d.ratio(
        _T, [ROUNDING], [SELFISH], high=0.6, sizes=d.sizes[-1:]
    ),
    "Waiting time grows with the users": lambda d: d.growth(_W, ALL, 1, np.inf),
    "Greedy waits within 10% of sequential fixing": lambda d: d.ratio(
        _W, [GREEDY], [SF], 1 - _CLOSE, 1 + _CLOSE
    ),
    "Rounding in random order waits longest": lambda d: d.ratio(_W, ALL, [ROUNDING]),
    "It waits almost twice (1.7 times or more) as long as greedy": lambda d: d.ratio(
        _W, [ROUNDING], [GREEDY], 1.7, np.inf
    ),
    "Fairness falls with the users": lambda d: d.growth(_J, ALL, 0, 1),
    "Selfish and randomized are the fairest": lambda d: d.ratio(
        _J, [SF, ROUNDING, GREEDY], [SELFISH, RANDOMIZED]
    ),
}
_OPEN_TIMING: _Tests = {
    "Run time grows with the users": lambda d: d.growth(_S, PROPOSED, 1, np.inf),
    "Selfish runs fastest": lambda d: d.ratio(_S, [SELFISH], ALL),
    "Sequential fixing runs slowest": lambda d: d.ratio(_S, ALL, [SF]),
    "Rounding runs slower than greedy": lambda d: d.ratio(_S, [GREEDY], [ROUNDING]),
}
_CLOSED: _Tests = {
    "Makespan grows with the users": lambda d: d.growth(_T, ALL, 1, np.inf),
    "The four makespans are within 10% of each other": lambda d: d.ratio(
        _T, PROPOSED, PROPOSED, high=1 + _CLOSE
    ),
    "They are within 10% of the LP bound": lambda d: d.ratio(_T, PROPOSED, [LP], high=1 + _CLOSE),
    "All four beat selfish": lambda d: d.ratio(_T, PROPOSED, [SELFISH]),
    "Selfish and rounding, in random order, wait longest": lambda d: d.ratio(
        _W, [SF, GREEDY, RANDOMIZED], [SELFISH, ROUNDING]
    ),
    "Under SPT, rounding and greedy wait at most 10% more than sequential fixing": lambda d: (
        d.ratio("spt_latency", [ROUNDING, GREEDY], [SF], high=1 + _CLOSE)
    ),
    "Randomized is the fairest of the four": lambda d: d.ratio(_J, PROPOSED, [RANDOMIZED]),
    "Randomized is no fairer than selfish": lambda d: d.ratio(_J, [RANDOMIZED], [SELFISH]),
    "Rounding is less fair than those two": lambda d: d.ratio(
        _J, [ROUNDING], [RANDOMIZED, SELFISH]
    ),
    "Intervals are wider than under open access": lambda d: d.against_open(
        "deviation", ALL, 1, np.inf
    ),
}
_CLOSED_TIMING: _Tests = {
    "Methods run faster than under open access": lambda d: d.against_open(_S, PROPOSED, 0, 1)
}
CLAIMS = [
    Claim(access, text, test, timing)
    for access, both in (("open", (_OPEN, _OPEN_TIMING)), ("closed", (_CLOSED, _CLOSED_TIMING)))
    for timing, tests in zip((False, True), both, strict=True)
    for text, test in tests.items()
]
