"""The best sum of utilities, by a search over the stations' numbers of users.

A user's utility depends only on its station and on that station's count of users. Given the counts,
the rest is an assignment problem.

Let each user have a price. A station with the count k then earns what its best k users bring beyond
their prices. No assignment beats the sum of the prices and of the stations' best earnings. That
bound points to good counts, and rules out most others.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from baselines.solving.clock import Clock
from baselines.solving.solvers import PROOF_TOLERANCE
from femto_gym.arrays import Floats, Ints
from femto_gym.problem.instance import Assignment

# Tuned on draws of the paper's scenarios.
_ROUNDS = 80  # of the prices, per unit of effort
_FIRST_PACE, _SHRINK, _MOMENTUM = 1.5, 0.6, 0.45
_PATIENCE = 0.1  # After this share of a descent without a lower bound, the pace shrinks.
_USERS_PER_ROUND = 40  # A larger assignment problem waits for more rounds.


class CountSearch:
    """The best assignment so far, and a bound on any other.

    Args:
        utility: (stations, counts from 0, users), with -inf for what is not allowed.
        refusal: (users,): the utility at station -1, or -inf for a user that must be served.
        least: Only a sum of at least this is of interest.

    Attributes:
        total, bound: The sum of `best`, and the most that any sum of interest can be.
        prices: (users,): those that gave the lowest bound.
        station, count: The pairs that have not been ruled out, for counts from 1.
    """

    def __init__(
        self, utility: Floats, refusal: Floats, start: Assignment, least: float = -np.inf
    ) -> None:
        self.utility, self.refusal, self._least = utility, refusal, least
        self.best, self.total, self.bound = start, float(self._utilities(start).sum()), np.inf
        self._ideal = float(np.maximum(utility.max(axis=(0, 1)), refusal).sum())
        self._whole = all((each == each.round()).all() for each in (refusal, utility))
        self.station, self.count = np.nonzero(np.isfinite(utility).any(axis=2))
        self.prices = np.maximum(self._utilities(start), refusal)
        self._tried: set[bytes] = set()

    @property
    def cutoff(self) -> float:
        """The least sum that would count as better."""
        step = max(PROOF_TOLERANCE / 2 * abs(self.total), 1 - 1e-6 if self._whole else 0.0)
        return max(self.total + step, self._least - 1e-6)

    @property
    def is_settled(self) -> bool:
        """Whether nothing better is left."""
        return min(self.bound, self._ideal) <= self.cutoff

    @property
    def upper_bound(self) -> float:
        """No assignment has a greater sum."""
        most = min(max(self.bound, self.cutoff), self._ideal)
        return float(np.floor(most + 1e-7) if self._whole else most)

    def run(self, effort: float, rng: np.random.Generator, clock: Clock) -> None:
        """Descend from the best prices again and again, each time twice as slowly."""
        left, rounds = math.ceil(_ROUNDS * effort), _ROUNDS
        while left > 0 and not self.is_settled:
            self._descend(min(rounds, left), rng, clock)
            left, rounds = 0 if clock.up() else left - rounds, 2 * rounds

    def try_counts(self, counts: Ints) -> None:
        """Find the best assignment with these counts, and keep it if it is the best so far."""
        if counts.tobytes() in self._tried:
            return
        self._tried.add(counts.tobytes())
        stations = np.repeat(np.arange(len(counts)), counts)
        refusals = np.tile(self.refusal, (len(self.best) - len(stations), 1))
        slots = np.vstack([self.utility[stations, counts[stations]], refusals])
        try:
            # The prices change no choice. They spare the solver most of its work.
            taken, users = linear_sum_assignment(self.prices - slots)
        except ValueError:  # The permitted links cannot give these counts.
            return
        if (total := float(slots[taken, users].sum())) > self.total:
            self.best, self.total = np.full(len(users), -1), total
            self.best[users[: len(stations)]] = stations

    def earnings(self, prices: Floats) -> tuple[Floats, Floats]:
        """What each station earns with each count, and each open pair's gains in falling order."""
        losses = prices - self.utility[self.station, self.count]
        losses.sort(axis=1)
        earned = np.full(self.utility.shape[:2], -np.inf)
        earned[:, 0] = 0.0
        earned[self.station, self.count] = -losses.sum(
            axis=1, where=np.arange(len(prices)) < self.count[:, None]
        )
        return earned, -losses

    def _utilities(self, assignment: Assignment) -> Floats:
        counts = np.where(assignment < 0, 0, np.bincount(assignment + 1)[assignment + 1])
        served = self.utility[assignment, counts, np.arange(len(assignment))]
        return np.where(assignment < 0, self.refusal, served)

    def _descend(self, rounds: int, rng: np.random.Generator, clock: Clock) -> None:
        """Raise the price of a user whom several stations want, and lower it if none does."""
        stations, n_users = np.arange(len(self.utility)), len(self.best)
        prices = self.prices + 1e-3 * (self.prices.std() + self._whole) * rng.random(n_users)
        direction, pace, stalled = np.zeros(n_users), _FIRST_PACE, 0
        for done in range(rounds):
            earned, _ = self.earnings(prices)
            counts, most = earned.argmax(axis=1), earned.max(axis=1)
            bound = prices.sum() + most.sum() + 1e-13 * abs(prices).sum()
            stalled += 1
            if bound < self.bound:
                self.bound, self.prices, stalled = bound, prices, 0
            elif stalled % math.ceil(_PATIENCE * rounds) == 0:
                pace *= _SHRINK
            if done % (2 + n_users // _USERS_PER_ROUND) == 0 and not self.is_settled:
                self.try_counts(self._richest_counts(earned, prices))
            clock.standing = -self.total, -self.upper_bound
            if self.is_settled or clock.up():
                return
            kept = (most[:, None] - earned)[self.station, self.count] <= bound - self.cutoff
            self.station, self.count = self.station[kept], self.count[kept]

            ranked = (prices - self.utility[stations, counts]).argsort(axis=1)
            wanted = np.bincount(ranked[np.arange(n_users) < counts[:, None]], minlength=n_users)
            excess = np.where(prices > self.refusal, wanted - 1, np.maximum(wanted - 1, 0))
            if not excess.any():
                self.try_counts(counts)
                return
            direction = excess + _MOMENTUM * direction
            gap = self.bound - max(self.total, self._least - 1)  # for Polyak's step
            step = pace * gap / max(direction @ direction, excess @ excess)
            prices = np.maximum(prices + step * direction, self.refusal)

    def _richest_counts(self, earned: Floats, prices: Floats) -> Ints:
        """The counts that earn most, among those that add up to the users that are not refused."""
        n_users, choices = len(prices), []
        most = np.r_[0.0, -np.sort(prices - self.refusal).cumsum(), -np.inf]  # by users so far
        before = np.maximum(np.arange(n_users + 1)[:, None] - np.arange(earned.shape[1]), -1)
        for own in earned:
            sums = most[before] + own
            choices.append(sums.argmax(axis=1))
            most[:-1] = sums.max(axis=1)
        counts = np.zeros(len(earned), np.int64)
        for station in reversed(range(len(earned))):
            counts[station] = choices[station][n_users - counts.sum()]
        return counts
