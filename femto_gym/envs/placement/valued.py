"""Placing users under an objective without kernels: a user's function, or a `Utility`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.envs.placement.own_model import MORE_USERS, Details, Gains, Outline
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.step import LOOK
from femto_gym.objectives import Utility, as_objective
from femto_gym.problem.instance import Instance, shared_rates
from femto_gym.problem.state import USERS
from femto_gym.tasks.keywords import Placing


def new_placements(
    settings: Placing, count: int, n_stations: int, n_users: int, outline: Outline | None = None
) -> Placements:
    """The kind of `Placements` that the objective needs."""
    objective = as_objective(settings.objective)
    uncompiled = UtilityPlacements if objective.is_utility else FunctionPlacements
    kind = uncompiled if objective.kernels is None else Placements
    return kind(settings, count, n_stations, n_users, outline or Outline())


class ValuedPlacements(Placements, ABC):
    """Finds the cost after each permitted action in Python, before the kernel describes them.

    The empty assignment counts as 0 and is never asked about, so the return is minus the value.
    """

    def _allocate(self) -> None:
        self._values = np.zeros((self.count, self.n_actions))  # if the current user went there

    def _step(self, rows: Ints, actions: Ints) -> None:
        state, costs = self.state, self._costs(rows, actions[rows])
        super()._step(rows, actions)
        state.reward[rows] = (state.cost[rows] - costs) * state.reward_unit[rows]
        state.cost[rows] = costs

    def _costs(self, rows: Ints, actions: Ints) -> Floats:
        return np.where(actions == LOOK, 0.0, self._values[rows, actions])

    def _look(self, rows: Ints, actions: Ints, position: Ints, held: Floats, mask: Bools) -> None:
        """Keep the next user's values, and times that rank as they do."""
        state, cost = self.state, self._costs(rows, actions)
        values = np.where(mask, self._evaluate(rows, actions, position, held, mask), np.inf)
        # The unit is unknown, so a usual rise stands for the user's best time.
        least, best_time = values.min(axis=1), state.time[rows, position].min(axis=1)
        usual = np.maximum(abs(least - cost), abs(least) / (position + 1))
        ranks = 1 + (values - least[:, None]) / np.where(usual, usual, 1.0)[:, None]
        self._values[rows] = values
        state.rise[rows] = (best_time / state.size[rows])[:, None] * ranks

    @abstractmethod
    def _evaluate(
        self, rows: Ints, actions: Ints, position: Ints, held: Floats, mask: Bools
    ) -> Floats:
        """(rows, actions): the cost after the user at `position`, where `mask` permits it."""


class FunctionPlacements(ValuedPlacements):
    """Asks the objective for its `value` at each permitted station."""

    def _allocate(self) -> None:
        super()._allocate()
        self._instances = np.full(self.count, None, object)

    def _prepare(
        self, rows: Ints, details: Details, instance: Callable[[int], Instance] | None
    ) -> None:
        for row in rows[self.state.size[rows] > 0].tolist():
            times = self.service_times(slice(row, row + 1))[0]
            played = Instance(times[:, self.present(row)]) if instance is None else instance(row)
            free = played if played.quota is None else played.unchecked(quota=None)
            selfish = self.objective.checked_value(free, played.service_time.argmin(axis=0))
            self._instances[row], self.scale[row] = played, abs(selfish) or 1.0

    def load_users(self, row: int, instance: Instance, later: slice) -> None:
        super().load_users(row, instance, later)
        self._instances[row] = instance

    def _evaluate(
        self, rows: Ints, actions: Ints, position: Ints, held: Floats, mask: Bools
    ) -> Floats:
        values = np.zeros(mask.shape)
        for index, (row, placed) in enumerate(zip(rows.tolist(), position.tolist(), strict=True)):
            users = self.present(row).searchsorted(self.order[row, : placed + 1])
            assignment, played = np.full(self.state.size[row], -1), self._instances[row]
            assignment[users[:-1]] = self.state.chosen[row, :placed]
            for station in np.flatnonzero(mask[index]).tolist():
                assignment[users[-1]] = station
                values[index, station] = self.objective.checked_value(played, assignment)
        return values


class UtilityPlacements(ValuedPlacements):
    """Calls the utility twice a step, for all rows at once.

    One call is for the users of the station that has just grown, and one for the next user.
    """

    objective: Utility

    def _allocate(self) -> None:
        super()._allocate()
        count, stations, steps = self.count, self.n_stations, len(MORE_USERS)
        # The utility of each station's users, as they are and with each of `MORE_USERS`.
        self._totals = np.zeros((count, 1 + steps, stations))
        self._gains = np.zeros((count, steps, self.n_actions))  # the current user's, likewise
        self._sizes = np.zeros(count)  # the sum of the sizes of the users' best gains when alone
        self._backhaul = np.full((count, stations), np.inf)

    def _prepare(
        self, rows: Ints, details: Details, instance: Callable[[int], Instance] | None
    ) -> None:
        backhaul = getattr(details.radio, "backhaul_bps", None)
        self._backhaul[rows] = np.inf if backhaul is None else backhaul
        self._totals[rows], self._sizes[rows] = 0.0 if self.objective.is_sum else np.inf, 0.0
        time, size = self.state.time[rows], self.state.size[rows]
        index, position = np.nonzero(np.arange(self.n_users) < size[:, None])
        crowd = np.ceil(size[index] / self.n_stations)
        counts, fastest = np.array([np.ones(len(index)), crowd]), time.argmin(axis=2)
        sizes = abs(self._utilities(rows[index], position, fastest[index, position], counts))
        scale = np.bincount(index, sizes.mean(axis=0), len(rows))
        scale = scale if self.objective.is_sum else scale / np.maximum(size, 1)
        self.scale[rows] = np.where(scale > 0, scale, 1.0)

    def _utilities(self, rows: Ints, position: Ints, stations: Ints, counts: Floats) -> Floats:
        """Of the users at these positions and stations, among so many users. All broadcast."""
        most = np.minimum(self.quota[rows, stations], self.state.size[rows])
        counts = np.minimum(counts, np.maximum(most, 1)).astype(np.int64)
        links = self.bits(rows, position) / self.state.time[rows, position, stations]
        rates = shared_rates(links, counts, self._backhaul[rows, stations], self.objective.share)
        return self._of_rates(rates, rows, position)

    def _of_rates(self, rates: Floats, rows: Ints, position: Ints) -> Floats:
        data = {name: each[rows, position] for name, each in self.user_data.items()}
        return self.objective.utilities(rates, data) if rates.size else rates

    def _evaluate(
        self, rows: Ints, actions: Ints, position: Ints, held: Floats, mask: Bools
    ) -> Floats:
        state, stations, totals = self.state, self.n_stations, self._totals[rows]
        joined = np.where((actions >= 0) & (actions < stations), actions, stations)[:, None]
        placed = np.arange(self.n_users) < position[:, None]
        index, member = np.nonzero((state.chosen[rows] == joined) & placed)
        station = actions[index]
        counts = held[index, station] + np.append(0, MORE_USERS)[:, None]
        members = self._utilities(rows[index], member, station, counts)
        if len(index):
            first = np.flatnonzero(np.diff(index, prepend=-1))
            combine = np.add if self.objective.is_sum else np.minimum
            totals[index[first], :, station[first]] = combine.reduceat(members, first, axis=1).T

        # The function need not be finite at 0, so the best link stands in for a forbidden one.
        time = state.time[rows, position]
        fastest = time.argmin(axis=1)
        linked = np.where(time < np.inf, np.arange(stations), fastest[:, None])[:, None]
        counts = held[:, None] + MORE_USERS[:, None]
        alone = np.ones((len(rows), 1, stations))
        counts = np.concatenate([counts, alone], axis=1)
        own = self._utilities(rows[:, None, None], position[:, None, None], linked, counts)
        refused = np.zeros(len(rows))
        if self.objective.admission:
            refused = self._of_rates(refused, rows, position)
        gains = np.zeros((len(rows), len(MORE_USERS), self.n_actions))
        gains[:, :, :stations] = (own[:, :-1] - refused[:, None, None]) * mask[:, None, :stations]

        self._totals[rows], self._gains[rows] = totals, gains
        self._sizes[rows] += abs(own[np.arange(len(rows)), -1, fastest] - refused)
        if not self.objective.is_sum:
            return 0.0 - np.minimum(
                _least_of_others(totals[:, 0]), np.fmin(totals[:, 1], own[:, 0])
            )
        values = (self._costs(rows, actions) - refused)[:, None] - gains[:, 0]
        values[:, :stations] += totals[:, 0] - totals[:, 1]
        return values

    def gain_features(self) -> list[Any]:
        typical = self._sizes / (self.state.cursor + 1)
        per_typical = 2 / np.where(typical > 0, typical, 1.0)[:, None, None]
        losses, empty = np.zeros(self._gains.shape), self.state.history[:, USERS, None] == 0
        losses[:, :, : self.n_stations] = np.where(
            empty, 0.0, self._totals[:, :1] - self._totals[:, 1:]
        )
        shortfall = (self._values - self._values.min(axis=1, keepdims=True)) * per_typical[:, 0]
        refuses = np.where(np.arange(self.n_actions) == self.n_stations, np.inf, 0.0)
        scaled = ((each * per_typical).swapaxes(0, 1) for each in (self._gains, losses))
        return list(Gains(refuses, 2 * shortfall, *next(scaled), *next(scaled)))


def _least_of_others(values: Floats) -> Floats:
    """For each entry of (rows, stations), the least of the other entries in its row."""
    lowest = np.sort(np.column_stack([values, np.full(len(values), np.inf)]), axis=1)
    return np.where(values == lowest[:, :1], lowest[:, 1:2], lowest[:, :1])
