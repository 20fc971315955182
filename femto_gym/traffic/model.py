"""`Traffic`: how files arrive, and how stations serve them."""

import unicodedata
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.errors import InputError
from femto_gym.settings import Interval, Len, Settings, setting
from femto_gym.traffic.trace import MOST_ARRIVALS, check_span, checked_bits, checked_times

Sizes = Callable[[np.random.Generator, int], ArrayLike]

FULL_POWER, LEAST_POWER_DB = (0.0,), -100.0

Discipline = Literal["spt", "srpt", "fcfs", "ps"]
DISCIPLINES = get_args(Discipline)

ArrivalCount = Annotated[int, Interval(ge=1, le=MOST_ARRIVALS)]
_Amount = Annotated[float, Interval(ge=1e-12, le=1e15)]
_Levels = Annotated[Sequence[Annotated[float, Interval(ge=LEAST_POWER_DB, le=0)]], Len(1, 16)]

_SIGMA = 1.3

# Each draws sizes of mean 1.
SIZES: dict[str, Sizes] = {
    "fixed": lambda rng, count: np.ones(count),
    "exponential": lambda rng, count: rng.standard_exponential(count),
    "lognormal": lambda rng, count: rng.lognormal(-(_SIGMA**2) / 2, _SIGMA, count),
}


@dataclass(frozen=True, repr=False)
class Arrivals(Settings):
    """Recorded files, with an entry for each in order of time.

    Attributes:
        time: In seconds.
        bits: The sizes, or None to draw them as `Traffic.sizes` says.
        user: On a network of listed users, their names or, if they have none, their indices. On
            any other, labels: each gets a place of its own. None makes every file a new user.
    """

    time: Sequence[float]
    bits: Sequence[float] | None = None
    user: Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        self._keep("time", tuple(checked_times(self.time).tolist()))
        if self.bits is not None:
            self._keep("bits", tuple(checked_bits(self.bits, len(self.time)).tolist()))
        if self.user is not None:
            if (shape := np.asarray(self.user, object).shape) != (len(self.time),):
                raise InputError(f"user must have shape ({len(self.time)},), not {shape}")
            self._keep(
                "user", tuple(map(partial(unicodedata.normalize, "NFC"), map(str, self.user)))
            )

    def __repr__(self) -> str:
        digest = zlib.crc32(repr((self.time, self.bits, self.user)).encode())
        return f"Arrivals({len(self.time)} files, checksum {digest:08x})"


@dataclass(frozen=True, kw_only=True)
class Traffic(Settings):
    """Files arrive as a Poisson process, each for a new user, and queue at one station each.

    A link's rate is B · min(log₂(1 + SINR), `max_efficiency`), unless the radio has a `rate`.

    The queues are exact: they go from event to event. Files of one instant all join before any
    starts. Long queues are slow to simulate under `ps`. An episode has at most 50 million links.

    A network's capacity is the paper's LP (8) over the users' distribution. For a drawn network it
    comes from 2,000 users, or 50 a station, and is right to about 2%. A named scenario or a cell
    list places a new user for each file. From a survey, a list of users or your own scenario, each
    file takes one at random. Bare service times need `interference="always"`, and count as the
    times of a file of `file_bits`.

    There are up to 16 power levels, from -100 to 0 dB. They need received powers.

    - A level scales the file's signal and the station's interference, while that file is sent.
    - Under `ps`, a station interferes at the mean of its files' levels, in watts.
    - Under `always`, an idle station interferes at full power.
    - `spt` and `srpt` go by the rate at the file's own level, with the other stations at full
      power.
    - A masked action keeps its level, and falls back to the strongest station.
    - For `transmit_energy`, a station's full power is 1 W if none is stated.
    - A saved run refuses other levels than it was trained for, unless both have only one.
    """

    load: _Amount = setting(
        0.8,
        "The arrival rate as a share of the network's capacity: the highest rate that any "
        "association sustains while all stations interfere. It may be above 1.",
        not_with=("arrivals", "arrival_rate"),
    )
    n_arrivals: ArrivalCount = setting(1000, "The files of an episode.")
    file_bits: _Amount = setting(
        4e6, "The mean size of a file.", unit="bits", not_with=("recorded sizes",)
    )
    sizes: Literal["fixed", "exponential", "lognormal"] | Sizes = setting(
        "fixed",
        "How sizes are drawn. The lognormal has σ = 1.3 in ln. A function takes a NumPy generator "
        "and a count, and returns so many sizes in bits.",
        not_with=("recorded sizes",),
    )
    discipline: Discipline = setting(
        "spt",
        "`spt` serves the shortest file next and never interrupts; `srpt` does interrupt. Both go "
        "by the remaining bits over the rate with all stations interfering, and then by arrival. "
        "`fcfs` goes by arrival, and `ps` shares time equally.",
    )
    interference: Literal["busy", "always"] = setting(
        "busy", "Whether a station interferes only while it holds a file, or always."
    )
    max_efficiency: Annotated[float, Interval(ge=1e-6)] | None = setting(
        7.4,
        "The cap on a link's efficiency. `inf` or None lifts it.",
        unit="bit/s/Hz",
        not_with=("the radio's rate (--rate)",),
    )
    candidate_db: Annotated[float, Interval(ge=0)] | None = setting(
        20.0,
        "An environment offers the permitted stations at most this far under the strongest of "
        "them. `inf` or None offers all.",
        unit="dB",
    )
    arrival_rate: _Amount | None = setting(
        None, "The arrival rate, in place of `load`.", unit="files/s", not_with=("arrivals",)
    )
    profile: Sequence[float] | None = setting(
        None,
        "Relative arrival rates of equal periods, such as a day's hours. `load` and "
        "`arrival_rate` then hold for the busiest.",
        not_with=("arrivals",),
    )
    profile_time: _Amount | None = setting(
        None,
        "The time after which the profile repeats. By default it spans the episode.",
        unit="s",
        only_with="profile",
        not_with=("control",),
    )
    arrivals: Arrivals | None = setting(
        None, "Recorded files, in place of Poisson ones. They set `n_arrivals`."
    )
    power_db: _Levels = setting(
        FULL_POWER,
        "The levels at which a station may send a file, against its full power.",
        unit="dB",
        not_with=("control",),
    )
    measurement_error_db: Annotated[float, Interval(ge=0, le=30)] = setting(
        0.0,
        "The deviation of a normal error on each link of each file. The controller has the "
        "measured powers, and the queues run on the true ones.",
        unit="dB",
        not_with=("control",),
    )
    report_period: Annotated[float, Interval(ge=0)] = setting(
        0.0,
        "The time between reports of the stations' queues. In between, the controller knows only "
        "what it has assigned. With 0 it always knows them.",
        unit="s",
        not_with=("control",),
    )

    def __post_init__(self) -> None:
        self._none_for_infinity("max_efficiency", "candidate_db")
        if self.profile is not None:
            self._keep("profile", checked_profile(self.profile))
        super().__post_init__()
        if self.arrivals is not None:
            count = len(self.arrivals.time)
            if "n_arrivals" in self.changed_settings() and self.n_arrivals != count:
                raise InputError("n_arrivals (--n-arrivals) does not apply with arrivals")
            self._keep("n_arrivals", count)
            self.refuse_with([] if self.arrivals.bits is None else ["recorded sizes"])
        if self.arrival_rate is not None and self.n_arrivals is not None:
            check_span((self.n_arrivals - 1) / self.arrival_rate)
        if len(set(self.power_db)) < len(self.power_db):
            raise InputError(f"power_db must have each level once, not {self.power_db!r}")

    @property
    def imperfect(self) -> bool:
        """Whether the controller knows less than the true present state."""
        return self.measurement_error_db > 0 or self.report_period > 0


def checked_profile(
    values: ArrayLike, place: Callable[[int], str] = "row {} of the profile".format
) -> tuple[float, ...]:
    """Relative arrival rates. `place` says in words where a row is."""
    try:
        rates = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the profile must be a list of numbers: {error}") from None
    if rates.ndim != 1 or rates.size == 0:
        raise InputError(f"the profile must be a list of at least one number, not {values!r}")
    if not (good := np.isfinite(rates) & (rates >= 0)).all():
        row = int(good.argmin())
        raise InputError(f"{place(row)}: the load is {rates[row]}; it must be 0 or more")
    if not rates.any():
        raise InputError("the profile is 0 throughout, so no file would ever arrive")
    return tuple(rates.tolist())
