"""`Control`: what an operator may set, how often, and what energy is worth."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from femto_gym.errors import InputError, check_count, check_number
from femto_gym.traffic.power import PowerModel, as_power_model

ASLEEP = 0  # a cell's choice; choice k + 1 is awake with `offsets_db[k]`
MOST_OFFSET_DB = 30.0

_MOST_PERIODS, _MOST_LEVELS = 10_000, 64


@dataclass(frozen=True, kw_only=True)
class Control:
    """A day costs its mean latency in ms, plus `energy_weight` times its joules per file.

    Attributes:
        energy_weight: The ms of one file's latency that a joule is worth.
        n_periods: Steps in a day.
        offsets_db: The levels that a cell's offset may take, in ascending order.
        wake_time: Seconds from the order to wake until the cell takes files. It draws its idle
            power meanwhile.
        uncovered_latency: Seconds charged for a file that no awake station may serve.
        hotspot_shift: By this share, half of the small cells' users are more active in working
            hours and less in the evening, and the others the other way round.
        min_snr_db: In a drawn day, no offset moves a user to a cell that it hears less than this
            over the noise, and a user who hears none so well has no files. None lifts the limit.
        macro_power, small_cell_power: `"macro"`, `"micro"`, `"pico"`, `"femto"`, or a `PowerModel`.
    """

    energy_weight: float = 10.0
    n_periods: int = 48
    offsets_db: Sequence[float] = (0.0, 3.0, 6.0, 9.0, 12.0, 15.0, 18.0)
    wake_time: float = 1.0
    uncovered_latency: float = 10.0
    hotspot_shift: float = 0.5
    min_snr_db: float | None = -10.0
    macro_power: str | PowerModel = "macro"
    small_cell_power: str | PowerModel = "micro"

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        for name, low in (("energy_weight", 0), ("wake_time", 0), ("uncovered_latency", 1e-9)):
            check_number(name, getattr(self, name), low=low)
            check_number(name, getattr(self, name), low=low, high=1e12)
            keep(name, float(getattr(self, name)))
        check_count("n_periods", self.n_periods, most=_MOST_PERIODS)
        check_number("hotspot_shift", self.hotspot_shift, low=0, high=1)
        if self.min_snr_db == -np.inf:  # None, since JSON has no infinity.
            keep("min_snr_db", None)
        elif self.min_snr_db is not None:
            check_number("min_snr_db", self.min_snr_db, low=-300, high=300)
        for name in ("macro_power", "small_cell_power"):
            keep(name, as_power_model(name, getattr(self, name)))
        keep("offsets_db", _checked_levels(self.offsets_db))

    @property
    def watts(self) -> tuple[tuple[float, float, float], ...]:
        """Asleep, idle and busy: of a small cell, and of a macro."""
        models = self.small_cell_power, self.macro_power
        return tuple(as_power_model("power model", model).watts for model in models)


def _checked_levels(levels: Sequence[float]) -> tuple[float, ...]:
    listed = list(levels) if isinstance(levels, list | tuple | range | np.ndarray) else []
    if not 1 <= len(listed) <= _MOST_LEVELS:
        raise InputError(f"offsets_db must list 1 to {_MOST_LEVELS} levels, not {levels!r}")
    for level in listed:
        check_number("each of offsets_db", level, low=-MOST_OFFSET_DB, high=MOST_OFFSET_DB)
    if any(low >= high for low, high in itertools.pairwise(listed)):
        raise InputError(f"offsets_db must be in ascending order, each level once, not {levels!r}")
    return tuple(map(float, listed))
