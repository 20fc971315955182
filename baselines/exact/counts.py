"""The best sum of utilities, by a search over the stations' numbers of users.

A user's utility depends only on its station and on that station's count of users. Given the counts,
the rest is an assignment problem.

Let each user have a price. A station with the count k then earns what its best k users bring beyond
their prices. No assignment beats the sum of the prices and of the stations' best earnings. That
bound points to good counts, and rules out most others.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from baselines.solving.clock import Clock
from baselines.solving.solvers import PROOF_TOLERANCE
from femto_gym.arrays import Floats, Ints
from femto_gym.problem.instance import Assignment

_ROUNDS = 80  # of the prices, per unit of effort
_ROUNDS_PER_GUESS = 4
_MOMENTUM, _PATIENCE, _SHRINK = 0.6, 4, 0.6
_TRIES = 60  # assignment problems of a climb, per unit of effort
_KEPT_BOUNDS = 32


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
        allowed = np.isfinite(utility)
        self._whole = all((each == each.round()).all() for each in (refusal, utility))
        self.station, self.count = np.nonzero(allowed.any(axis=2))
        self.prices = np.maximum(self._utilities(start), refusal)
        self._bounds: list[tuple[float, Floats]] = []  # the prices' sum, and the earnings
        self._tried: dict[bytes, float] = {}

    @property
    def cutoff(self) -> float:
        """The least sum that would count as better."""
        step = 1 - 1e-6 if self._whole else PROOF_TOLERANCE / 2 * abs(self.total)
        return max(self.total + step, self._least - 1e-6)

    @property
    def is_settled(self) -> bool:
        """Whether nothing better is left."""
        return self.bound <= self.cutoff

    @property
    def upper_bound(self) -> float:
        """No assignment has a greater sum."""
        most = max(self.bound, self.cutoff)
        return float(np.floor(most + 1e-7) if self._whole else most)

    def run(self, effort: float, rng: np.random.Generator, clock: Clock) -> None:
        """Lower the bound, and then move users between the best counts that it has led to."""
        self._descend(round(_ROUNDS * effort) + 1, rng, clock)
        self._climb(round(_TRIES * effort), clock)

    def try_counts(self, counts: Ints) -> float:
        """The best sum with these counts, which is kept if it is the best so far."""
        if (key := counts.tobytes()) not in self._tried:
            stations = np.repeat(np.arange(len(counts)), counts)
            slots = np.empty((len(self.best), len(self.best)))
            slots[: len(stations)] = self.utility[stations, counts[stations]]
            slots[len(stations) :] = self.refusal
            try:
                taken, users = linear_sum_assignment(slots, maximize=True)
                self._tried[key] = float(slots[taken, users].sum())
            except ValueError:  # The permitted links cannot give these counts.
                self._tried[key] = -np.inf
            if self._tried[key] > self.total:
                self.best, self.total = np.full(len(users), -1), self._tried[key]
                self.best[users[: len(stations)]] = stations
        return self._tried[key]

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
        counts = self._counts(assignment)[assignment]
        served = self.utility[assignment, counts, np.arange(len(assignment))]
        return np.where(assignment < 0, self.refusal, served)

    def _counts(self, assignment: Assignment) -> Ints:
        return np.bincount(assignment + 1, minlength=len(self.utility) + 1)[1:]

    def _descend(self, rounds: int, rng: np.random.Generator, clock: Clock) -> None:
        """Raise the price of a user whom several stations want, and lower it if none does."""
        stations, n_users = np.arange(len(self.utility)), len(self.best)
        prices = self.prices + 1e-3 * (self.prices.std() + self._whole) * rng.random(n_users)
        direction, pace, stalled = np.zeros(n_users), 1.5, 0
        for done in range(rounds):
            earned, _ = self.earnings(prices)
            counts, most = earned.argmax(axis=1), earned.max(axis=1)
            bound = prices.sum() + most.sum() + 1e-13 * abs(prices).sum()
            self._bounds = [*self._bounds[1 - _KEPT_BOUNDS :], (prices.sum(), earned)]
            stalled += 1
            if bound < self.bound:
                self.bound, self.prices, stalled = bound, prices, 0
            elif stalled % _PATIENCE == 0:
                pace *= _SHRINK
            if done % _ROUNDS_PER_GUESS == 0 and not self.is_settled:
                self.try_counts(self._richest_counts(earned, prices))
            clock.standing = -self.total, -self.bound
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
            step = pace * (bound - max(self.total, self._least - 1)) / max(direction @ direction, 1)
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

    def _climb(self, tries: int, clock: Clock) -> None:
        """Try the neighbours of the best counts that the bounds leave open, the highest first."""
        tries += len(self._tried)
        self._tried.setdefault(self._counts(self.best).tobytes(), self.total)
        seen: set[bytes] = set()
        while not self.is_settled and (left := self._tried.keys() - seen):
            seen.add(key := max(sorted(left), key=self._tried.__getitem__))
            before = self.total
            for counts in self._neighbours(np.frombuffer(key, np.int64)):
                if len(self._tried) >= tries or clock.up():
                    return
                if self.try_counts(counts) > before:
                    break

    def _neighbours(self, counts: Ints) -> Ints:
        """The counts after any number of users has gone from one station to another, or to none."""
        n_stations, n_counts = self.utility.shape[:2]
        held = np.r_[counts, len(self.best) - counts.sum()]
        source, target, moved = np.nonzero(
            (np.arange(1, held.max() + 1) <= held[:, None, None])
            & ~np.eye(len(held), dtype=bool)[:, :, None]
        )
        moved += 1
        earned = np.full((len(self._bounds), len(held), len(self.best) + 1), -np.inf)
        earned[:, :-1, :n_counts] = [each for _, each in self._bounds]
        earned[:, -1, : np.isfinite(self.refusal).sum() + 1] = 0.0
        earned = np.maximum(earned, -1e6 * (abs(self.bound) + abs(self.total) + 1))
        now = earned[:, np.arange(len(held)), held]
        bound = (now.sum(axis=1) + [each for each, _ in self._bounds])[:, None]
        bound = bound + earned[:, source, held[source] - moved] - now[:, source]
        bound = (bound + earned[:, target, held[target] + moved] - now[:, target]).min(axis=0)
        order = (-bound).argsort(kind="stable")[: (bound >= self.cutoff).sum()]
        after, rows = np.tile(held, (len(order), 1)), np.arange(len(order))
        after[rows, source[order]] -= moved[order]
        after[rows, target[order]] += moved[order]
        return after[:, :n_stations]
