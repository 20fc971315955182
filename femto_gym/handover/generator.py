"""Drawing an episode's signals: from a network in which users move, or from a recording."""

import math
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.streams import Streams
from femto_gym.errors import InputError, check_kind
from femto_gym.files.limits import check_links
from femto_gym.handover.settings import PERIOD, Handover
from femto_gym.handover.signals import OF_RADIO, STRONGEST_DBM, Signals, even_tick
from femto_gym.handover.utility import as_utility
from femto_gym.radio import RandomWaypoint
from femto_gym.radio.link import LTE_SUBCARRIER_HZ, Radio
from femto_gym.radio.mobility import correlate, smooth_along
from femto_gym.scenarios import Tier
from femto_gym.scenarios.base import KeyedScenario, quota_and_data
from femto_gym.scenarios.moving import MovingScenario
from femto_gym.scenarios.world import draw_movement, movable, switch

SCENARIO, N_USERS = "3gpp-outdoor", 84
_ANY_SIZE = "3gpp-hetnet"  # for a number of cells that no grid has

Forks = Sequence[tuple[int, int]]  # each is a period, and a key that decides all after its start


def handover_scenario(
    scenario: Any, handover: Handover, n_users: int | None = None, n_stations: int | None = None
) -> Any:
    """A recording, or a scenario in which users can move."""
    check_kind("handover", handover, Handover)
    if isinstance(scenario, Signals):
        if {n_users, n_stations} != {None}:
            raise InputError("a recording has its own size; leave out n_users and n_stations")
        return scenario
    if scenario is None:
        is_grid = not isinstance(n_stations, int) or n_stations % 21 == 0
        scenario = SCENARIO if is_grid else _ANY_SIZE
    n_users = N_USERS if n_users is None and isinstance(scenario, str) else n_users
    made = movable(scenario, n_users, n_stations, ", or recorded Signals (--rx-power)")
    if getattr(made, "fading", False):
        raise InputError(
            "fading does not apply to handovers: RSRP is a mean over the band and over 200 ms, "
            "and measurement_error_db stands for what is left of it. Drop fading (--fading)"
        )
    check_links("an episode's periods", handover.n_periods + 1, made.n_stations * made.n_users)
    return made


def limits_of(scenario: Any) -> tuple[Floats | None, dict[str, Any]]:
    """The `quota` and `user_data` of a recording, or of one of a scenario's episodes."""
    if isinstance(scenario, Signals):
        return scenario.quota, dict(scenario.user_data or {})
    return quota_and_data(scenario)


class SignalGenerator:
    """A key decides an episode, with its measurement errors.

    Attributes:
        utility: What a rule is tuned for, if that is not the unserved demand.
    """

    def __init__(self, scenario: Any, handover: Handover, objective: Any = "latency") -> None:
        self.scenario, self.handover, self.utility = scenario, handover, as_utility(objective)
        self.is_recording = isinstance(scenario, Signals)
        self._moving: Any = scenario if self.is_recording else _with_soft_sight(scenario)
        self.thread_safe = self.is_recording or isinstance(scenario, KeyedScenario)
        tick = even_tick(scenario.tick) if self.is_recording else PERIOD
        longest = scenario.duration if self.is_recording else math.inf
        self.n_samples = int(min(handover.duration, longest) / tick) + 1  # of an episode

    def signals(self, key: int, forks: Forks = ()) -> Signals:
        """The episode of a key. After a fork, everyone sets out for a new waypoint."""
        rng = np.random.default_rng(key)
        seed = int(rng.integers(2**63))
        if self.is_recording:
            return self._random_stretch(rng, seed)
        from scipy.special import ndtr

        scenario, handover = self._moving, self.handover
        outset, times = (
            scenario.set_out(key),
            np.arange(handover.n_periods + 1, dtype=float) * PERIOD,
        )
        track, active, draws = draw_movement(
            outset, self._walk, times, self._draws, rng, forks, needs_user=True
        )
        shadow, sight, failing, fading = draws
        correlate(shadow, track, float(handover.shadow_distance))
        smooth_along(sight, track, float(handover.sight_distance))
        power = outset.power_along(track, shadow, ndtr(sight), Streams(fading))
        to_rsrp = np.max(self._radio.noise_hz) / self.scenario.station_radio.noise_hz
        power += 10 * np.log10(to_rsrp)[..., None]
        dark = switch(failing, handover.outage_rate * PERIOD, PERIOD / handover.outage_time)
        power[dark] = -np.inf
        return self._described(np.minimum(power, STRONGEST_DBM), outset, track, active, seed)

    def stretches(self) -> list[Signals]:
        """The episodes that cover a recording's time with users once, in order.

        Each such time is cut into the fewest equal parts that last at most `duration`, or one
        tick. A part starts at the moment that the one before ends. Each has a `seed` of its own,
        so its measurement errors are the same in every environment.
        """
        whole: Signals = self.scenario
        most_steps = max(math.floor(self.handover.duration / whole.tick + 1e-6), 1)
        found = []
        for first, last in self._visits.tolist():
            n_parts = math.ceil((last - first) / most_steps)
            cuts = [first + (last - first) * part // n_parts for part in range(n_parts + 1)]
            for start, end in pairwise(cuts):
                found.append(whole.during(slice(start, end + 1), seed=(whole.seed or 0) + start))
        return found

    def under_radio(self, given: Signals) -> Signals:
        """Given signals, with the scenario's rate law and backhaul where they state none."""
        source = self.scenario if self.is_recording else self._radio
        lacking = [name for name in ("rate", "backhaul_bps") if getattr(given, name) is None]
        stated = {name: x for name in lacking if (x := getattr(source, name)) is not None}
        return replace(given, **stated) if stated else given

    @cached_property
    def _radio(self) -> Radio:
        """The scenario's, for RSRP."""
        radio: Radio = self.scenario.station_radio
        return replace(radio, subcarrier_hz=radio.subcarrier_hz or LTE_SUBCARRIER_HZ)

    @cached_property
    def _visits(self) -> Ints:
        """(visits, 2): the first and last entry of each time in which a recording has users."""
        occupied = np.pad(self.scenario.active.any(axis=1), 1)
        edges = np.flatnonzero(np.diff(occupied))
        first, last = edges[::2], edges[1::2] - 1
        if not (last > first).any():
            raise InputError(
                "the recording, or this part of it, has users at no two ticks in a row"
            )
        return np.column_stack([first, last])[last > first]

    def _random_stretch(self, rng: np.random.Generator, seed: int) -> Signals:
        """A stretch within one visit. A visit is drawn in proportion to its length."""
        whole: Signals = self.scenario
        lengths = self._visits[:, 1] - self._visits[:, 0]
        visit = np.random.default_rng(seed).choice(len(lengths), p=lengths / lengths.sum())
        steps = min(max(round(self.handover.duration / whole.tick), 1), lengths[visit])
        first = self._visits[visit, 0] + rng.integers(lengths[visit] - steps + 1)
        return whole.during(slice(first, first + steps + 1), seed=seed)

    def _draws(self, rng: np.random.Generator) -> tuple[Any, ...]:
        """Each period's random numbers for shadowing, line of sight, outages and fading."""
        count = self.handover.n_periods + 1
        shape = count, self.scenario.n_stations, self.scenario.n_users
        keys = rng.integers(2**63, size=(2, count), dtype=np.uint64)
        shadow, sight = Streams(keys[0]).normal(*shape[1:]), rng.standard_normal(shape, np.float32)
        return shadow, sight, rng.random(shape[:2]), keys[1]

    def _walk(
        self, start: Floats, times: Floats, new_places: Callable[[], Floats], rng: Any
    ) -> Floats:
        """(periods, users, 2). The users take the speeds in turn."""
        track = np.empty((len(times), *start.shape))
        speeds = np.ravel(self.handover.speed_kmh) / 3.6
        for turn, speed in enumerate(speeds[: len(start)].tolist()):
            own = slice(turn, None, len(speeds))
            walk = RandomWaypoint(speed, speed)
            track[:, own] = walk(start[own], times, lambda own=own: new_places()[own], rng)  # type: ignore[misc]
        return track

    def _described(
        self, rsrp: Floats, outset: Any, track: Floats, active: Any, seed: int
    ) -> Signals:
        scenario, radio = self.scenario, self._radio
        network = scenario.describe(np.ones((scenario.n_stations, 1)), station_xy=outset.station_xy)
        separate = radio.spectrum == "separate"
        return Signals(
            rsrp,
            PERIOD,
            float(np.max(radio.noise_dbm)),
            **{name: getattr(radio, name) for name in OF_RADIO},
            is_macro=scenario.is_macro,
            carrier=tuple(range(scenario.n_stations)) if separate else outset.carrier,
            permitted=None if outset.unlisted is None else ~outset.unlisted.reshape(rsrp.shape[1:]),
            active=active,
            station_xy=outset.station_xy,
            user_xy=track,
            station_names=network.station_names,
            azimuth_deg=network.azimuth_deg,
            wrap_xy=network.wrap_xy,
            seed=seed,
            quota=outset.quota,
            user_data=outset.user_data,
        )


def _with_soft_sight(scenario: Any) -> MovingScenario:
    """A line of sight that came and went at once would make links fail that do not in reality."""
    for name in ("macro", "small_cell") if is_dataclass(scenario) else ():
        tier = getattr(scenario, name, None)
        if isinstance(tier, Tier) and hasattr(model := tier.path_loss, "soft_sight"):
            soft = replace(tier, path_loss=replace(model, soft_sight=True))  # type: ignore[type-var]
            scenario = replace(scenario, **{name: soft})
    moving: MovingScenario = scenario
    return moving
