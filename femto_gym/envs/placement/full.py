"""The `full` observation: the whole matrix, and on request the radio behind it."""

from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Floats
from femto_gym.envs.placement.own_features import with_own_features
from femto_gym.envs.placement.own_model import Details
from femto_gym.envs.placement.placements import Placements
from femto_gym.errors import InputError

_LONGEST_SHOWN = float(np.finfo(np.float32).max)  # seconds

# The keys that run over the users, and the axis on which they do so in a batch.
USER_AXES = {"service_time": 2, "speed": 2, "rx_power": 2, "assignment": 1, "user_xy": 1}


class FullObservation:
    """Keeps what stays the same while an instance's users are placed."""

    def __init__(self, placements: Placements) -> None:
        self._placements, extras = placements, placements.settings.extras
        stations, users = placements.n_stations, placements.n_users
        self._spaces: dict[str, spaces.Box] = {
            "service_time": spaces.Box(0.0, _LONGEST_SHOWN, (stations, users), np.float32)
        }
        for extra, name, low, shape in (
            ("speed", "speed", 0.0, (stations, users)),
            ("rx_power", "rx_power", -1.0, (stations, users)),
            ("positions", "station_xy", -1.0, (stations, 2)),
            ("positions", "user_xy", -1.0, (users, 2)),
        ):
            if extra in extras:
                self._spaces[name] = spaces.Box(low, 1.0, shape, np.float32)
        outline, admission = placements.outline, placements.objective.admission
        if outline.has_quota:
            self._spaces["quota"] = spaces.Box(0.0, users, (stations,), np.float32)
        self._changing: dict[str, spaces.Box[Any]] = {}
        if outline.has_quota or admission:
            self._changing["permitted"] = spaces.Box(0, 1, (placements.n_actions,), np.int8)
        if admission:
            self._changing["waiting"] = spaces.Box(0, 1, (users,), np.int8)
        if placements.objective.is_utility:
            shape = (placements.n_actions, len(placements.own_features))
            self._changing["gains"] = spaces.Box(-1.0, 1.0, shape, np.float32)
        taken = {*self.space(), "serving", "user_id", "action_mask"}
        for name in outline.data_names:
            if name in taken:
                raise InputError(
                    f"the observation 'full' has its own {name!r}; rename that user_data"
                )
            self._spaces[name] = spaces.Box(-_LONGEST_SHOWN, _LONGEST_SHOWN, (users,), np.float32)
        own_axes = dict.fromkeys(("waiting", *outline.data_names), 1)
        self.user_axes = USER_AXES | own_axes
        self._fixed = {
            name: np.zeros((placements.count, *space.shape), np.float32)
            for name, space in self._spaces.items()
        }

    @property
    def shows_radio(self) -> bool:
        """Whether `set_radio` has anything to do."""
        return "rx_power" in self._fixed or "user_xy" in self._fixed

    def space(self) -> dict[str, spaces.Space[Any]]:
        """The space of each key."""
        stations, users = self._placements.n_stations, self._placements.n_users
        return {
            **self._spaces,
            **self._changing,
            "assignment": spaces.Box(-1, stations - 1, (users,), np.int64),
            "user": spaces.Discrete(users + 1),
        }

    def set_times(self, rows: Any, details: Details) -> None:
        """Follow `Placements.begin`."""
        placements = self._placements
        if placements.outline.has_quota:
            self._fixed["quota"][rows] = np.minimum(placements.quota[rows], placements.n_users)
        for name in placements.outline.data_names:
            values = (details.user_data or {})[name]
            self._fixed[name][rows] = np.clip(values * 1.0, -_LONGEST_SHOWN, _LONGEST_SHOWN)
        time = self._placements.service_times(rows)
        shown = np.where(time < np.inf, np.minimum(time, _LONGEST_SHOWN), 0.0)
        self._fixed["service_time"][rows] = shown
        if "speed" in self._fixed:
            best = time.min(axis=1, keepdims=True)
            self._fixed["speed"][rows] = np.where(best < np.inf, best, 0.0) / time

    def set_radio(
        self,
        row: int,
        power_dbm: Floats | None,
        station_xy: Floats | None,
        user_xy: Floats | None,
        area: Floats | None = None,
    ) -> None:
        """Powers from −150 to 50 dBm, and the square around `area` or all points, span −1 to 1."""
        if "rx_power" in self._fixed:
            if power_dbm is None:
                raise InputError("the extra 'rx_power' needs instances that have rx_power_dbm")
            self._fill("rx_power", row, np.clip((power_dbm + 50) / 100, -1, 1), -1.0)
        if "user_xy" in self._fixed:
            if station_xy is None or user_xy is None:
                raise InputError(
                    "the extra 'positions' needs instances with station_xy and user_xy"
                )
            points = np.vstack([station_xy, user_xy if area is None else area])
            low, high = points.min(axis=0), points.max(axis=0)
            for name, xy in (("station_xy", station_xy), ("user_xy", user_xy)):
                scaled = (2 * xy - low - high) / ((high - low).max() or 1.0)
                self._fill(name, row, np.clip(scaled, -1, 1), 0.0)

    def _fill(self, name: str, row: int, values: Floats, padding: float) -> None:
        self._fixed[name][row] = padding
        self._fixed[name][row, : len(values), : values.shape[1]] = values

    def observe(self) -> dict[str, Any]:
        """New arrays, with a leading axis over the environments."""
        seen = {
            **{name: values.copy() for name, values in self._fixed.items()},
            "assignment": self._placements.assignment(slice(None)),
            "user": self._placements.current_users(),
        }
        if "permitted" in self._changing:
            seen["permitted"] = self._placements.state.mask.astype(np.int8)
        if "waiting" in self._changing:
            seen["waiting"] = self._placements.waiting(slice(None)).astype(np.int8)
        if "gains" in self._changing:
            seen["gains"] = with_own_features(self._placements, self._placements.state.features)
        return seen
