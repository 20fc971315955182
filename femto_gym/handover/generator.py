"""Drawing an episode's signals: from a network in which users move, or from a recording."""

import math
from dataclasses import is_dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError, check_kind
from femto_gym.files.limits import check_links
from femto_gym.handover.channel import Channel, channel_of
from femto_gym.handover.drawing import PIECE_PERIODS, Course, DrawnNetwork
from femto_gym.handover.settings import PERIOD, Handover
from femto_gym.handover.signals import Signals, even_tick
from femto_gym.handover.utility import as_utility
from femto_gym.radio.link import LTE_SUBCARRIER_HZ, Radio
from femto_gym.scenarios import Tier
from femto_gym.scenarios.base import KeyedScenario, quota_and_data
from femto_gym.scenarios.moving import MovingScenario
from femto_gym.scenarios.world import movable

SCENARIO, N_USERS = "3gpp-mobility", 84
_ANY_SIZE = "3gpp-hetnet"  # for a number of cells that no grid has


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
    periods = min(handover.n_periods, PIECE_PERIODS)
    check_links("the periods in memory", periods + 1, made.n_stations * made.n_users)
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
        longest = scenario.duration if self.is_recording else PIECE_PERIODS * PERIOD
        self.n_samples = int(min(handover.duration, longest) / tick) + 1  # that are in memory
        # Once it has freed a block of this size, glibc keeps one piece's memory for the next. A
        # drawn episode otherwise takes a quarter longer, in page faults.
        np.empty(2**24, np.uint8)

    def signals(self, key: int) -> Signals:
        """The whole episode of a key."""
        if not self.is_recording:
            return self.course(key).whole.signals
        rng = np.random.default_rng(key)
        return self._random_stretch(rng, int(rng.integers(2**63)))

    def course(self, key: int) -> Course:
        """The episode of a key in a network in which users move, with no period drawn yet."""
        network = DrawnNetwork(self._moving, self._radio, self.handover, key)
        return Course(network, (network.start(),))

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

    def channel(self, given: Signals, seed: int) -> Channel:
        """That of given signals, with the scenario's rate law and backhaul if they state none."""
        source = self.scenario if self.is_recording else self._radio
        lacking = [name for name in ("rate", "backhaul_bps") if getattr(given, name) is None]
        stated = {name: x for name in lacking if (x := getattr(source, name)) is not None}
        played, size = replace(given, **stated) if stated else given, self.scenario
        error_db = self.handover.measurement_error_db
        return channel_of(played, error_db, seed, size.n_stations, size.n_users)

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


def _with_soft_sight(scenario: Any) -> MovingScenario:
    """A line of sight that came and went at once would make links fail that do not in reality."""
    for name in ("macro", "small_cell") if is_dataclass(scenario) else ():
        tier = getattr(scenario, name, None)
        if isinstance(tier, Tier) and hasattr(model := tier.path_loss, "soft_sight"):
            soft = replace(tier, path_loss=replace(model, soft_sight=True))  # type: ignore[type-var]
            scenario = replace(scenario, **{name: soft})
    moving: MovingScenario = scenario
    return moving
