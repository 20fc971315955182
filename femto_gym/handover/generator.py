"""Drawing an episode's signals: from a network in which users move, or from a recording."""

import math
from dataclasses import is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, check_kind
from femto_gym.files.limits import check_links
from femto_gym.handover.channel import Channel, channel_of
from femto_gym.handover.drawing import PIECE_PERIODS, Course, DrawnNetwork
from femto_gym.handover.recordings import OwnSignals, Recordings, examples_of, given_signals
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
    """Recorded signals, a scenario that draws signals, or one in which users can move."""
    check_kind("handover", handover, Handover)
    if (given := given_signals(scenario)) is not None:
        if {n_users, n_stations} != {None}:
            raise InputError("signals have their own size; leave out n_users and n_stations")
        return given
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
    if examples := examples_of(scenario):
        largest = max(examples, key=lambda signals: signals.n_users)
        return largest.quota, dict(largest.user_data or {})
    return quota_and_data(scenario)


class SignalGenerator:
    """A key decides an episode, with its measurement errors.

    Attributes:
        is_given: Whether the signals are the user's: recorded, or drawn by its own scenario.
        n_samples: How many entries of an episode are in memory.
        utility: What a rule is tuned for, if that is not the unserved demand.
    """

    def __init__(self, scenario: Any, handover: Handover, objective: Any = "latency") -> None:
        self.scenario, self.handover, self.utility = scenario, handover, as_utility(objective)
        self.is_recording = isinstance(scenario, Signals | Recordings)
        self._examples = examples_of(scenario)
        self.is_given = bool(self._examples)
        self._source: Any = Recordings(self._examples) if self.is_recording else scenario
        self._moving: Any = scenario if self.is_given else _with_soft_sight(scenario)
        self.thread_safe = self.is_recording or isinstance(scenario, KeyedScenario)
        is_whole = isinstance(scenario, OwnSignals) and handover.duration == Handover.duration
        self._longest = math.inf if is_whole else handover.duration
        spans = [(each.duration, even_tick(each.tick)) for each in self._examples]
        spans = spans or [(PIECE_PERIODS * PERIOD, PERIOD)]
        self.n_samples = max(int(min(self._longest, span) / tick) + 1 for span, tick in spans)

    def signals(self, key: int) -> Signals:
        """The whole episode of a key."""
        if not self.is_given:
            return self.course(key).whole.signals
        signals: Signals = self._source.episode(self._longest, np.random.default_rng(key))
        return signals

    def course(self, key: int) -> Course:
        """The episode of a key in a network in which users move, with no period drawn yet."""
        network = DrawnNetwork(self._moving, self._radio, self.handover, key)
        return Course(network, (network.start(),))

    def stretches(self) -> list[Signals]:
        """The episodes that cover a recording's time with users once, in order."""
        return Recordings(self._examples).stretches(self.handover.duration)

    def channel(self, given: Signals, seed: int) -> Channel:
        """That of given signals, with the scenario's rate law and backhaul if they state none."""
        source = self.scenario if self.is_given else self._radio
        lacking = [name for name in ("rate", "backhaul_bps") if getattr(given, name) is None]
        stated = {name: x for name in lacking if (x := getattr(source, name, None)) is not None}
        played, size = replace(given, **stated) if stated else given, self.scenario
        error_db = self.handover.error_db(given.is_exact)
        return channel_of(played, error_db, seed, size.n_stations, size.n_users)

    @cached_property
    def _radio(self) -> Radio:
        """The scenario's, for RSRP."""
        radio: Radio = self.scenario.station_radio
        return replace(radio, subcarrier_hz=radio.subcarrier_hz or LTE_SUBCARRIER_HZ)


def _with_soft_sight(scenario: Any) -> MovingScenario:
    """A line of sight that came and went at once would make links fail that do not in reality."""
    for name in ("macro", "small_cell") if is_dataclass(scenario) else ():
        tier = getattr(scenario, name, None)
        if isinstance(tier, Tier) and hasattr(model := tier.path_loss, "soft_sight"):
            soft = replace(tier, path_loss=replace(model, soft_sight=True))  # type: ignore[type-var]
            scenario = replace(scenario, **{name: soft})
    moving: MovingScenario = scenario
    return moving
