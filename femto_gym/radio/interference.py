"""The sum of interference, eq. (2): for one link in a kernel, and for all links of a matrix."""

from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import inlined_as_source, kernel


@inlined_as_source  # so that the caller decides whether the sums may be reordered
def interference(
    power: Any, stations: Any, own: int, band: Any, activity: Any, noise: Any
) -> tuple[float, float]:
    """The noise, plus what a user receives from the other stations of its own station's band.

    Args:
        power: What the user receives from each of the `stations` at their full power.
        band, activity: By station: its band, and the share of its full power that it sends.

    Returns the sum with all stations at full power, and the sum at their present activity.
    """
    full = present = noise
    own_band, silent = band[own], power.dtype.type(0)
    for place, station in enumerate(stations):
        received = power[place]
        heard = received if (band[station] == own_band) & (station != own) else silent
        full += heard
        present += heard * activity[station]
    return full, present


def write_sinr(power: Floats, noise: float, bands: Ints | None) -> None:
    """Replace each power of (draws, stations, users) by its SINR, with all at full power."""
    scratch = np.empty(power.shape[1:]), np.empty(power.shape[2])
    if bands is None:
        _divide_by_others(power, noise, *scratch)
        return
    for stations in np.split(bands.argsort(kind="stable"), np.bincount(bands).cumsum()[:-1]):
        band = np.ascontiguousarray(power[:, stations])
        _divide_by_others(band, noise, *scratch)
        power[:, stations] = band


@kernel
def _divide_by_others(power: Floats, noise: float, before: Floats, after: Floats) -> None:
    """It adds the stations before to those after: total less own would cancel a weak rest."""
    draws, stations, users = power.shape
    for draw in range(draws):
        for user in range(users):
            before[0, user], after[user] = noise, 0.0
        for station in range(1, stations):
            for user in range(users):
                before[station, user] = before[station - 1, user] + power[draw, station - 1, user]
        for station in range(stations - 1, -1, -1):
            for user in range(users):
                own = power[draw, station, user]
                power[draw, station, user] = own / (before[station, user] + after[user])
                after[user] += own
