"""Placing users under an objective that has only its `value`, in Python."""

from collections.abc import Callable

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.envs.placement.placements import Placements
from femto_gym.objectives import as_objective
from femto_gym.problem.instance import Instance
from femto_gym.tasks.keywords import Placing


def new_placements(settings: Placing, count: int, n_stations: int, n_users: int) -> Placements:
    """The kind of `Placements` that the objective needs."""
    compiled = as_objective(settings.objective).kernels is not None
    return (Placements if compiled else UncompiledPlacements)(settings, count, n_stations, n_users)


class UncompiledPlacements(Placements):
    """Asks the objective for the value at each permitted station, before the kernel describes them.

    The empty assignment counts as 0 and is never asked about, so the return is minus the value.
    """

    def __init__(self, settings: Placing, count: int, n_stations: int, n_users: int) -> None:
        super().__init__(settings, count, n_stations, n_users)
        self._instances = np.full(count, None, object)
        self._values = np.zeros((count, n_stations))  # if the current user went to each station

    def _prepare(
        self, rows: Ints, times: Floats, instance: Callable[[int], Instance] | None
    ) -> None:
        for row, time in zip(rows.tolist(), times, strict=True):
            if self.state.size[row] == 0:
                continue
            played = Instance(time[:, self.present(row)]) if instance is None else instance(row)
            selfish = self.objective.checked_value(played, played.service_time.argmin(axis=0))
            self._instances[row], self.scale[row] = played, abs(selfish) or 1.0
            nobody = np.empty(0, np.int64)
            self._show(row, *self._look(row, nobody, time[:, self.order[row, 0]], 0.0))

    def load_users(self, row: int, instance: Instance, later: slice) -> None:
        super().load_users(row, instance, later)
        self._instances[row] = instance

    def advance(self, actions: Ints, first: int = 0, end: int | None = None) -> None:
        state, end = self.state, self.count if end is None else end
        rows = first + np.flatnonzero(~self.ended[first:end])
        costs, next_users = np.empty(len(rows)), {}
        for index, row in enumerate(rows.tolist()):  # Nothing changes until no call can raise.
            cursor, action = state.cursor[row], actions[row]
            station = action if state.mask[row, action] else state.time[row, cursor].argmin()
            costs[index] = self._values[row, station]
            if cursor + 1 < state.size[row]:
                chosen = np.append(state.chosen[row, :cursor], station)
                next_users[row] = self._look(row, chosen, state.time[row, cursor + 1], costs[index])
        for row, found in next_users.items():
            self._show(row, *found)
        super().advance(actions, first, end)
        state.reward[rows] = (state.cost[rows] - costs) * state.reward_unit[rows]
        state.cost[rows] = costs

    def _look(self, row: int, chosen: Ints, time: Floats, cost: float) -> tuple[Floats, Floats]:
        """The values for the user after those `chosen`, and times that rank as they do."""
        users = self.present(row).searchsorted(self.order[row, : len(chosen) + 1])
        assignment = np.full(self.state.size[row], -1)
        assignment[users[:-1]] = chosen
        values = np.full(self.n_stations, np.inf)
        for station in np.flatnonzero(time < np.inf).tolist():
            assignment[users[-1]] = station
            values[station] = self.objective.checked_value(self._instances[row], assignment)
        # The unit is unknown, so a usual rise stands for the user's best time.
        least = values.min()
        usual = max(abs(least - cost), abs(least) / len(users)) or 1.0
        return values, time.min() / len(assignment) * (1 + (values - least) / usual)

    def _show(self, row: int, values: Floats, rises: Floats) -> None:
        self._values[row], self.state.rise[row] = values, rises
