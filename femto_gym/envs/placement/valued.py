"""Placing users under an objective without kernels: a user's function, or a `Utility`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.envs.placement.own_model import MORE_USERS, Details, Gains, Outline
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.step import LOOK
from femto_gym.envs.placement.utility_step import add_up, links_of, write_gains
from femto_gym.objectives import Utility, as_objective
from femto_gym.problem.instance import Instance, shared_rates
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
        least, best_time = _least(values), _least(state.time[rows, position])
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
    """Calls the utility once a step for all rows, and once more for refusals."""

    objective: Utility

    def _allocate(self) -> None:
        super()._allocate()
        count, stations = self.count, self.n_stations
        # The utility of each station's users, as they are and with each of `MORE_USERS`.
        self._totals = np.zeros((count, stations, 1 + len(MORE_USERS)))
        self._sizes = np.zeros(count)  # the sum of the sizes of the users' best gains when alone
        self._backhaul, self._is_checked = np.full((count, stations), np.inf), False
        self.gains = np.zeros((count, self.n_actions, len(Gains._fields)), np.float32)
        self.gains[:, stations:, 0] = np.inf

    def _prepare(
        self, rows: Ints, details: Details, instance: Callable[[int], Instance] | None
    ) -> None:
        backhaul = getattr(details.radio, "backhaul_bps", None)
        self._backhaul[rows] = np.inf if backhaul is None else backhaul
        self._totals[rows], self._sizes[rows] = 0.0 if self.objective.is_sum else np.inf, 0.0
        size, fastest = self.state.size[rows], self.state.time[rows].argmin(axis=2)
        index, position = np.nonzero(np.arange(self.n_users) < size[:, None])
        users, stations = rows[index] * self.n_users + position, fastest[index, position]
        places = rows[index] * self.n_stations + stations
        times = self.state.time.take(users * self.n_stations + stations)
        crowd = np.minimum(np.ceil(size / self.n_stations)[index], self.quota.take(places))
        counts = np.array([np.ones(len(index)), np.maximum(crowd, 1)], np.int64)
        sizes = abs(self._utilities(users, places, times, counts))
        scale: Any = np.bincount(index, sizes.mean(axis=0), len(rows))
        scale = scale if self.objective.is_sum else scale / np.maximum(size, 1)
        self.scale[rows] = np.where(scale > 0, scale, 1.0)

    def _utilities(self, users: Ints, places: Ints, times: Floats, counts: Ints) -> Floats:
        """(numbers of users, links), from what `links_of` gives."""
        links, backhaul = self.bits(users) / times, self._backhaul.take(places)
        return self._of_rates(shared_rates(links, counts, backhaul, self.objective.share), users)

    def _of_rates(self, rates: Floats, users: Ints) -> Floats:
        data = {name: each.take(users) for name, each in self.user_data.items()}
        if not rates.size:
            return rates
        if not self._is_checked:
            self.objective.check_elementwise(rates, data)
            self._is_checked = True
        return np.array(self.objective.utilities(rates, data), order="C")

    def _evaluate(
        self, rows: Ints, actions: Ints, position: Ints, held: Floats, mask: Bools
    ) -> Floats:
        state, stations, goal = self.state, self.n_stations, self.objective
        ends, *links = links_of(state, rows, actions, position, held, self.quota)
        utilities, refused = self._utilities(*links), np.zeros(len(rows))
        if goal.admission:
            refused = self._of_rates(refused, rows * self.n_users + position)
        add_up(utilities, ends, rows, actions, goal.is_sum, self._totals)
        own = utilities[1].take(ends[:, None] + np.arange(-stations, 0))
        now, then = self._totals[rows, :, 0], self._totals[rows, :, 1]
        if goal.is_sum:
            values = np.repeat((self._costs(rows, actions) - refused)[:, None], self.n_actions, 1)
            values[:, :stations] += (now - then) - (own - refused[:, None])
        else:
            values = 0.0 - np.minimum(_least_of_others(now), np.minimum(then, own))
        alone = utilities[0, ends - stations + state.time[rows, position].argmin(axis=1)]
        self._sizes[rows] += abs(alone - refused)
        write_gains(
            utilities,
            ends,
            rows,
            refused,
            self._typical(rows, position),
            mask,
            self._totals,
            self.gains,
        )
        return values

    def _look(self, rows: Ints, actions: Ints, position: Ints, held: Floats, mask: Bools) -> None:
        super()._look(rows, actions, position, held, mask)
        values = self._values[rows]
        shortfall = values - _least(values)[:, None]
        self.gains[rows, :, 1] = shortfall * (4 / self._typical(rows, position))[:, None]

    def _typical(self, rows: Ints, position: Ints) -> Floats:
        return np.where(self._sizes[rows] > 0, self._sizes[rows] / (position + 1), 1.0)


def _least(values: Floats) -> Floats:
    """The least of each row. NumPy is slow along a short last axis."""
    least: Floats = np.ascontiguousarray(values.T).min(axis=0)
    return least


def _least_of_others(values: Floats) -> Floats:
    """For each entry of (rows, stations), the least of the other entries in its row."""
    lowest = np.sort(np.column_stack([values, np.full(len(values), np.inf)]), axis=1)
    return np.where(values == lowest[:, :1], lowest[:, 1:2], lowest[:, :1])
