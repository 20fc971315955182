"""What every user hears of every cell over time."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError, check_count, check_number
from femto_gym.files.limits import check_links
from femto_gym.handover.settings import PERIOD, TICK
from femto_gym.problem.instance import Carriers, Instance
from femto_gym.problem.limits import UserData, checked_quota, checked_user_data
from femto_gym.problem.stations import OnStations, check_entries, frozen
from femto_gym.radio import Radio
from femto_gym.radio.link import LTE_SUBCARRIER_HZ

WEAKEST_DBM, STRONGEST_DBM = -200.0, 30.0  # A weaker signal counts as not heard.

OF_RADIO = ("bandwidth_hz", "rate", "backhaul_bps")  # the fields that a `Radio` has too
_OVER_TIME = ("rsrp_dbm", "active", "user_xy", "serving")


@dataclass(frozen=True, eq=False)
class Signals(OnStations):
    """An episode's radio conditions, or a recording. As a scenario, it gives stretches of itself.

    Attributes:
        rsrp_dbm: (ticks, cells, users): the power of one subcarrier. -inf means not heard.
        tick: The seconds between two entries.
        noise_dbm: That of one subcarrier.
        bandwidth_hz: What a cell shares among its users: one number, or one per cell.
        rate, backhaul_bps: As in `Radio`. By default links follow TR 36.942, and have no limit.
        is_macro: (cells,). By default all are.
        carrier: A label for each cell. Only cells with equal labels interfere.
        permitted: (cells, users): which cell may serve whom. The others only interfere.
        active: (ticks, users): who is there. By default everyone is.
        serving: (ticks, users): the cell that a log itself says served, or -1 where it is unknown.
        station_xy, user_xy: (cells, 2) and (ticks, users, 2), in metres. They give the speeds.
        azimuth_deg, wrap_xy: As in `Instance`, for pictures.
        keeps_carrier: Whether users follow the carrier of `serving`, and measure no other.
        is_exact: Whether these are true powers, so that measuring adds an error by default.
        seed: It fixes the measurement errors. Without one, the environment's seed decides them.
        quota: The most users of a cell: one number, or (cells,) with `inf` for no limit.
        user_data: An array by name, with an entry for each user. `demand_bps` is what each wants.
    """

    rsrp_dbm: Any
    tick: float = TICK
    noise_dbm: float = -123.0
    _: KW_ONLY
    bandwidth_hz: Any = 10e6
    rate: Any = None
    backhaul_bps: Any = None
    is_macro: Any = None
    carrier: Carriers | None = None
    permitted: Any = None
    active: Any = None
    serving: Any = None
    station_xy: Floats | None = None
    user_xy: Floats | None = None
    station_names: Sequence[str] | None = None
    azimuth_deg: Sequence[float | None] | None = None
    wrap_xy: Floats | None = None
    keeps_carrier: bool = False
    is_exact: bool = False
    seed: int | None = None
    quota: Any = None
    user_data: UserData | None = None

    def __post_init__(self) -> None:
        check_number("tick, in seconds,", self.tick, 1e-4, 60)
        check_number("noise_dbm", self.noise_dbm, WEAKEST_DBM, -30)
        if self.seed is not None:
            check_count("seed", self.seed, least=0)
        self._keep("rsrp_dbm", _checked_rsrp(self.rsrp_dbm))
        ticks, cells, users = self.rsrp_dbm.shape
        self._keep_stations(cells)
        (radio := self.rsrp_radio).check_stations(self.carrier, cells)
        for name in OF_RADIO:
            self._keep(name, getattr(radio, name))
        self._keep_finite("user_xy", (ticks, users, 2))
        self._keep("quota", checked_quota(self.quota, cells))
        if self.user_data is not None:
            self._keep("user_data", checked_user_data(self.user_data, users) or None)
        if self.serving is not None:
            serving = frozen("serving", self.serving, (ticks, users))
            is_cell = np.isin(serving, np.arange(-1, cells))
            check_entries("serving", serving, is_cell, f"a cell from 0 to {cells - 1}, or -1")
            self._keep("serving", frozen("serving", serving, (ticks, users), np.int64))
        shapes = {"is_macro": (cells,), "permitted": (cells, users), "active": (ticks, users)}
        for name, shape in shapes.items():
            given = getattr(self, name)
            self._keep(
                name, frozen(name, np.ones(shape, bool) if given is None else given, shape, bool)
            )

    @property
    def n_stations(self) -> int:
        return int(self.rsrp_dbm.shape[1])

    @property
    def n_users(self) -> int:
        return int(self.rsrp_dbm.shape[2])

    @property
    def duration(self) -> float:
        """The seconds from the first entry to the last."""
        return (len(self.rsrp_dbm) - 1) * self.tick

    @property
    def rsrp_radio(self) -> Radio:
        """The radio that has this noise, and these bandwidths, rates and backhauls."""
        return Radio(
            noise_dbm_per_hz=self.noise_dbm - 10 * math.log10(LTE_SUBCARRIER_HZ),
            subcarrier_hz=LTE_SUBCARRIER_HZ,
            **{name: getattr(self, name) for name in OF_RADIO},
        )

    def with_radio(self, radio: Radio) -> Self:
        """The same signals, with the bandwidth, rate and backhaul that a radio states."""
        radio.check_plain("handovers")
        stated = radio.changed_settings()
        for name in sorted(stated.keys() - OF_RADIO):
            raise InputError(f"the radio's {stated[name].title} does not apply to recorded signals")
        return replace(self, **{name: getattr(radio, name) for name in stated})

    def during(self, ticks: slice, **changes: Any) -> Self:
        """Only these entries. `changes` replace other fields, unchecked."""
        arrays = {name: getattr(self, name) for name in _OVER_TIME}
        kept = {name: array[ticks] for name, array in arrays.items() if array is not None}
        return self.unchecked(**kept | changes)

    def split(self, held_out: float = 0.25, least: float = 0.0) -> tuple[Self, Self]:
        """The earlier and the later part, with no entry in common.

        The second has the share `held_out` of the time with users. It grows to `least` seconds,
        which an episode needs, but to no more than half.
        """
        check_number("held_out", held_out, low=0, high=1)
        occupied = np.flatnonzero(self.active.any(axis=1))
        if (count := len(occupied)) < 4:
            raise InputError("the recording is too short to hold a part of it out")
        later = max(held_out * count, min(least / self.tick + 1, count / 2))
        cut = occupied[count - min(max(round(later), 2), count - 2)]
        return self.during(slice(cut)), self.during(slice(cut, None))

    def draw(self, rng: np.random.Generator) -> Instance:
        """The users at a random moment. One that hears nothing has only very slow links."""
        rsrp = np.maximum(self.rsrp_dbm[rng.integers(len(self.rsrp_dbm))], WEAKEST_DBM, dtype=float)
        radio = self.rsrp_radio
        time = np.minimum(radio.service_time(rsrp, carrier=self.carrier), 1e6)
        return Instance(time, None, radio=radio, quota=self.quota, user_data=self.user_data)


def even_tick(tick: float) -> float:
    """The nearest spacing at which signals can play: whole ticks that divide a period."""
    if tick >= PERIOD:
        return PERIOD
    return next((each for each in (0.1, 0.05, 0.04, 0.02) if math.isclose(tick, each)), TICK)


def resampled(values: Any, times: Any, wanted: Any) -> Any:
    """Values over `times`, on their first axis, at other times.

    Fractions run straight between two entries. Of others, and beside -inf, the nearer holds.
    """
    if np.array_equal(times, wanted):
        return values
    place = np.interp(wanted, times, np.arange(len(times))).round(6)
    nearest = values[np.rint(place).astype(np.int64)]
    if values.dtype.kind != "f" or not (place % 1).any():
        return nearest
    before = np.minimum(place.astype(np.int64), len(times) - 2)
    share = (place - before).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
    with np.errstate(invalid="ignore"):
        between = values[before] * (1 - share) + values[before + 1] * share
    return np.where(np.isfinite(between), between, nearest)


def _checked_rsrp(given: Any) -> Any:
    shape: tuple[int, ...] = getattr(given, "shape", ())
    check_links("rsrp_dbm, as ticks by links", shape[0] if shape else 0, math.prod(shape[1:]))
    try:
        rsrp = np.asarray(given)
    except ValueError:
        raise InputError("rsrp_dbm must be rectangular, as (ticks, cells, users)") from None
    if rsrp.dtype.kind not in "iuf":
        raise InputError(f"rsrp_dbm must hold real numbers, not {rsrp.dtype}")
    if rsrp.ndim != 3 or len(rsrp) < 2 or rsrp.size == 0:
        raise InputError(
            f"rsrp_dbm must have the shape (ticks, cells, users) with at least two ticks, not "
            f"{rsrp.shape}; for one user, add an axis: rsrp_dbm[:, :, None]"
        )
    with np.errstate(over="ignore"):
        rsrp = np.array(rsrp, np.float32, order="C")
    if not (top := rsrp.max()) <= STRONGEST_DBM:
        wrong: Bools = ~(rsrp <= STRONGEST_DBM)
        place = tick, cell, user = tuple(np.argwhere(wrong)[0])
        where = f"rsrp_dbm is {rsrp[place]:g} at tick {tick} for cell {cell} and user {user}"
        if np.isnan(rsrp[place]):
            raise InputError(f"{where}. Fill the gap, or write -inf if the cell is not heard")
        raise InputError(f"{where}, which is no RSRP; it must be in dBm, such as -95")
    if top <= WEAKEST_DBM:
        raise InputError(f"nobody hears any cell: all of rsrp_dbm is under {WEAKEST_DBM:g} dBm")
    if top >= 0 and not ((rsrp < 0) & (rsrp > WEAKEST_DBM)).any():
        raise InputError("no value of rsrp_dbm is negative, so it is hardly in dBm; convert it")
    rsrp.flags.writeable = False
    return rsrp
