"""Rules that set each cell's offset, and put small cells to sleep. Their fields are their options.

A rule reads `Features` whose fields are arrays (days, cells), and gives choices of that shape.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.options import Decibels, NotNegative
from femto_gym.arrays import Floats32, Ints
from femto_gym.envs.actions import Choice
from femto_gym.envs.control.features import CELL_FEATURES, HALF_FILES, Features
from femto_gym.settings import Interval, Share
from femto_gym.traffic import Control
from femto_gym.traffic.control import ASLEEP, MOST_OFFSET_DB

Hour = Annotated[float, Interval(ge=0, le=24)]

_INSTANT = 1e-4  # hours: more than the rounding of the time in an observation


@dataclass(frozen=True)
class AlwaysOn:
    """Range expansion: small cells count `bias_db` more than macros, on the nearest levels."""

    control: Control
    bias_db: Decibels

    def policy(self, actions: Choice) -> BatchPolicy:
        """The rule as a function from observations to actions of an environment's kind."""

        def act(observations: Floats32, _: Any) -> Any:
            blocks = np.reshape(observations, (-1, *actions.shape, len(CELL_FEATURES)))
            return actions.action_for(self.choices(Features._make(blocks.transpose(2, 0, 1))))

        return act

    def choices(self, seen: Any) -> Ints:
        """Each cell's level, or that it sleeps."""
        raised_db = np.where(seen.small_cell, max(self.bias_db, 0), max(-self.bias_db, 0))
        return self._nearest(self.control.offsets_db[0] + raised_db)

    def _nearest(self, offset_db: Any) -> Ints:
        """The choices whose levels are nearest to these offsets."""
        choices: Ints = 1 + self._between_levels.searchsorted(offset_db)
        return choices

    @cached_property
    def _between_levels(self) -> Any:
        levels = np.array(self.control.offsets_db)
        return (levels[1:] + levels[:-1]) / 2


@dataclass(frozen=True)
class LoadBalancing(AlwaysOn):
    """A cell that is busier than its neighbours lowers its offset, and an idler one raises it.

    Attributes:
        bias_db, macro_db: At equal loads, macros stand `macro_db` over the lowest level, and small
            cells `bias_db` over them.
        gain_db: The offset for a difference of 1 in utilisation.
        queue_db: The offset that a long queue takes off, since utilisation stops at 1.
        smoothing: From 0, for the last period's utilisations, to 1, for the usual ones.
        inertia: The share of the last offset that is kept. At 1, the corrections add up.
    """

    macro_db: Decibels
    gain_db: Decibels
    queue_db: Decibels
    smoothing: Share
    inertia: Share

    def choices(self, seen: Any) -> Ints:
        rest = self.control.offsets_db[0] + self.macro_db + self.bias_db * seen.small_cell
        last = np.where(seen.started > seen.asleep, MOST_OFFSET_DB * seen.offset, rest)
        lighter = (1 - self.smoothing) * (seen.neighbour_utilisation - seen.utilisation)
        lighter += self.smoothing * (seen.neighbour_usual_utilisation - seen.usual_utilisation)
        kept = rest + self.inertia * (last - rest)
        return self._nearest(kept + self.gain_db * lighter - self.queue_db * seen.queue)


@dataclass(frozen=True)
class ThresholdSleep(AlwaysOn):
    """A small cell sleeps while it expects few files and its neighbours have room for them.

    Attributes:
        few_files: The threshold on its usual share of the files a second that the network now gets.
        light_load: That on its neighbours' utilisation, halfway between the last and the usual one.
        hysteresis: It falls asleep under both thresholds, and wakes over this many times either,
            or once a file was uncovered.
    """

    few_files: NotNegative
    light_load: NotNegative
    hysteresis: Annotated[float, Interval(ge=1)]

    def choices(self, seen: Any) -> Ints:
        files = HALF_FILES * _odds(seen.network_files) * _odds(seen.usual_share)
        load = (seen.neighbour_utilisation + seen.neighbour_usual_utilisation) / 2
        slack = np.where(seen.asleep, self.hysteresis, 1.0)
        quiet = (files < slack * self.few_files) & (load < slack * self.light_load)
        may_sleep = (seen.small_cell > 0) & (seen.started > 0) & (seen.uncovered == 0)
        return np.where(quiet & may_sleep, ASLEEP, super().choices(seen))


@dataclass(frozen=True)
class BalancedSleep(ThresholdSleep, LoadBalancing):
    """Small cells sleep as in `ThresholdSleep`. The others have the offsets of `LoadBalancing`."""


@dataclass(frozen=True)
class ClockSleep(LoadBalancing):
    """Load balancing, with all small cells asleep from `sleep_hour` until `wake_hour`.

    That may pass midnight. With equal hours no cell sleeps.
    """

    sleep_hour: Hour
    wake_hour: Hour

    def choices(self, seen: Any) -> Ints:
        since = (24 * seen.time + _INSTANT - self.sleep_hour) % 24
        night = since < (self.wake_hour - self.sleep_hour) % 24
        return np.where(night & (seen.small_cell > 0), ASLEEP, super().choices(seen))


def _odds(share: Floats32) -> Any:
    """The x of a feature x / (x + 1)."""
    return share / np.maximum(1 - share, 1e-7)
