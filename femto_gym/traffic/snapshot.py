"""The state of one network's queues as plain arrays."""

from typing import NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.traffic.state import FCFS, Queues


class Snapshot(NamedTuple):
    """The files in the system, station by station and in order of service.

    Attributes:
        now: Seconds since the first arrival.
        arrived: How many files have been placed.
        file: (present,): their columns in the trace.
        time: (present,): what remains of each, in seconds with all stations interfering.
        sending: (present,): which are in service.
        transmitting: (stations,): which interfere.
        latency: Those of the files that have finished.
        power_db: (present,): each file's level, in dB against full power.
    """

    now: float
    arrived: int
    file: Ints
    station: Ints
    time: Floats
    sending: Bools
    transmitting: Bools
    latency: Floats
    power_db: Floats


def snapshot(queues: Queues, row: int) -> Snapshot:
    """A copy, which holds nothing of the files to come."""
    network = queues.network[row]
    files = queues.files[row, : network["arrived"]]
    services = queues.services[row, : network["n_services"]]
    time, sending = files["remaining"] / files["full_rate"], np.zeros(len(files), bool)
    sent = (network["now"] - services["since"]) * services["speed"]
    left = np.maximum(services["remaining"] - sent, 0.0)
    time[services["file"]] = left / services["full_rate"]
    sending[services["file"]] = True
    latency = files["finish"] - files["arrival"]
    present = np.flatnonzero(np.isnan(latency))
    rank = present if network["discipline"] == FCFS else time[present]
    present = present[np.lexsort((rank, ~sending[present], files["station"][present]))]
    return Snapshot(
        now=float(network["now"]),
        arrived=len(files),
        file=present,
        station=files["station"][present].astype(np.int64),
        time=time[present],
        sending=sending[present],
        transmitting=queues.stations[row]["power"] > 0,
        latency=latency[~np.isnan(latency)],
        power_db=levels_db(files["power"][present]),
    )


def levels_db(shares: Floats) -> Floats:
    """Shares of full power as levels in dB."""
    levels: Floats = (10 * np.log10(shares)).round(9)
    return levels
