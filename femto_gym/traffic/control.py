"""`Control`: what an operator may set, how often, and what energy is worth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, check_count, check_name, check_number, check_positive
from femto_gym.settings import Settings, checked_levels, later_field
from femto_gym.traffic.power import EARTH, POWER_MODELS, PowerModel, as_power_model, earth_row

ASLEEP = 0  # a cell's choice; choice k + 1 is awake with `offsets_db[k]`
MOST_OFFSET_DB = 30.0

_MOST_PERIODS, _MOST_LEVELS = 10_000, 64


@dataclass(frozen=True, kw_only=True, repr=False)
class Control(Settings):
    """A day costs its mean latency in ms, plus `energy_weight` times its joules per file.

    Attributes:
        energy_weight: The ms of one file's latency that a joule is worth.
        n_periods: Steps in a day.
        offsets_db: The levels that a cell's offset may take, in ascending order.
        wake_time: Seconds from the order to wake until the cell takes files. It draws its idle
            power meanwhile. A power model with sleep states has its own times.
        uncovered_latency: Seconds charged for a file that no awake station may serve.
        hotspot_shift: By this share, half of the small cells' users are more active in working
            hours and less in the evening, and the others the other way round.
        min_snr_db: In a drawn day, no offset moves a user to a cell that it hears less than this
            over the noise, and a user who hears none so well has no files. None lifts the limit.
        macro_power, small_cell_power: `"macro"`, `"micro"`, `"pico"`, `"femto"`, `"38.864-1"`,
            `"38.864-2"`, or a `PowerModel`. By default a cell has that of the first four which is
            nearest its transmit power. If that power is unknown, or a built-in scenario's, the
            cell has `"macro"` or `"micro"`.
        deadline: In seconds. Each step's `info["late"]` then counts the files that ended later.
        on_time: A service limit: the share of all files that must end within the deadline. Scores
            and training then seek the least energy within it. The reward stays as it is.
    """

    energy_weight: float = 10.0
    n_periods: int = 48
    offsets_db: Sequence[float] = (0.0, 3.0, 6.0, 9.0, 12.0, 15.0, 18.0)
    wake_time: float = 1.0
    uncovered_latency: float = 10.0
    hotspot_shift: float = 0.5
    min_snr_db: float | None = -10.0
    macro_power: str | PowerModel | None = None
    small_cell_power: str | PowerModel | None = None
    deadline: float | None = later_field(None)
    on_time: float | None = later_field(None)

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        for name, low in (("energy_weight", 0), ("wake_time", 0), ("uncovered_latency", 1e-9)):
            check_number(name, getattr(self, name), low=low)
            check_number(name, getattr(self, name), low=low, high=1e12)
            keep(name, float(getattr(self, name)))
        check_count("n_periods", self.n_periods, most=_MOST_PERIODS)
        check_number("hotspot_shift", self.hotspot_shift, low=0, high=1)
        if np.isscalar(self.min_snr_db) and self.min_snr_db == -np.inf:
            keep("min_snr_db", None)  # JSON has no infinity.
        elif self.min_snr_db is not None:
            check_number("min_snr_db", self.min_snr_db, low=-300, high=300)
        for name in ("macro_power", "small_cell_power"):
            if not isinstance(model := getattr(self, name), PowerModel | None):
                check_name(name, model, POWER_MODELS)
                keep(name, EARTH.get(model, model))  # The others take their scale from the cell.
        small = self.power_model(is_macro=False).of_cell(self.wake_time)
        if not small.wakes_idle and self.wake_time not in (Control.wake_time, small.deep_time):
            raise InputError(
                "the small cells' power model has its own times to wake; drop wake_time"
            )
        if self.deadline is not None:
            check_positive("deadline", self.deadline)
            keep("deadline", float(self.deadline))
        if self.on_time is not None:
            check_number("on_time", self.on_time, low=0, high=1)
            if self.deadline is None:
                raise InputError("on_time needs a deadline")
        most = MOST_OFFSET_DB
        keep("offsets_db", checked_levels("offsets_db", self.offsets_db, _MOST_LEVELS, -most, most))
        if list(self.offsets_db) != sorted(self.offsets_db):
            raise InputError(f"offsets_db must be in ascending order, not {self.offsets_db!r}")

    def __repr__(self) -> str:
        """Stored runs are known by this text, which has the power models in full."""
        return Settings.__repr__(self.on_built_in_cells())

    def power_model(self, is_macro: bool, power_dbm: float = np.nan) -> PowerModel:
        """What a cell of this tier and this transmit power draws."""
        named = self.macro_power if is_macro else self.small_cell_power
        return as_power_model(named, earth_row(is_macro, power_dbm))

    def on_built_in_cells(self) -> Self:
        """The same settings, with the power models that they give a built-in scenario's cells."""
        macro, small_cell = self.power_model(is_macro=True), self.power_model(is_macro=False)
        return replace(self, macro_power=macro, small_cell_power=small_cell)

    def cell_powers(self, powers_dbm: Floats, is_macro: bool) -> Floats:
        """(cells, fields): the `CellPower` of each, if cells of these powers are of this tier."""
        levels, level_of = np.unique(powers_dbm, return_inverse=True)
        models = [self.power_model(is_macro, level) for level in levels]
        return np.array([model.of_cell(self.wake_time) for model in models])[level_of]
