"""The errors with which a controller measures the links."""

import zlib
from dataclasses import replace

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.traffic.trace import Trace


def errors_db(trace: Trace, deviation_db: float) -> Floats | None:
    """(files, stations), or None without an error.

    The first file decides them. So a trace always has the same ones, whatever files follow.
    """
    if deviation_db == 0 or trace.rx_power_dbm is None:
        return None
    # Rounded, since another processor draws other last bits.
    first = np.append(trace.rx_power_dbm[:, 0], 1e3 * trace.arrival_time[0]).round(3) + 0.0
    rng = np.random.default_rng(zlib.crc32(first.astype("<f8").tobytes()))
    return deviation_db * rng.standard_normal((trace.n_files, trace.n_stations))


def measured(trace: Trace, errors: Floats | None) -> Trace:
    """A trace as the controller has it. It lacks the positions, which would tell the path loss."""
    if errors is None or trace.rx_power_dbm is None:
        return trace
    return replace(trace, rx_power_dbm=trace.rx_power_dbm + errors.T, user_xy=None)
