"""The `user_data` of a batch's files or users, for costs and for observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.problem.limits import UserData

_LARGEST = 1e30  # of a value in the observation `full`


class HeldData:
    """By name, an array (episodes, entries). It has NaN where an episode lacks that name.

    Attributes:
        shown: The names that observations show. Every episode must have them.
        feature_names: What a block of features calls them.
    """

    def __init__(self, shown: Sequence[str], count: int, n_entries: int) -> None:
        self.shown, self._shape = tuple(sorted(shown)), (count, n_entries)
        self.feature_names = tuple(f"relative_data_{name}" for name in self.shown)
        self._values = {name: np.zeros(self._shape) for name in shown}
        self._types: dict[str, Any] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)  # joblib may hand arrays over as read-only memory maps.
        self._values = {name: np.array(each) for name, each in self._values.items()}

    def lengthen(self, n_entries: int) -> None:
        """Make room for so many entries."""
        more, self._shape = n_entries - self._shape[1], (self._shape[0], n_entries)
        self._values = {n: np.pad(each, ((0, 0), (0, more))) for n, each in self._values.items()}

    def check(self, data: UserData | None) -> None:
        """Refuse an episode that lacks a name which observations show."""
        for name in self.shown:
            if name not in (data or {}):
                raise InputError(
                    f"the scenario's users have user_data[{name!r}], and this episode's lack it"
                )

    def load(self, row: int, data: UserData | None, some: slice) -> None:
        """Take some of an episode's entries."""
        self.check(data := data or {})
        for name, values in data.items():
            if name not in self._values:
                self._values.setdefault(name, np.full(self._shape, np.nan))  # Threads may race.
            self._types[name] = np.result_type(self._types.get(name, bool), values)
        for name, held in list(self._values.items()):
            held[row, some] = data[name][some] if name in data else np.nan

    def of(self, rows: Any, entries: Any) -> dict[str, Any]:
        """The data that all these entries have. Whole numbers and truth values keep their type."""
        found = {name: self._values[name][rows, entries] for name in self._types}
        return {n: x.astype(self._types[n]) for n, x in found.items() if not np.isnan(x).any()}

    def to_show(self, rows: Any, entries: Any) -> Floats:
        """These entries' values, with a last axis for the `shown` names."""
        return np.stack([self._values[name][rows, entries] for name in self.shown], axis=-1)

    def raw_space(self, boxes: dict[str, Any], size: int) -> spaces.Dict:
        """The observation `full`: these boxes, and one of so many values for each shown name."""
        for name in self.shown:
            if name in (*boxes, "action_mask", "observation"):
                raise InputError(
                    f"the observation 'full' has its own {name!r}; rename that user_data"
                )
        own = {name: spaces.Box(-_LARGEST, _LARGEST, (size,), np.float32) for name in self.shown}
        return spaces.Dict(dict(sorted((boxes | own).items())))

    def as_raw(self, values: Floats) -> dict[str, Any]:
        """The entries of the observation `full`, from values (episodes, size, names)."""
        by_name = np.moveaxis(values.clip(-_LARGEST, _LARGEST), -1, 0).astype(np.float32, order="C")
        return dict(zip(self.shown, by_name, strict=True))


def against_mean(values: Floats, mean_size: Floats) -> Floats:
    """Data of any unit as a feature from -1 to 1. A value of the mean size gives 0.5."""
    features: Floats = values / (np.abs(values) + mean_size + 1e-300)
    return features
