"""What a controller has measured so far: running means over the past arrivals, and no later one."""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Bools
from femto_gym.compiled.jit import part
from femto_gym.traffic.queues import bits_left, link_rate
from femto_gym.traffic.state import NONE, Queues, Records, record_type

# How many arrivals for each station the running means remember.
_LONG_MEMORY, _SHORT_MEMORY = 50, 3

# A station under this share of a file's interference is taken to do it no harm.
_HARMLESS = 0.02

OVERALL = record_type(
    seen="i8",  # files, with the current one
    gap="f8",  # between arrivals
    bits="f8",
    bits_squared="f8",
    rate="f8",  # of each file's best link, with all stations interfering
    present="f8",
)
PER_STATION = record_type(
    utilisation="f8",  # the share of arrivals that found it busy
    recent_utilisation="f8",
    mean_files="f8",
    demand="f8",  # the share of arrivals that heard it best
    coverage="f8",  # the sum of one over their candidates, where it was one
    intake="f8",  # the share of arrivals that it got
    exposure="f8",  # the share of an arrival's rate that its transmitting takes
    # The present state, measured anew for each arrival.
    backlog="f8",  # seconds with all stations interfering
    in_service="f8",  # the part of that which is being sent
    residual="f8",  # the same at the present rates
)


class Counters(NamedTuple):
    """B counts episodes and M stations."""

    overall: Any  # (B,) of OVERALL
    stations: Records  # (B, M) of PER_STATION


def new_counters(count: int, n_stations: int) -> Counters:
    """Counters that have seen nothing."""
    return Counters(np.zeros(count, OVERALL), np.zeros((count, n_stations), PER_STATION))


@part
def rate_lost(network: Any, gain: float, interference: float, added: float) -> float:
    """The share of a link's rate that `added` interference takes."""
    if added < _HARMLESS * interference:
        return 0.0
    return 1 - link_rate(network, gain, interference + added) / link_rate(
        network, gain, interference
    )


@part
def measure_queues(queues: Queues, counters: Records) -> None:
    """Each station's work, now."""
    for station in range(len(counters)):
        own, root = counters[station], queues.stations[station].waiting
        own.backlog = 0.0 if root == NONE else queues.files[root].work
        own.in_service = own.residual = 0.0
    for place in range(queues.network.n_services):
        service = queues.services[place]
        own, bits = counters[service.station], bits_left(service, queues.network.now)
        time = bits / queues.files[service.file].full_rate
        own.backlog += time
        own.in_service += time
        own.residual += bits / service.rate


@part
def count_arrival(
    queues: Queues, overall: Any, counters: Records, mask: Bools, best: int, best_rate: float
) -> None:
    """Take in the current file, and where the last one went."""
    file, n_stations = queues.network.arrived, len(counters)
    slow = 1 / min(file + 1, _LONG_MEMORY * n_stations)
    quick = 1 / min(file + 1, _SHORT_MEMORY * n_stations)
    bits, candidates = queues.files[file].bits, 0
    # Before there is a gap to measure, the guess is a network at half its capacity.
    gap = 2 * bits / best_rate / n_stations
    if file > 0:
        gap = queues.files[file].arrival - queues.files[file - 1].arrival
        _count_choice(queues, counters, file - 1, slow)
    overall.seen = file + 1
    overall.gap += slow * (gap - overall.gap)
    overall.bits += (bits - overall.bits) / (file + 1)
    overall.bits_squared += (bits * bits - overall.bits_squared) / (file + 1)
    overall.rate += (best_rate - overall.rate) / (file + 1)
    overall.present += slow * (queues.network.present - overall.present)
    for station in range(n_stations):
        candidates += mask[station]
    for station in range(n_stations):
        own, files = counters[station], queues.stations[station].files
        own.utilisation += slow * ((files > 0) - own.utilisation)
        own.recent_utilisation += quick * ((files > 0) - own.recent_utilisation)
        own.mean_files += slow * (files - own.mean_files)
        own.demand += slow * ((station == best) - own.demand)
        own.coverage += slow * (mask[station] / candidates - own.coverage)


@part
def activity(queues: Queues, counters: Records, station: int) -> float:
    """The share of the time that a station interferes."""
    return counters[station].utilisation if queues.network.idle_silent else 1.0


@part
def _count_choice(queues: Queues, counters: Records, file: int, weight: float) -> None:
    chosen, gain = queues.files[file].station, queues.gain[file]
    carrier, usual = queues.stations[chosen].carrier, 1.0
    for station in range(len(counters)):
        if station != chosen and queues.stations[station].carrier == carrier:
            usual += gain[station] * activity(queues, counters, station)
    for station in range(len(counters)):
        own, lost = counters[station], 0.0
        if station != chosen and queues.stations[station].carrier == carrier:
            without = max(usual - gain[station] * activity(queues, counters, station), 1.0)
            lost = rate_lost(queues.network, gain[chosen], without, gain[station])
        own.exposure += weight * (lost * queues.network.idle_silent - own.exposure)
        own.intake += weight * ((station == chosen) - own.intake)
