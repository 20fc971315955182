"""`Trace`: the files of one episode, with all that the queues need to know of their links."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError
from femto_gym.files.limits import check_links
from femto_gym.problem.assignments import checked_stations
from femto_gym.problem.instance import Carriers
from femto_gym.problem.limits import UserData, checked_user_data
from femto_gym.problem.stations import Problem, frozen

MOST_ARRIVALS = 1_000_000
_LONGEST_SPAN = 1e9  # seconds

# Within these limits, no rate or time leaves the range of a float.
_WEAKEST_DBM, _STRONGEST_DBM = -1000.0, 300.0
_SMALLEST, _LARGEST = 1e-50, 1e50


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Problem):
    """When each file arrives, how large it is, and what its user hears. Validated, and immutable.

    Attributes:
        arrival_time: (files,), in seconds and in order.
        rx_power_dbm: (stations, files), `-inf` if unheard. None if `rate` is given.
        bits: (files,).
        rate: (stations, files) in bit/s, for links known only by their speed; 0 forbids a link.
        permitted: (stations, files): the links that may be used; by default all that are heard.
            A station interferes whether or not it may serve.
        is_macro: (stations,); by default station 0 alone.
        carrier: (stations,): a label for each station's band. Only equal labels interfere.
        station_xy, user_xy: Positions in metres, (stations, 2) and (files, 2), for pictures.
        station_names: For messages and pictures.
        azimuth_deg: Where each sector points, for pictures.
        user_data: An array by name, with an entry for each file: the data of its user.
    """

    arrival_time: Floats
    rx_power_dbm: Floats | None
    bits: Floats
    _: KW_ONLY
    rate: Floats | None = None
    permitted: Bools = None  # type: ignore[assignment]
    is_macro: Bools = None  # type: ignore[assignment]
    carrier: Carriers | None = None
    station_xy: Floats | None = None
    user_xy: Floats | None = None
    station_names: tuple[str, ...] | None = None
    azimuth_deg: Sequence[float | None] | None = None
    user_data: UserData | None = None

    if TYPE_CHECKING:  # What is passed in may be looser than what is kept.

        def __init__(
            self,
            arrival_time: ArrayLike,
            rx_power_dbm: ArrayLike | None,
            bits: ArrayLike,
            *,
            rate: ArrayLike | None = None,
            permitted: ArrayLike | None = None,
            is_macro: ArrayLike | None = None,
            carrier: ArrayLike | None = None,
            station_xy: ArrayLike | None = None,
            user_xy: ArrayLike | None = None,
            station_names: Sequence[str] | None = None,
            azimuth_deg: Sequence[float | None] | None = None,
            user_data: UserData | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        self._keep("arrival_time", checked_times(self.arrival_time))
        files = len(self.arrival_time)
        self._keep("bits", checked_bits(self.bits, files))
        heard = self._keep_links(files)
        stations = len(heard)
        if self.permitted is not None:
            heard &= frozen("permitted", self.permitted, heard.shape, bool)
        self._keep("permitted", frozen("permitted", heard, heard.shape, bool))
        if not (served := heard.any(axis=0)).all():
            raise InputError(
                f"{_file(served.argmin())}: no station may serve it; every link is unheard or "
                "forbidden"
            )
        macros = np.arange(stations) == 0 if self.is_macro is None else self.is_macro
        self._keep("is_macro", frozen("is_macro", macros, (stations,), bool))
        self._keep_stations(stations)
        self._keep_finite("user_xy", (files, 2))
        if self.user_data is not None:
            self._keep("user_data", checked_user_data(self.user_data, files) or None)

    def _keep_links(self, files: int) -> Bools:
        """Check the powers or the rates, and return which links are heard."""
        if (self.rx_power_dbm is None) == (self.rate is None):
            raise InputError("a trace needs either rx_power_dbm or rate, and not both")
        name, unheard, low, high = (
            ("rx_power_dbm", -np.inf, _WEAKEST_DBM, _STRONGEST_DBM)
            if self.rate is None
            else ("rate", 0.0, _SMALLEST, _LARGEST)
        )
        links = frozen(name, getattr(self, name))
        if links.ndim != 2 or links.shape[1] != files or len(links) == 0:
            raise InputError(
                f"{name} must have shape (stations, {files}), a row for each station and a column "
                f"for each file, not {links.shape}"
            )
        check_links("the trace", *links.shape)
        heard: Bools = links != unheard
        if not (good := ((links >= low) & (links <= high)) | ~heard).all():
            file, station = np.argwhere(~good.T)[0]
            raise InputError(
                f"{_file(file)}: {name} of station {station} is {_shown(links[station, file])}; "
                f"it must be from {low:g} to {high:g}, or {unheard:g} if unheard"
            )
        self._keep(name, links)
        return heard

    @property
    def n_stations(self) -> int:
        return len(self.permitted)

    @property
    def n_files(self) -> int:
        return len(self.arrival_time)

    def checked_assignment(self, assignment: ArrayLike) -> Ints:
        """A permitted station for each file, as whole numbers."""
        return checked_stations(self, assignment, _file)

    def __repr__(self) -> str:
        return f"Trace({self.n_stations} stations, {self.n_files} files)"


def _file(row: Any) -> str:
    return f"the file in row {row}"


def check_arrivals(count: int) -> None:
    """Refuse more than `MOST_ARRIVALS`."""
    if count > MOST_ARRIVALS:
        raise InputError(f"{count:,} arrivals are too many; the limit is {MOST_ARRIVALS:,}")


def check_span(seconds: float) -> None:
    """Refuse an episode so long that its clock could not resolve a file's latency."""
    if seconds > _LONGEST_SPAN:
        raise InputError(
            f"the files would arrive over {seconds:.3g} s, and latencies lose their precision "
            f"beyond {_LONGEST_SPAN:g} s; raise the load or the rate, or check the time unit"
        )


def checked_times(values: ArrayLike, place: Callable[[Any], str] = _file) -> Floats:
    """Arrival times, frozen. `place` says in words where a row is."""
    times: Floats = frozen("arrival_time", values)
    if times.ndim != 1 or times.size == 0:
        raise InputError(
            f"arrival_time must have shape (files,) with at least one file, not {times.shape}"
        )
    check_arrivals(len(times))
    if not (good := (times >= 0) & (times <= _LARGEST)).all():
        raise InputError(
            f"{place(good.argmin())}: the arrival time is {_shown(times[good.argmin()])}; "
            "it must be a finite number of seconds, and not negative"
        )
    if (early := times[1:] < times[:-1]).any():
        row = early.argmax() + 1
        raise InputError(
            f"{place(row)}: the arrival time {times[row]} is before the previous one, "
            f"{times[row - 1]}; sort the files by time"
        )
    return times


def checked_bits(values: ArrayLike, files: int, place: Callable[[Any], str] = _file) -> Floats:
    """File sizes, frozen."""
    bits: Floats = frozen("bits", values, (files,))
    if not (good := (bits >= _SMALLEST) & (bits <= _LARGEST)).all():
        raise InputError(
            f"{place(good.argmin())}: the size is {_shown(bits[good.argmin()])}; "
            "it must be a finite number of bits above 0"
        )
    return bits


def _shown(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:g}"
