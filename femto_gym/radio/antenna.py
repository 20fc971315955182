"""Sector antennas: 3GPP TR 38.901's element of Table 7.3-1, ten high; and TR 36.814's."""

import math
from typing import Any

import numpy as np

from femto_gym.arrays import Floats

BEAMWIDTH_DEG = 65.0

_ELEMENT_DBI, _DEEPEST_DB = 8.0, 30.0
_ELEMENTS = 10  # in a column, half a wavelength apart

PEAK_DBI = _ELEMENT_DBI + 10 * math.log10(_ELEMENTS)


def sector_gain_db(
    off_axis_deg: Floats | float,
    depression_deg: Floats | float,
    tilt_deg: Floats | float = 12.0,
    beamwidth_deg: Floats | float = BEAMWIDTH_DEG,
) -> Floats:
    """8 dBi − min(12 (θ / 65°)² + 12 (φ / beamwidth)², 30), plus the column's gain at θ.

    Args:
        off_axis_deg: φ, between the sector's azimuth and the direction of the user.
        depression_deg: θ, how far below the horizon the user is.
        tilt_deg: How far below the horizon the column is steered.
    """
    sideways, down = _sideways(off_axis_deg), np.asarray(depression_deg)
    fall = 12 * ((down / BEAMWIDTH_DEG) ** 2 + (sideways / beamwidth_deg) ** 2)
    # In turns, between neighbouring elements. Their sum is a Dirichlet kernel.
    phase = (np.sin(np.radians(down)) - np.sin(np.radians(tilt_deg))) / 2
    column = _ELEMENTS * (np.sinc(_ELEMENTS * phase) / np.sinc(phase)) ** 2
    gain: Floats = _ELEMENT_DBI - np.minimum(fall, _DEEPEST_DB) + 10 * np.log10(column + 1e-30)
    return gain


def tr36814_gain_db(off_axis_deg: Floats, depression_deg: Floats, tilt_deg: float) -> Floats:
    """15 dBi − min(12 (φ / 70°)² + min(12 ((θ − tilt) / 10°)², 20), 25), in the same terms."""
    vertical = np.minimum(12 / 10**2 * (depression_deg - tilt_deg) ** 2, 20)
    gain: Floats = 15 - np.minimum(12 / 70**2 * _sideways(off_axis_deg) ** 2 + vertical, 25)
    return gain


def _sideways(off_axis_deg: Floats | float) -> Any:
    """The same angle from −180° to 180°. `%` takes several times as long."""
    turned = np.asarray(off_axis_deg) + 180
    return turned - 360 * np.floor(turned / 360) - 180


def angles_deg(
    east: Floats, north: Floats, distance: Floats, drop: Floats | float
) -> tuple[Floats, Floats]:
    """Bearing (clockwise from north) and depression of users at these offsets from an antenna."""
    return np.degrees(np.arctan2(east, north)), np.degrees(np.arctan2(drop, distance))
