"""What a controller of handovers can measure: for rules, and as the observation `full`."""

from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.compiled.jit import kernel
from femto_gym.envs.handover.features import NEIGHBOURS
from femto_gym.envs.held_data import HeldData
from femto_gym.handover.procedure import filtered
from femto_gym.handover.settings import TICKS
from femto_gym.handover.state import HISTORY, NONE

RAW_DB = 50.0  # The observation `full` has each measurement over the noise, in this unit.
RAW_SPEED = 35.0  # m/s
_RAW_RANGE = (-1.0, 4.0)


class HandoverSensors:
    """Rules read the episodes through this alone. B episodes have U users and C cells.

    A user's *choices* are its own cell and then its strongest neighbours.
    """

    def __init__(self, batch: Any) -> None:
        self._batch = batch

    @property
    def choices(self) -> Ints:
        """(B, U, choices): their cells, or -1."""
        choices: Ints = self._batch.state.choices
        return choices

    @property
    def logged(self) -> Ints:
        """(B, U): the cell that a log says serves each user now, or -1. It is among its choices."""
        logged: Ints = self._batch.network.users["logged"]
        return logged

    @property
    def is_macro(self) -> Bools:
        """(B, C)."""
        is_macro: Bools = self._batch.is_macro
        return is_macro

    @property
    def need(self) -> Floats:
        """(B, C): the share of each cell's band that its users wanted in the last period."""
        need: Floats = self._batch.network.cells["demand"]
        return need

    @property
    def room(self) -> Floats:
        """(B, C): the places that each cell has left under its quota; inf without one."""
        room: Floats = self._batch.network.cells["room"]
        return room

    @property
    def periods_on_cell(self) -> Ints:
        """(B, U): how many measurements each user has made since it came to its cell."""
        since: Ints = np.maximum((self._batch.network.users["joined"] - 1) // TICKS, 0)
        return np.asarray(self._batch.state.cursor[:, None] - since)

    def of_choices(self, by_cell: Any) -> Any:
        """From (B, C) to (B, U, choices)."""
        return by_cell[np.arange(len(by_cell))[:, None, None], self.choices]

    def filtered_dbm(self, filter_k: float, depth: int) -> Floats32:
        """(depth, B, U, choices): the last values of a filter of one's own, the newest last.

        The filter begins 20 measurements ago. A cell that is not heard has -inf.
        """
        batch, out = self._batch, np.empty((depth, *self.choices.shape), np.float32)
        _filter(batch.network.history, batch.state.cursor, self.choices, 2 ** (-filter_k / 4), out)
        return out

    def truth(self, row: int) -> tuple[Any, int, Any, Any, int]:
        """The network, the row, its whole channel, the rules and the period: for `hindsight`."""
        batch = self._batch
        period = int(batch.state.cursor[row])
        return batch.network, row, batch.whole(row).channel, batch.rules, period

    def raw(self) -> dict[str, Any]:
        """The observation `full`."""
        batch, network, rows = self._batch, self._batch.network, np.arange(self._batch.count)
        over_noise = (
            network.history[rows, (batch.state.cursor - age) % HISTORY]
            - batch.noise_dbm[:, None, None]
            for age in (0, 1)
        )
        rsrp, previous = (np.clip(each / np.float32(RAW_DB), *_RAW_RANGE) for each in over_noise)
        shown = {
            "choices": self.choices.copy(),
            "load": network.load.copy(),
            "previous_rsrp": previous,
            "rsrp": rsrp,
            "small_cell": (~self.is_macro).astype(np.float32),
            "speed": np.minimum(batch.state.speed / np.float32(RAW_SPEED), 10),
            "unserved": (network.users["unserved"] / TICKS).astype(np.float32),
        }
        if batch.has_quota:
            shown["room"] = np.minimum(self.room, batch.n_users).astype(np.float32)
        if batch.data.shown:
            shown |= batch.data.as_raw(batch.present_data()[0])
        return dict(sorted(shown.items()))


def raw_space(cells: int, users: int, has_quota: bool, data: HeldData) -> spaces.Dict:
    """That of `HandoverSensors.raw`."""
    boxes: dict[str, Any] = {
        "choices": spaces.Box(NONE, cells - 1, (users, 1 + NEIGHBOURS), np.int64),
        "speed": spaces.Box(0, 10, (users,), np.float32),
        "unserved": spaces.Box(0, 1, (users,), np.float32),
    }
    boxes |= {name: spaces.Box(0, 1, (cells,), np.float32) for name in ("load", "small_cell")}
    for name in ("rsrp", "previous_rsrp"):
        boxes[name] = spaces.Box(*_RAW_RANGE, (users, cells), np.float32)
    if has_quota:
        boxes["room"] = spaces.Box(0, users, (cells,), np.float32)
    return data.raw_space(boxes, users)


@kernel
def _filter(history: Floats32, cursor: Ints, choices: Ints, weight: float, out: Floats32) -> None:
    # Older measurements have less than a thousandth of the weight.
    ages = HISTORY if weight < 0.3 else min(len(out) + int(6.9 / -np.log(1 - weight)), HISTORY)
    for row in range(len(choices)):
        for user in range(choices.shape[1]):
            for place in range(choices.shape[2]):
                level, cell = -np.inf, choices[row, user, place]
                for age in range(ages - 1, -1, -1):
                    if cell != NONE:
                        measured = history[row, (cursor[row] - age) % HISTORY, user, cell]
                        level = filtered(level, measured, weight)
                    if age < len(out):
                        out[len(out) - 1 - age, row, user, place] = level
