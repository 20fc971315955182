"""The settings of the handover procedure, and of the A3 rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from femto_gym.errors import InputError, check_count, check_number, check_positive

TICK = 0.01  # seconds
TICKS = 20  # of a measurement period, which is one step
PERIOD = 0.2

MOST_OFFSET_DB, MOST_FILTER_K = 100.0, 19
_LONGEST = 100_000.0  # seconds
_TIMERS = ("t310", "preparation_time", "execution_time", "recovery_time")


def ticks_of(seconds: float) -> int:
    """A duration in whole ticks."""
    return round(seconds / TICK)


@dataclass(frozen=True)
class A3:
    """Hand over once a neighbour has been `offset_db` over the serving cell for `time_to_trigger`.

    Attributes:
        time_to_trigger: In seconds.
        small_cell_db: Added to the measurements of small cells. A positive value attracts users.
    """

    offset_db: float = 2.0
    time_to_trigger: float = 0.16
    small_cell_db: float = 0.0

    def __post_init__(self) -> None:
        check_number("offset_db", self.offset_db, -MOST_OFFSET_DB, MOST_OFFSET_DB)
        check_number("small_cell_db", self.small_cell_db, -MOST_OFFSET_DB, MOST_OFFSET_DB)
        check_number("time_to_trigger, in seconds,", self.time_to_trigger, 0, 10)


# The five settings of TR 36.839, by their numbers. Each has its rule and its `filter_k`.
STANDARD_SETS = MappingProxyType(
    {
        1: (A3(3.0, 0.48), 4),
        2: (A3(3.0, 0.16), 4),
        3: (A3(2.0, 0.16), 1),
        4: (A3(1.0, 0.08), 1),
        5: (A3(-1.0, 0.04), 0),
    }
)


@dataclass(frozen=True, kw_only=True)
class Handover:
    """How users move, what they want, and how their links are watched. Times are in seconds.

    Attributes:
        duration: Of an episode.
        speed_kmh: One speed, or several that the users take in turn. A recording has its own.
        demand_bps: What each user wants, all the time.
        filter_k: A measurement enters the filter with the weight 2^(−`filter_k` / 4).
        measurement_error_db: The deviation of a normal error on each measurement.
        handover_cost, failure_cost: Each event costs as much as so many seconds without service.
        shadow_distance: Metres of travel over which the correlation of shadowing falls to 1/e.
        sight_distance: Metres of travel between independent draws of a link's line of sight.
        outage_rate, outage_time: How often a second each cell goes dark, and its mean time dark.
        t310: How long a link may stay bad before it fails.
        q_out_db, q_in_db: The mean SINR under which `t310` starts, and over which it stops.
        ping_pong_time: A return to the last cell after a stay of less than this is a ping-pong.
        offsets_db, times_to_trigger: What a cell chooses from under `action="a3"`.
    """

    duration: float = 30.0
    speed_kmh: float | Sequence[float] = 30.0
    demand_bps: float = 1e6
    filter_k: int = 1
    measurement_error_db: float = 1.216
    handover_cost: float = 0.2
    failure_cost: float = 1.0
    shadow_distance: float = 50.0
    sight_distance: float = 100.0
    outage_rate: float = 0.0
    outage_time: float = 5.0
    t310: float = 1.0
    q_out_db: float = -8.0
    q_in_db: float = -6.0
    preparation_time: float = 0.05
    execution_time: float = 0.04
    recovery_time: float = 0.25
    ping_pong_time: float = 1.0
    offsets_db: Sequence[float] = (-1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 6.0)
    times_to_trigger: Sequence[float] = (0.04, 0.16, 0.48)

    def __post_init__(self) -> None:
        check_number("duration", self.duration, PERIOD, _LONGEST)
        check_count("filter_k", self.filter_k, least=0, most=MOST_FILTER_K)
        check_number("measurement_error_db", self.measurement_error_db, 0, 30)
        for name in ("demand_bps", "shadow_distance", "sight_distance"):
            check_positive(name, getattr(self, name))
        for name in ("handover_cost", "failure_cost", "ping_pong_time"):
            check_number(name, getattr(self, name), 0, _LONGEST)
        check_number("outage_rate", self.outage_rate, 0, 1 / PERIOD)
        check_number("outage_time", self.outage_time, PERIOD, _LONGEST)
        for name in _TIMERS:
            check_number(f"{name}, in seconds,", getattr(self, name), TICK, 30)
        check_number("q_out_db", self.q_out_db, -100, 100)
        check_number("q_in_db", self.q_in_db, self.q_out_db, 100)
        if not isinstance(self.speed_kmh, int | float | np.number):
            self._keep_tuple("speed_kmh", 0, 1000)
        check_number("speed_kmh", np.ravel(self.speed_kmh)[0].item(), 0, 1000)
        self._keep_tuple("offsets_db", -MOST_OFFSET_DB, MOST_OFFSET_DB)
        self._keep_tuple("times_to_trigger", 0, 10)

    def _keep_tuple(self, name: str, low: float, high: float) -> None:
        values: Any = getattr(self, name)
        if isinstance(values, str) or np.ndim(values) != 1 or not len(values):
            raise InputError(f"{name} must be a list of one or more numbers, not {values!r}")
        for value in values:
            check_number(f"each of {name}", value, low, high)
        object.__setattr__(self, name, tuple(map(float, values)))

    @property
    def n_periods(self) -> int:
        """The steps of an episode."""
        return round(self.duration / PERIOD)
