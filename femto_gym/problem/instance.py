"""`Instance`: the one thing that radio models and algorithms share."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError

Assignment = Ints  # (users,): each user's station
Carriers = tuple[str | float, ...]  # (stations,): a label for each station's band

# Sums, squares and ratios of times within these limits stay far inside the range of a float.
SHORTEST_TIME = 1e-100
LONGEST_TIME = 1e100


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """The service time of every user at every station. Validated, and immutable.

    Attributes:
        service_time: (stations, users), in seconds. `inf` forbids a link.
        macro: The macro station's index, or None if there is none.
        station_xy, user_xy: Positions in metres, (stations, 2) and (users, 2), for pictures.
        station_names, user_names: Names for messages and exports.
        rx_power_dbm: (stations, users), `-inf` if unheard, for methods that go by signal strength.
        packet_bits: (users,), needed for fairness only if packets differ in size.
        other_macros: Further stations of the macro tier, in a network that has several.
        carrier: (stations,): a name or number for each station's band. Only equal ones interfere,
            and None means that all share one.
        azimuth_deg: (stations,): where each sector points, clockwise from north (+y). None or NaN
            stands for an antenna that is the same all round.
        wrap_xy: (shifts, 2): in a network that wraps around, where its copies lie.
    """

    service_time: Floats
    macro: int | None = 0
    _: KW_ONLY
    station_xy: Floats | None = None
    user_xy: Floats | None = None
    station_names: tuple[str, ...] | None = None
    user_names: tuple[str, ...] | None = None
    rx_power_dbm: Floats | None = None
    packet_bits: Floats | None = None
    other_macros: tuple[int, ...] = ()
    carrier: Carriers | None = None
    azimuth_deg: tuple[float | None, ...] | None = None
    wrap_xy: Floats | None = None

    if TYPE_CHECKING:  # What is passed in may be looser than what is kept.

        def __init__(
            self,
            service_time: ArrayLike,
            macro: int | None = 0,
            *,
            station_xy: ArrayLike | None = None,
            user_xy: ArrayLike | None = None,
            station_names: Sequence[str] | None = None,
            user_names: Sequence[str] | None = None,
            rx_power_dbm: ArrayLike | None = None,
            packet_bits: ArrayLike | None = None,
            other_macros: Sequence[int] = (),
            carrier: ArrayLike | None = None,
            azimuth_deg: ArrayLike | Sequence[float | None] | None = None,
            wrap_xy: ArrayLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        keep = partial(object.__setattr__, self)
        keep("service_time", _frozen("service_time", self.service_time))
        if self.service_time.ndim != 2 or self.service_time.size == 0:
            raise InputError(
                "service_time must have shape (stations, users) with at least one of each, "
                f"not {self.service_time.shape}"
            )
        stations, users = self.service_time.shape
        for name, count in (("station_names", stations), ("user_names", users)):
            if (names := getattr(self, name)) is not None:
                keep(name, tuple(map(str, names)))
                if len(names) != count:
                    raise InputError(f"{name} must have {count} entries, not {len(names)}")
        for name, shape, allowed, rule in (
            ("station_xy", (stations, 2), np.isfinite, "finite"),
            ("user_xy", (users, 2), np.isfinite, "finite"),
            ("wrap_xy", (-1, 2), np.isfinite, "finite"),
            ("rx_power_dbm", (stations, users), lambda power: power < np.inf, "finite or -inf"),
            ("packet_bits", (users,), lambda bits: np.isfinite(bits) & (bits > 0), "positive"),
        ):
            if getattr(self, name) is not None:
                keep(name, array := _frozen(name, getattr(self, name)))
                shape = (array.size // 2, 2) if name == "wrap_xy" else shape
                if array.shape != shape:
                    raise InputError(f"{name} must have shape {shape}, not {array.shape}")
                if not (good := allowed(array)).all():
                    index = np.argwhere(~good)[0].tolist()
                    raise InputError(f"{name}{index} must be {rule}, not {array[tuple(index)]}")
        if self.macro is not None:
            keep("macro", _station_index(self.macro, stations))
        keep("other_macros", tuple(_station_index(other, stations) for other in self.other_macros))
        keep("carrier", carrier_labels(self.carrier, stations))
        keep("azimuth_deg", _azimuths(self.azimuth_deg, stations))
        self._check_times()

    def _check_times(self) -> None:
        time = self.service_time
        bad = ~((time >= SHORTEST_TIME) & ((time <= LONGEST_TIME) | (time == np.inf)))
        if bad.any():
            station, user = np.argwhere(bad)[0]
            value = time[station, user]
            rule = f"from {SHORTEST_TIME:g} to {LONGEST_TIME:g} s" if value > 0 else "positive"
            shown = "NaN" if np.isnan(value) else "zero" if value == 0 else f"{value:g}"
            raise InputError(
                f"the service time of {self.describe_user(user)} at "
                f"{self.describe_station(station)} is {'negative, ' * int(value < 0)}{shown}; "
                f"it must be {rule}, or inf to forbid the link"
            )
        stranded = np.flatnonzero(self.best_time == np.inf)
        if stranded.size:
            others = f" (and {stranded.size - 1} more)" if stranded.size > 1 else ""
            raise InputError(
                f"no station may serve {self.describe_user(stranded[0])}{others}: "
                "every link is forbidden"
            )

    @property
    def n_stations(self) -> int:
        return int(self.service_time.shape[0])

    @property
    def n_users(self) -> int:
        return int(self.service_time.shape[1])

    @property
    def permitted(self) -> Bools:
        """(stations, users): which links may be used."""
        return np.isfinite(self.service_time)

    @property
    def best_time(self) -> Floats:
        """(users,): each user's time at its fastest station."""
        best: Floats = self.service_time.min(axis=0)
        return best

    @property
    def is_macro(self) -> Bools:
        """(stations,): which stations are of the macro tier."""
        first, tier = () if self.macro is None else (self.macro,), np.zeros(self.n_stations, bool)
        tier[[*first, *self.other_macros]] = True
        return tier

    def describe_station(self, station: int) -> str:
        """The station as messages name it."""
        return _describe("station", station, self.station_names)

    def describe_user(self, user: int) -> str:
        """The user as messages name it."""
        return _describe("user", user, self.user_names)

    def pin(self, partial_assignment: Ints) -> "Instance":
        """Forbid each placed user every station but its own. -1 marks a user that is still free."""
        free = partial_assignment < 0
        own = np.arange(self.n_stations)[:, None] == partial_assignment
        return replace(self, service_time=np.where(free | own, self.service_time, np.inf))

    def select_users(self, users: Ints) -> "Instance":
        """The same stations with only the given users, in the given order."""
        return replace(
            self,
            service_time=self.service_time[:, users],
            user_xy=None if self.user_xy is None else self.user_xy[users],
            user_names=self.user_names and tuple(self.user_names[user] for user in users),
            rx_power_dbm=None if self.rx_power_dbm is None else self.rx_power_dbm[:, users],
            packet_bits=None if self.packet_bits is None else self.packet_bits[users],
        )

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        return all(map(np.array_equal, self._fields().values(), other._fields().values()))

    def __hash__(self) -> int:
        return hash((self.service_time.tobytes(), self.macro))

    def __reduce__(self) -> tuple[Any, ...]:
        # Copies pass through __init__, or their arrays would come back writable.
        return partial(Instance, **self._fields()), ()

    def __repr__(self) -> str:
        return f"Instance({self.n_stations} stations, {self.n_users} users, macro={self.macro})"


def carrier_labels(carrier: Any, stations: int) -> Carriers | None:
    """A label per station as plain names and numbers, or an error that says why it is none."""
    if carrier is None:
        return None
    given = np.asarray(carrier, dtype=object)
    if given.shape != (stations,):
        raise InputError(
            f"carrier must have a label for each of {stations} stations, not shape {given.shape}"
        )
    labels: list[str | float] = []
    for station, label in enumerate(given.tolist()):
        if isinstance(label, str):
            labels.append(str(label))
        elif isinstance(label, Real) and math.isfinite(label):
            labels.append(int(label) if isinstance(label, Integral) else float(label))
        else:
            raise InputError(f"carrier[{station}] must be a name or a finite number, not {label!r}")
    return tuple(labels)


def band_numbers(carrier: Any, stations: int) -> Ints:
    """(stations,): each station's band, counted from 0 in order of appearance."""
    numbers: dict[str | float, int] = {}
    labels = carrier_labels(carrier, stations) or [0] * stations
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.int64)


def _azimuths(values: Any, stations: int) -> tuple[float | None, ...] | None:
    if values is None:
        return None
    degrees = _frozen("azimuth_deg", values)
    if degrees.shape != (stations,) or np.isinf(degrees).any():
        raise InputError(f"azimuth_deg must have an angle or None for each of {stations} stations")
    return tuple(None if math.isnan(angle) else angle for angle in degrees.tolist())


def _frozen(name: str, values: Any) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None
    # An array over `bytes` cannot be made writable again.
    return np.frombuffer(array.tobytes(), np.float64).reshape(array.shape)


def _station_index(macro: object, stations: int) -> int:
    if isinstance(macro, bool) or not isinstance(macro, Integral) or not 0 <= int(macro) < stations:
        raise InputError(f"macro must be a station from 0 to {stations - 1} or None, not {macro!r}")
    return int(macro)


def _describe(kind: str, index: int, names: tuple[str, ...] | None) -> str:
    return f"{kind} {index}" + (f" ({names[index]!r})" if names else "")
