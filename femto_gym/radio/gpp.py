"""Path loss from 3GPP TR 38.901 (Tables 7.4.1-1 and 7.4.2-1) and TR 36.814 (Table A.2.1.1.2-3)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError, check_kind
from femto_gym.radio.pathloss import Frequency, Links, LogDistance, at_least
from femto_gym.settings import Settings, setting

_LIGHT_SPEED = 3e8  # as the report rounds it
_INDOOR_SHADOWING_DB = 7.0

# TR 36.814, model 1, at 2 GHz. It gives the intercepts at 1 km.
TR36814_MACRO = LogDistance(128.1 - 3 * 37.6, 37.6, shadowing_db=8.0, min_distance=35.0)
TR36814_PICO = LogDistance(140.7 - 3 * 36.7, 36.7, shadowing_db=10.0, min_distance=10.0)


@dataclass(frozen=True)
class _Tr38901(Settings, ABC):
    """A model with two states: in line of sight, and out of it.

    With `soft_sight`, it blends the two where a link's draw is near its probability of sight.
    """

    frequency_ghz: Frequency = setting(3.5, "The carrier's frequency.", unit="GHz")
    line_of_sight: bool | None = setting(None, "The state of all links. None draws it per link.")
    shadowing: bool = setting(True, "Whether to add the state's log-normal shadowing.")
    soft_sight: bool = field(default=False, kw_only=True, repr=False)

    # In metres. The report fixes each station's height; these are what we take as near enough.
    station_heights: ClassVar[tuple[float, float]]
    user_heights: ClassVar[tuple[float, float]] = (1.5, 22.5)
    _SHADOWING_DB: ClassVar[tuple[float, float]]  # in sight, out of sight

    def __post_init__(self) -> None:
        super().__post_init__()
        check_kind("soft_sight", self.soft_sight, bool)

    def __call__(self, links: Links) -> Floats:
        clear, blocked = self._losses_db(links)
        if self.soft_sight and self.line_of_sight is None:
            hidden = _softly_hidden(self.sight_probability(links), links.sight)
            loss: Floats = clear + hidden * (np.maximum(clear, blocked) - clear)
        else:
            hidden = self._hidden(links)
            if self.line_of_sight is not None:
                hidden[...] = not self.line_of_sight
            hidden = hidden.astype(np.float64)
            loss = np.maximum(clear, hidden * blocked)  # Losses are positive; `np.where` is slower.
        if self.shadowing:
            clear_db, blocked_db = self._SHADOWING_DB
            spread_db = clear_db + hidden * (blocked_db - clear_db)
            if links.indoor is not False:
                spread_db = np.where(links.indoor, _INDOOR_SHADOWING_DB, spread_db)
            loss += spread_db * links.shadow
        return loss

    def _hidden(self, links: Links) -> Bools:
        hidden: Bools = links.sight >= self.sight_probability(links)
        return hidden

    def _frequency(self, links: Links) -> Floats | float:
        own = links.frequency_ghz
        return self.frequency_ghz if own is None else np.nan_to_num(own, nan=self.frequency_ghz)

    @abstractmethod
    def sight_probability(self, links: Links) -> Floats:
        """The chance that each link is in line of sight."""

    @abstractmethod
    def _losses_db(self, links: Links) -> tuple[Floats, Floats]:
        """The formulas in and out of sight."""


def _softly_hidden(chance: Floats, draw: Floats) -> Any:
    """From 0 to 1. The odds of sight are the eighth power of the chance's odds over the draw's."""
    odds = np.minimum(chance * (1 - draw) / (draw * (1 - chance) + 1e-30), 1e3)
    for _ in range(3):
        odds *= odds
    return np.where(chance < 1, 1 / (1 + odds), 0.0)


def _outdoors(
    links: Links, frequency_ghz: Floats | float, environment: Floats | float = 1.0
) -> tuple[Floats, Floats, Floats]:
    """log₁₀ of the 3D distance, of the 3D distance at the breakpoint, and of the frequency.

    Ground distances count from 10 m, and `environment` is the height of what stands around.
    """
    if np.any(links.user_height <= 1) or np.any(links.station_height <= 1):
        raise InputError("UMa and UMi need station and user heights above 1 m")
    drop = links.station_height - links.user_height
    breakpoint_m = (
        4
        * (links.station_height - environment)
        * (links.user_height - environment)
        * frequency_ghz
        * 1e9
    ) / _LIGHT_SPEED
    distance = np.log10(at_least(links.ground_distance, 10.0) ** 2 + drop**2) * 0.5
    return distance, np.log10(breakpoint_m**2 + drop**2) / 2, np.log10(np.asarray(frequency_ghz))


def _in_the_open(links: Links) -> Floats:
    """The part of the ground distance that decides on line of sight."""
    if isinstance(links.indoor_distance, float) and links.indoor_distance == 0:
        return links.ground_distance
    return at_least(links.ground_distance - links.indoor_distance, 0.0)


def _loftiness(distance: Floats, user_height: Floats | float) -> Floats:
    """How much more a user above 13 m sees over the roofs: C in the report."""
    if np.max(user_height) <= 13:
        return np.zeros(())
    high = (np.clip(user_height - 13, 0, 10) / 10) ** 1.5
    return np.where(distance > 18, high * 1.25 * (distance / 100) ** 3 * np.exp(-distance / 150), 0)


def _environment_height(links: Links) -> Floats | float:
    """1 m with probability 1 / (1 + C), or else any of 12, 15, ... up to 1.5 m under the user."""
    if links.clutter is None or np.max(links.user_height) <= 13:
        return 1.0
    low = 1 / (1 + _loftiness(links.ground_distance, links.user_height))
    choices = np.floor((links.user_height - 13.5) / 3) + 1
    pick = np.floor((links.clutter - low) / np.maximum(1 - low, 1e-30) * choices)
    return np.where((links.clutter < low) | (choices < 1), 1.0, 12 + 3 * pick)


def _street_sight(distance: Floats, reach: float) -> Floats:
    near = 18 / at_least(distance, 18.0)
    probability: Floats = np.exp(distance / -reach)
    probability *= 1 - near
    probability += near
    return probability


class UMa(_Tr38901):
    """Urban macro: masts of about 25 m.

    For UMa and UMi, outdoor distances count from 10 m. Walls and antennas belong to the scenario.
    """

    station_heights = (10.0, 150.0)
    _SHADOWING_DB = (4.0, 6.0)

    def sight_probability(self, links: Links) -> Floats:
        distance = _in_the_open(links)
        boost = _loftiness(distance, links.user_height)
        probability: Floats = np.minimum(_street_sight(distance, 63.0) * (1 + boost), 1.0)
        return probability

    def _losses_db(self, links: Links) -> tuple[Floats, Floats]:
        distance, bend, frequency = _outdoors(
            links, self._frequency(links), _environment_height(links)
        )
        return (
            28.0 + 22 * distance + 18 * at_least(distance - bend, 0.0) + 20 * frequency,
            13.54 + 39.08 * distance + 20 * frequency - 0.6 * (links.user_height - 1.5),
        )


class UMi(_Tr38901):
    """Urban micro, street canyon: masts of about 10 m."""

    station_heights = (3.0, 30.0)
    _SHADOWING_DB = (4.0, 7.82)

    def sight_probability(self, links: Links) -> Floats:
        return _street_sight(_in_the_open(links), 36.0)

    def _hidden(self, links: Links) -> Bools:
        if type(self) is not UMi:  # A subclass may have another probability.
            return super()._hidden(links)
        # The probability is 1, or from 18 m to 26.1 m over the distance. That decides most links.
        draw, distance = np.broadcast_arrays(links.sight, _in_the_open(links))
        product = draw * at_least(distance, 18.0)
        hidden = np.asarray(product > 26.1)
        rest = np.flatnonzero((product > 17.9) ^ hidden)
        hidden.put(rest, draw.take(rest) >= _street_sight(distance.take(rest), 36.0))
        return hidden

    def _losses_db(self, links: Links) -> tuple[Floats, Floats]:
        distance, bend, frequency = _outdoors(links, self._frequency(links))
        return (
            32.4 + 21 * distance + 19 * at_least(distance - bend, 0.0) + 20 * frequency,
            22.4 + 35.3 * distance + 21.3 * frequency - 0.3 * (links.user_height - 1.5),
        )


@dataclass(frozen=True)
class InH(_Tr38901):
    """Indoor hotspot: a mixed office, or an open one. 3D distances count from 1 m."""

    open_office: bool = setting(False, "Whether the office is open, and not mixed.")

    station_heights, user_heights = (1.0, 10.0), (0.5, 2.5)
    _SHADOWING_DB = (3.0, 8.03)

    def sight_probability(self, links: Links) -> Floats:
        sure, near_decay, bend, far_decay, far_share = (
            (5.0, 70.8, 49.0, 211.7, 0.54) if self.open_office else (1.2, 4.7, 6.5, 32.6, 0.32)
        )
        distance = np.maximum(links.ground_distance, sure)
        return np.where(
            distance < bend,
            np.exp((sure - distance) / near_decay),
            far_share * np.exp((bend - distance) / far_decay),
        )

    def _losses_db(self, links: Links) -> tuple[Floats, Floats]:
        drop = links.station_height - links.user_height
        distance = np.log10(np.maximum(links.ground_distance**2 + drop**2, 1.0)) / 2
        frequency = np.log10(self._frequency(links))
        return 32.4 + 17.3 * distance + 20 * frequency, 17.3 + 38.3 * distance + 24.9 * frequency
