"""One step of policy iteration from a static split, after Hyytiä, Penttinen and Aalto.

Under range expansion each station is an M/G/1 queue, whose value is known in closed form. The rule
measures each station's arrivals under that split, and picks the station whose value rises least.
"""

import math

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.options import MOST_DB, Decibels, NotNegative, Window
from baselines.rules.traffic.choice import LeastCost, Memory, biased_gain
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import allocating_kernel, inlined, kernel
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.settings import Positive
from femto_gym.traffic.queues import episode, full_rate, remaining_times
from femto_gym.traffic.state import FCFS, PS, SPT, Queues

# Service times are counted in bins, around that of an episode's first file.
_BINS, _BINS_PER_OCTAVE = 48, 2
_HIGHEST_LOAD = 0.97


def value_function(
    sensors: TrafficSensors,
    *,
    load_factor: NotNegative = 1.0,
    bias_db: Decibels = 0.0,
    window_db: Window = MOST_DB,
    macro_factor: Positive = 1.0,
) -> BatchPolicy:
    """The split is that of `bias_db`, and times are those with all stations interfering.

    Args:
        load_factor: Multiplies the measured loads, which silent stations make too high.
    """
    counts, sums = np.zeros((2, *sensors.masks.shape, _BINS))
    measured = Memory(sensors, counts, sums, np.zeros(sensors.count, np.int64))
    settings = float(load_factor), 10 ** (bias_db / 10)
    shortlist = bias_db, window_db, macro_factor
    return LeastCost(sensors, _rises, lambda: (*measured(), *settings), *shortlist)


@kernel
def queue_value(discipline: int, times: Floats, rates: Floats, sizes: Floats) -> float:
    """The latency that a queue's files will have, and will add to those of all later files.

    Args:
        times: The remaining times Δ, in order of service.
        rates, sizes: Files of each service time, ascending, arrive at these rates.
    """
    work = squares = rate = load = own = 0.0
    for time in times:
        work += time
        own += work
    for place in range(len(sizes)):
        rate, load = rate + rates[place], load + rates[place] * sizes[place]
    if discipline == FCFS:
        return own + rate * work * work / (2 * (1 - load))
    if discipline == PS:  # As for equal sizes, the only case with a closed form.
        return 2 * own - work + rate * work * work / (1 - load)

    # One pass up the sizes, through the present files and those to come.
    first = min(len(times), 1) if discipline == SPT else 0  # SPT does not interrupt the first.
    value = ahead = times[0] if first else 0.0
    for index in range(first, len(times)):
        squares += times[index] ** 2
    index, load, reached, stretched = first, 0.0, 0.0, 0.0  # stretched: ∫dt / (1 − ρ(t))
    for place in range(len(sizes) + 1):
        size = sizes[place] if place < len(sizes) else np.inf
        while index < len(times) and times[index] <= size:
            time = times[index]
            served = time if discipline == SPT else stretched + (time - reached) / (1 - load)
            value += served + ahead / (1 - load)
            index, ahead, squares = index + 1, ahead + time, squares - time * time
        if place < len(sizes):
            longer = squares if discipline == SPT else (len(times) - index) * size * size
            stretched, reached = stretched + (size - reached) / (1 - load), size
            after = load + rates[place] * size
            value += rates[place] * (ahead * ahead + longer) / (2 * (1 - load) * (1 - after))
            load = after
    return value


@inlined
def _split(queues: Queues, file: int, bias: float) -> int:
    best, best_gain = 0, 0.0
    for station in range(len(queues.stations)):
        gain = biased_gain(queues, file, station, bias) * queues.permitted[file, station]
        if gain > best_gain:
            best, best_gain = station, gain
    return best


@inlined
def _count(queues: Queues, counts: Floats, sums: Floats, file: int, bias: float) -> None:
    station = _split(queues, file, bias)
    time = queues.files[file].bits / full_rate(queues, file, station, 1.0)
    middle = queues.files[0].bits / queues.files[0].full_rate
    place = min(max(int(_BINS / 2 + _BINS_PER_OCTAVE * math.log2(time / middle)), 0), _BINS - 1)
    counts[station, place] += 1
    sums[station, place] += time


@inlined
def _sort(times: Floats, first: int, count: int) -> None:
    """By insertion, since all but the last are nearly always in order."""
    for index in range(first + 1, count):
        time = times[index]
        while index > first and times[index - 1] > time:
            times[index], index = times[index - 1], index - 1
        times[index] = time


@inlined
def _measured(counts: Floats, sums: Floats, per_second: float, rates: Floats, sizes: Floats) -> int:
    """Write the rate and the mean time of each bin that has files, and return how many do."""
    kinds, work = 0, 0.0
    for place in range(_BINS):
        if counts[place] > 0:
            rates[kinds], sizes[kinds] = counts[place], sums[place] / counts[place]
            kinds, work = kinds + 1, work + sums[place]
    for place in range(kinds):
        rates[place] *= min(per_second, _HIGHEST_LOAD / work)
    return kinds


@inlined
def _rise(queues: Queues, station: int, times: Floats, rates: Floats, sizes: Floats) -> float:
    file, discipline, rise = queues.network.arrived, queues.network.discipline, 0.0
    present = remaining_times(queues, station, times)
    times[present] = queues.files[file].bits / full_rate(queues, file, station, 1.0)
    for sign, length in ((-1.0, present), (1.0, present + 1)):
        if discipline != FCFS:
            _sort(times, int(discipline == SPT), length)
        rise += sign * queue_value(discipline, times[:length], rates, sizes)
    return rise


@allocating_kernel
def _rises(
    batch: Queues,
    listed: Bools,
    out: Floats,
    counts: Floats,
    sums: Floats,
    counted: Ints,
    load_factor: float,
    bias: float,
) -> None:
    times, rates, sizes = np.empty(batch.files.shape[1]), np.empty(_BINS), np.empty(_BINS)
    for row in range(len(listed)):
        queues = episode(batch, row)
        for past in range(counted[row], queues.network.arrived):
            _count(queues, counts[row], sums[row], past, bias)
        counted[row] = queues.network.arrived
        per_second = load_factor / (queues.network.now + 1e-99)
        for station in range(listed.shape[1]):
            if listed[row, station]:
                count, total = counts[row, station], sums[row, station]
                kinds = _measured(count, total, per_second, rates, sizes)
                out[row, station] = _rise(queues, station, times, rates[:kinds], sizes[:kinds])
