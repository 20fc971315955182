"""The settings of the handover procedure, and of the A3 rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Annotated, Any

import numpy as np

from femto_gym.errors import InputError
from femto_gym.problem.limits import UserData
from femto_gym.problem.stations import check_entries
from femto_gym.settings import Interval, Len, Positive, Settings, Share, setting

TICK = 0.01  # seconds
TICKS = 20  # of a measurement period, which is one step
PERIOD = 0.2

USUAL_ERROR_DB = 1.216  # of a measurement
MOST_OFFSET_DB, MOST_FILTER_K = 100.0, 19

_Offset = Annotated[float, Interval(ge=-MOST_OFFSET_DB, le=MOST_OFFSET_DB)]
_TimeToTrigger = Annotated[float, Interval(ge=0, le=10)]
_Speed = Annotated[float, Interval(ge=0, le=1000)]
_Span = Annotated[float, Interval(ge=PERIOD, le=100_000)]
_Seconds = Annotated[float, Interval(ge=0, le=100_000)]
_Timer = Annotated[float, Interval(ge=TICK, le=30)]
_Sinr = Annotated[float, Interval(ge=-100, le=100)]

_RECORDED = ("recorded signals",)
NO_SIGHT = "a path loss that has no line of sight"
_OWN_DEMANDS = "user_data['demand_bps']"


def ticks_of(seconds: float) -> int:
    """A duration in whole ticks."""
    return round(seconds / TICK)


@dataclass(frozen=True)
class A3(Settings):
    """Hand over once a neighbour has been `offset_db` over the serving cell for a while."""

    offset_db: _Offset = setting(2.0, "How much stronger the neighbour must be.", unit="dB")
    time_to_trigger: _TimeToTrigger = setting(0.16, "How long it must be so.", unit="s")
    small_cell_db: _Offset = setting(
        0.0, "Added to the measurements of small cells. A positive value attracts users.", unit="dB"
    )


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
class Handover(Settings):
    """How users move, what they want, and how their links are watched.

    The procedure is that of TR 36.839, in ticks of 10 ms. We took the report's figures from
    secondary sources. The tests hold the events to an independent simulation and to five runs of
    ns-3.

    - Every 200 ms, a user measures each cell's mean RSRP, and filters it.
    - Under A3, a neighbour starts a timer when it leads by the offset, and loses it at a
      measurement where it does not. At the time to trigger, a handover starts towards the best such
      cell.
    - The handover fails if T310 is running at the end of its preparation, or if the target's mean
      SINR in its execution is under `q_out_db`.
    - T310 starts when the mean SINR of 200 ms is under `q_out_db`, and stops when that of 100 ms is
      over `q_in_db`. If it runs out, the link fails. That counts as a failed handover if an A3
      timer or a preparation is running.
    - After a failure and the `recovery_time`, a user joins its strongest cell.

    Shadowing is a smooth map for each site, so two users at one place get the same. The line of
    sight has such maps too, with our own blend between its two states. Signals are drawn 10 s at a
    time. A fork draws new maps that agree with the present signals, new waypoints and a new hidden
    end.
    """

    duration: _Span = setting(30.0, "The length of an episode.", unit="s")
    hidden_end: bool = setting(
        False,
        "An episode lasts half of `duration`, plus an exponential time of that mean.",
        not_with=(*_RECORDED, "recorded tracks"),
    )
    speed_kmh: _Speed | Annotated[Sequence[_Speed], Len(1)] = setting(
        30.0,
        "One speed, or several that the users take in turn.",
        unit="km/h",
        not_with=(*_RECORDED, "recorded tracks"),
    )
    demand_bps: Positive = setting(
        1e6,
        "What each user wants, all the time. Users whose data has a `demand_bps` want that.",
        unit="bit/s",
        not_with=(_OWN_DEMANDS,),
    )
    filter_k: Annotated[int, Interval(ge=0, le=MOST_FILTER_K)] = setting(
        1, "A measurement enters the filter with the weight 2^(−`filter_k` / 4)."
    )
    measurement_error_db: Annotated[float, Interval(ge=0, le=30)] | None = setting(
        None,
        f"The deviation of a normal error on each measurement. By default {USUAL_ERROR_DB}, and 0 "
        "for recorded or own signals.",
        unit="dB",
    )
    handover_cost: _Seconds = setting(
        0.2, "A handover costs as much as this time without service.", unit="s"
    )
    failure_cost: _Seconds = setting(
        1.0, "A failure costs as much as this time without service.", unit="s"
    )
    shadow_distance: Positive = setting(
        25.0,
        "The distance over which the correlation of shadowing falls to 1/e.",
        unit="m",
        not_with=_RECORDED,
    )
    site_correlation: Share = setting(
        0.5, "The correlation of two sites' shadowing at one place.", not_with=_RECORDED
    )
    sight_distance: Positive = setting(
        100.0,
        "The distance over which the correlation of the line of sight falls to 1/e.",
        unit="m",
        not_with=(*_RECORDED, NO_SIGHT),
    )
    outage_rate: Annotated[float, Interval(ge=0, le=1 / PERIOD)] = setting(
        0.0, "How often each cell goes dark.", unit="1/s", not_with=_RECORDED
    )
    outage_time: _Span = setting(
        5.0, "The mean time for which a cell stays dark.", unit="s", not_with=_RECORDED
    )
    t310: _Timer = setting(1.0, "How long a link may stay bad before it fails.", unit="s")
    q_out_db: _Sinr = setting(-8.0, "The mean SINR under which `t310` starts.", unit="dB")
    q_in_db: _Sinr = setting(-6.0, "The mean SINR over which `t310` stops.", unit="dB")
    preparation_time: _Timer = setting(0.05, "How long a handover is prepared.", unit="s")
    execution_time: _Timer = setting(0.04, "How long it then interrupts the service.", unit="s")
    recovery_time: _Timer = setting(0.25, "How long a user takes to recover its link.", unit="s")
    ping_pong_time: _Seconds = setting(
        1.0, "A return to the last cell after a shorter stay is a ping-pong.", unit="s"
    )
    offsets_db: Annotated[Sequence[_Offset], Len(1)] = setting(
        (-1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 6.0),
        "The offsets that a cell chooses from under the action `a3`.",
        unit="dB",
    )
    times_to_trigger: Annotated[Sequence[_TimeToTrigger], Len(1)] = setting(
        (0.04, 0.16, 0.48), "The times that a cell chooses from under the action `a3`.", unit="s"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.q_in_db < self.q_out_db:
            raise InputError(f"q_in_db must be at least q_out_db, not {self.q_in_db:g}")

    def error_db(self, is_exact: bool) -> float:
        """The deviation of the error that measuring adds to exact signals, or to measured ones."""
        if self.measurement_error_db is not None:
            return self.measurement_error_db
        return USUAL_ERROR_DB if is_exact else 0.0

    def with_demands(self, user_data: UserData | None, n_users: int) -> dict[str, Any]:
        """The users' data with a `demand_bps` for each: its own, or else that of these settings."""
        if user_data is None or "demand_bps" not in user_data:
            return {**(user_data or {}), "demand_bps": np.full(n_users, float(self.demand_bps))}
        self.refuse_with([_OWN_DEMANDS])
        demands = user_data["demand_bps"].astype(float)
        check_entries(_OWN_DEMANDS, demands, demands > 0, "above 0")
        return {**user_data, "demand_bps": demands}

    @property
    def n_periods(self) -> int:
        """The steps of an episode; their mean under `hidden_end`."""
        return round(self.duration / PERIOD)

    def draw_end(self, played: int, rng: np.random.Generator) -> int:
        """The steps of an episode that has not ended after so many."""
        if not self.hidden_end:
            return self.n_periods
        sure = self.n_periods // 2
        return max(played, sure) + int(rng.geometric(1 / (self.n_periods - sure)))
