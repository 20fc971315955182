"""`simulate`, and the figures that judge a finished episode."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import kernel
from femto_gym.errors import InputError
from femto_gym.radio import Radio
from femto_gym.traffic.model import Traffic
from femto_gym.traffic.queues import episode, join, next_arrival, run
from femto_gym.traffic.state import Queues, load_trace, new_queues
from femto_gym.traffic.trace import Trace


class Figures(NamedTuple):
    """Latencies are in seconds. A file's throughput is its size over its latency, in bit/s."""

    mean_latency: float
    p95_latency: float
    mean_throughput: float
    p5_throughput: float
    utilisation: float  # the share of the time that a station holds a file, over all stations
    final_queue: float  # files in the system when the last has arrived; overload shows here


FIGURES = Figures._fields


def simulate(trace: Trace, assignment: ArrayLike, traffic: Traffic, radio: Radio) -> Floats:
    """(files,): each file's latency in seconds, from its arrival to its last bit.

    Args:
        assignment: (files,): each file's station. It may be any that is permitted.
        traffic: Its `discipline`, `interference` and `max_efficiency` count.
        radio: Its bandwidth, noise and `spectrum` count.
    """
    check_kind("trace", trace, Trace)
    check_kind("traffic", traffic, Traffic)
    check_kind("radio", radio, Radio)
    stations = trace.checked_assignment(assignment)
    queues = new_queues(traffic, 1, trace.n_stations, trace.n_files)
    load_trace(queues, 0, trace, radio)
    _play(queues, stations)
    latency: Floats = queues.files[0]["finish"] - queues.files[0]["arrival"]
    return latency


def check_kind(name: str, value: object, kind: type) -> None:
    """Refuse a `value` of another class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}")


@kernel
def _play(batch: Queues, assignment: Ints) -> None:
    queues = episode(batch, 0)
    for station in assignment:
        join(queues, station)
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
        p95_latency=_percentile(latency, 95),
        mean_throughput=throughput.mean(),
        p5_throughput=_percentile(throughput, 5),
        utilisation=queues.stations[row]["busy_time"].mean() / network["now"],
        final_queue=float(np.count_nonzero(files["finish"] > files["arrival"][-1])),
    )


def _percentile(values: Floats, percent: float) -> float:
    """As `np.percentile`, which would take a tenth of an episode's time."""
    place = (len(values) - 1) * percent / 100
    ordered, below = np.sort(values), int(place)
    above = min(below + 1, len(values) - 1)
    return float(ordered[below] + (ordered[above] - ordered[below]) * (place - below))
