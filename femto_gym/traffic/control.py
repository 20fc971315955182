"""`Control`: what an operator may set, how often, and what energy is worth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.settings import Interval, Len, Positive, Settings, Share, setting
from femto_gym.traffic.power import PowerModel, as_power_model, earth_row

ASLEEP = 0  # a cell's choice; choice k + 1 is awake with `offsets_db[k]`
MOST_OFFSET_DB = 30.0

_Offset = Annotated[float, Interval(ge=-MOST_OFFSET_DB, le=MOST_OFFSET_DB)]
_Amount = Annotated[float, Interval(ge=0, le=1e12)]
_Power = Literal["macro", "micro", "pico", "femto", "38.864-1", "38.864-2"] | PowerModel | None
_BY_POWER = (
    "By default a cell has that of the first four which is nearest its transmit power. If that "
    "power is unknown, or a built-in scenario's, the cell has `{}`."
)


@dataclass(frozen=True, kw_only=True)
class Control(Settings):
    """A day costs its mean latency in ms, plus `energy_weight` times its joules per file.

    Hotspots shift between the working hours, from 9 to 16 h, and the evening, from 19 to 6 h. Users
    recur: each file goes to one of a fixed pool, from which the network's capacity is found too. A
    sleeping cell stops interfering, also under `interference="always"`. One that still holds files
    wakes at once. Cells that work past midnight are charged for that energy.

    `min_snr_db` leaves out about 1% of the users of the 6 GHz grid. Their files would take minutes,
    and decide a day's cost whatever the operator did.

    Under `on_time`, an uncovered file counts by `uncovered_latency`. Rules and our learner keep a
    margin: they take the least energy whose share, less two standard errors, still reaches the
    limit.
    """

    energy_weight: _Amount = setting(
        10.0, "The latency of one file that a joule is worth.", unit="ms/J"
    )
    n_periods: Annotated[int, Interval(ge=1, le=10_000)] = setting(48, "The steps in a day.")
    offsets_db: Annotated[Sequence[_Offset], Len(1, 64)] = setting(
        (0.0, 3.0, 6.0, 9.0, 12.0, 15.0, 18.0),
        "The levels that a cell's offset may take, in ascending order.",
        unit="dB",
    )
    wake_time: _Amount = setting(
        1.0,
        "The time from the order to wake until the cell takes files. It draws its idle power "
        "meanwhile. A power model with sleep states has its own times.",
        unit="s",
    )
    uncovered_latency: Annotated[float, Interval(ge=1e-9, le=1e12)] = setting(
        10.0, "The latency that is charged for a file which no awake station may serve.", unit="s"
    )
    hotspot_shift: Share = setting(
        0.5,
        "By this share, half of the small cells' users are more active in working hours and less "
        "in the evening, and the others the other way round.",
        not_with=("arrivals",),
    )
    min_snr_db: Annotated[float, Interval(ge=-300, le=300)] | None = setting(
        -10.0,
        "No offset moves a user to a cell that it hears less than this over the noise, and a user "
        "who hears none so well has no files. `-inf` or None lifts the limit.",
        unit="dB",
        not_with=("arrivals",),
    )
    macro_power: _Power = setting(None, "What a macro draws. " + _BY_POWER.format("macro"))
    small_cell_power: _Power = setting(
        None, "What a small cell draws. " + _BY_POWER.format("micro")
    )
    deadline: Positive | None = setting(
        None, 'Each step\'s `info["late"]` then counts the files that ended later.', unit="s"
    )
    on_time: Share | None = setting(
        None,
        "A service limit: the share of all files that must end within the deadline. Scores and "
        "training then seek the least energy within it. The reward stays as it is.",
        only_with="deadline",
    )

    def __post_init__(self) -> None:
        if isinstance(self.min_snr_db, float) and self.min_snr_db != math.inf:
            self._none_for_infinity("min_snr_db")
        super().__post_init__()
        small = self.power_model(is_macro=False).of_cell(self.wake_time)
        if not small.wakes_idle and self.wake_time not in (Control.wake_time, small.deep_time):
            raise InputError(
                "the small cells' power model has its own times to wake; drop wake_time"
            )
        if list(self.offsets_db) != sorted(set(self.offsets_db)):
            raise InputError(f"offsets_db must be in ascending order, not {self.offsets_db!r}")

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
