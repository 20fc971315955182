"""`simulate`, and the figures that judge a finished episode."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import kernel
from femto_gym.errors import InputError, check_kind, check_number
from femto_gym.radio import Radio
from femto_gym.traffic.model import LEAST_POWER_DB, Traffic
from femto_gym.traffic.queues import episode, join, next_arrival, run
from femto_gym.traffic.state import Queues, check_powers, load_trace, new_queues
from femto_gym.traffic.trace import Trace, check_span


class Figures(NamedTuple):
    """Latencies are in seconds. A file's throughput is its size over its latency, in bit/s."""

    mean_latency: float
    p95_latency: float
    mean_throughput: float
    p5_throughput: float
    utilisation: float  # the share of the time that a station holds a file, over all stations
    final_queue: float  # files in the system when the last has arrived; overload shows here


FIGURES = Figures._fields


def simulate(
    trace: Trace, assignment: ArrayLike, traffic: Traffic, radio: Radio, power_db: ArrayLike = 0.0
) -> Floats:
    """(files,): each file's latency in seconds, from its arrival to its last bit.

    Args:
        assignment: (files,): each file's station. It may be any that is permitted.
        traffic: Its `discipline`, `interference` and `max_efficiency` count.
        radio: Its bandwidth, `rate`, backhaul, noise and `spectrum` count.
        power_db: (files,), or one for all: each file's level in dB against full power.
    """
    check_kind("trace", trace, Trace)
    check_kind("traffic", traffic, Traffic)
    check_kind("radio", radio, Radio)
    check_span(trace.arrival_time[-1] - trace.arrival_time[0])
    stations = trace.checked_assignment(assignment)
    levels = _checked_power(power_db, trace.n_files)
    plain = replace(traffic, power_db=(levels.min(),), measurement_error_db=0)
    check_powers(trace.rate is None, plain)
    queues = new_queues(traffic, radio, 1, trace.n_stations, trace.n_files)
    load_trace(queues, 0, trace, radio)
    _play(queues, stations, shares_of(levels))
    latency: Floats = queues.files[0]["finish"] - queues.files[0]["arrival"]
    return latency


def shares_of(power_db: ArrayLike) -> Floats:
    """Levels as shares of full power. The same level always gives the same bits."""
    levels, place = np.unique(power_db, return_inverse=True)
    shares: Floats = np.array([10 ** (level / 10) for level in levels.tolist()])[place]
    return shares


def _checked_power(power_db: ArrayLike, n_files: int) -> Floats:
    levels = np.asarray(power_db)
    if levels.shape not in ((), (n_files,)) or levels.dtype.kind not in "fiu":
        raise InputError(f"power_db must have a number for each of {n_files} files, or one for all")
    for extreme in (levels.min(), levels.max()):
        check_number("each of power_db", extreme.item(), low=LEAST_POWER_DB, high=0)
    return np.broadcast_to(levels.astype(float), n_files)


@kernel
def _play(batch: Queues, assignment: Ints, power: Floats) -> None:
    queues = episode(batch, 0)
    for file in range(len(assignment)):
        join(queues, assignment[file], power[file])
        run(queues, next_arrival(queues))


def figures(queues: Queues, row: int) -> Figures:
    """What an episode achieved, once its queues have drained."""
    network = queues.network[row]
    files = queues.files[row, : network["n_files"]]
    latency = files["finish"] - files["arrival"]
    # A transfer may be shorter than the clock's last digit.
    throughput = files["bits"] / np.maximum(latency, np.spacing(files["finish"]))
    return Figures(
        mean_latency=latency.mean(),
        p95_latency=percentile(latency, 95),
        mean_throughput=throughput.mean(),
        p5_throughput=percentile(throughput, 5),
        utilisation=queues.stations[row]["busy_time"].mean() / network["now"],
        final_queue=float(np.count_nonzero(files["finish"] > files["arrival"][-1])),
    )


def percentile(values: Floats, percent: float) -> float:
    """The value of `np.percentile`, which itself would take a tenth of an episode's time."""
    place = (len(values) - 1) * percent / 100
    below = int(place)
    parted = np.partition(values, below)
    above = parted[min(below + 1, len(values) - 1) :].min()
    return float(parted[below] + (above - parted[below]) * (place - below))
