"""Users indoors, after 3GPP TR 38.901: their floors, and the loss of section 7.4.3."""

import math
from dataclasses import dataclass

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.streams import Streams

_STOREY, _DEEPEST = 3.0, 25.0  # metres
_DB_PER_METRE = 0.5
_LOW_SPREAD_DB, _HIGH_SPREAD_DB = 4.4, 6.5


@dataclass(frozen=True, eq=False)
class Indoors:
    """Each array is (streams, 1, users), and 0 for a user outdoors.

    Attributes:
        floor_height: Above the street, in metres.
        depth: Behind the outer wall, in metres.
        loss_db: Of that wall and that depth.
    """

    inside: Bools
    floor_height: Floats
    depth: Floats
    loss_db: Floats


def wall_loss_db(frequency_ghz: float, high_loss: bool) -> float:
    """5 − 10 log₁₀ Σ share · 10^(−L / 10) over the glass and the concrete of an outer wall."""
    concrete = 5 + 4 * frequency_ghz
    share, glass = (0.7, 23 + 0.3 * frequency_ghz) if high_loss else (0.3, 2 + 0.2 * frequency_ghz)
    return 5 - 10 * math.log10(share * 10 ** (-glass / 10) + (1 - share) * 10 ** (-concrete / 10))


def draw_indoors(
    streams: Streams, users: int, frequency_ghz: float, indoor_share: float, high_loss_share: float
) -> Indoors:
    """Put users into buildings of 4 to 8 floors."""
    where, size, level, kind, *depths = streams.uniform(6, 1, users).swapaxes(0, 1)
    inside, high = where < indoor_share, kind < high_loss_share
    floor = np.floor(level * np.floor(4 + 5 * size))
    depth = _DEEPEST * np.minimum(depths[0], depths[1])
    wall = np.where(high, wall_loss_db(frequency_ghz, True), wall_loss_db(frequency_ghz, False))
    wall += np.where(high, _HIGH_SPREAD_DB, _LOW_SPREAD_DB) * streams.normal(1, users)
    loss = wall + _DB_PER_METRE * depth
    return Indoors(inside, inside * _STOREY * floor, inside * depth, inside * loss)
