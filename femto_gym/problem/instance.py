"""`Instance`: the one thing that radio models and algorithms share."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError, call_own, name_of
from femto_gym.problem.limits import UserData, checked_quota, checked_user_data
from femto_gym.problem.stations import Problem, carrier_labels, check_entries, frozen

Assignment = Ints  # (users,): each user's station
Carriers = tuple[str | float, ...]  # (stations,): a label for each station's band

# Sums, squares and ratios of times within these limits stay far inside the range of a float.
SHORTEST_TIME = 1e-100
LONGEST_TIME = 1e100

PACKET_BITS = 8000.0  # the paper's


@dataclass(frozen=True, eq=False, repr=False)
class Instance(Problem):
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
        radio: The `Radio` that made the service times from `rx_power_dbm`, if one did. A link
            that is faster than its backhaul is slowed to that.
        quota: (stations,): the most users that each station takes, with `inf` for no limit.
        user_data: An array by name, with an entry for each user, such as `demand_bps`.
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
    radio: Any = None
    quota: Floats | None = None
    user_data: UserData | None = None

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
            radio: Any = None,
            quota: Any = None,
            user_data: UserData | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        self._keep("service_time", frozen("service_time", self.service_time))
        if self.service_time.ndim != 2 or self.service_time.size == 0:
            raise InputError(
                "service_time must have shape (stations, users) with at least one of each, "
                f"not {self.service_time.shape}"
            )
        stations, users = self.service_time.shape
        self._keep_stations(stations)
        self._keep_names("user_names", users)
        self._keep_finite("user_xy", (users, 2))
        if self.wrap_xy is not None:
            self._keep_finite("wrap_xy", (frozen("wrap_xy", self.wrap_xy).size // 2, 2))
        if self.rx_power_dbm is not None:
            power = frozen("rx_power_dbm", self.rx_power_dbm, (stations, users))
            check_entries("rx_power_dbm", power, power < np.inf, "finite or -inf")
            self._keep("rx_power_dbm", power)
        self._keep_finite("packet_bits", (users,))
        if self.packet_bits is not None:
            check_entries("packet_bits", self.packet_bits, self.packet_bits > 0, "positive")
        if self.macro is not None:
            self._keep("macro", _station_index(self.macro, stations))
        others = tuple(_station_index(other, stations) for other in self.other_macros)
        self._keep("other_macros", others)
        if self.radio is not None and not hasattr(self.radio, "packet_bits"):
            raise InputError(f"radio must be a femto_gym.radio.Radio, not {self.radio!r}")
        self._keep("quota", checked_quota(self.quota, stations))
        if self.user_data is not None:
            self._keep("user_data", checked_user_data(self.user_data, users) or None)
        self._check_times()
        if getattr(self.radio, "backhaul_bps", None) is not None:
            bits = self.radio.packet_bits if self.packet_bits is None else self.packet_bits
            time = np.maximum(self.service_time, bits / self.backhaul_bps[:, None])
            self._keep("service_time", frozen("service_time", time))

    @classmethod
    def from_rates(cls, rate_bps: ArrayLike, macro: int | None = 0, **details: Any) -> "Instance":
        """An instance from each link's rate, (stations, users). A rate of 0 forbids the link.

        Packets have 8,000 bits, unless `packet_bits` says otherwise. It takes all keywords of
        `Instance`.
        """
        rates = frozen("rate_bps", rate_bps)
        if rates.ndim != 2:
            raise InputError(f"rate_bps must have shape (stations, users), not {rates.shape}")
        check_entries("rate_bps", rates, np.isfinite(rates) & (rates >= 0), "finite and at least 0")
        bits = details.pop("packet_bits", getattr(details.get("radio"), "packet_bits", PACKET_BITS))
        bits = np.full(rates.shape[1], bits) if np.ndim(bits) == 0 else bits
        bits = frozen("packet_bits", bits, rates.shape[1:])
        with np.errstate(divide="ignore", invalid="ignore"):
            return cls(bits / np.abs(rates), macro, packet_bits=bits, **details)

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
    def rate_bps(self) -> Floats:
        """(stations, users): each link's rate for a user alone at its station; 0 if forbidden.

        A packet has `packet_bits`, or else the radio's size, or else 8,000 bits.
        """
        usual = PACKET_BITS if self.radio is None else self.radio.packet_bits
        return (usual if self.packet_bits is None else self.packet_bits) / self.service_time

    @property
    def backhaul_bps(self) -> Floats:
        """(stations,): what each station's backhaul carries, by the radio; inf for no limit."""
        if getattr(self.radio, "backhaul_bps", None) is None:
            return np.full(self.n_stations, np.inf)
        limits: Floats = self.radio.per_station("backhaul_bps", self.n_stations)
        return limits

    def rates(self, assignment: ArrayLike, share: Callable[[Any], Any] | None = None) -> Floats:
        """(users,): what each user gets, in bit/s. A user at -1 gets 0.

        Args:
            share: From stations' numbers of users K to each user's share; by default 1 / K.
        """
        stations = np.asarray(assignment)
        if stations.shape != (self.n_users,) or stations.dtype.kind not in "iu":
            raise InputError(f"the assignment must be {self.n_users} whole numbers, one per user")
        known = (stations >= -1) & (stations < self.n_stations)
        check_entries("assignment", stations, known, "a station, or -1")
        users, rates = np.flatnonzero(stations >= 0), np.zeros(self.n_users)
        own = stations[users]
        counts = np.bincount(own, minlength=1)[own]
        rates[users] = shared_rates(
            self.rate_bps[own, users], counts, self.backhaul_bps[own], share
        )
        return rates

    @property
    def is_macro(self) -> Bools:
        """(stations,): which stations are of the macro tier."""
        first, tier = () if self.macro is None else (self.macro,), np.zeros(self.n_stations, bool)
        tier[[*first, *self.other_macros]] = True
        return tier

    def describe_user(self, user: int) -> str:
        """The user as messages name it."""
        return f"user {user}" + (f" ({self.user_names[user]!r})" if self.user_names else "")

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
            user_data={name: each[users] for name, each in (self.user_data or {}).items()},
        )

    def __repr__(self) -> str:
        return f"Instance({self.n_stations} stations, {self.n_users} users, macro={self.macro})"


def shared_rates(link_bps: Any, counts: Any, backhaul_bps: Any, share: Any = None) -> Any:
    """What users get over their links, at stations with these numbers of users. All broadcast.

    Args:
        share: From the numbers K to each user's share; by default 1 / K. No link is faster than its
            backhaul, so only another share needs the limit of a K-th of that.
    """
    if share is None:
        return np.divide(link_bps, counts)
    what = f"the share {name_of(share)}"
    answer = np.asarray(call_own(what, share, np.array(counts)))
    if answer.shape not in ((), np.shape(counts)) or answer.dtype.kind not in "fiu":
        raise InputError(
            f"{what} must give a number for each of {np.shape(counts)} counts; it is the same at "
            "every station, so put a station's own factor into the rates of its links"
        )
    check_entries(what, answer, np.isfinite(answer) & (answer > 0), "finite and above 0")
    return np.minimum(link_bps * answer, backhaul_bps / counts)


def band_numbers(carrier: Any, stations: int) -> Ints:
    """(stations,): each station's band, counted from 0 in order of appearance."""
    numbers: dict[str | float, int] = {}
    labels = carrier_labels(carrier, stations) or [0] * stations
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.int64)


def _station_index(macro: object, stations: int) -> int:
    if isinstance(macro, bool) or not isinstance(macro, Integral) or not 0 <= int(macro) < stations:
        raise InputError(f"macro must be a station from 0 to {stations - 1} or None, not {macro!r}")
    return int(macro)
