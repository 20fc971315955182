"""The paper's five methods, on the snapshot of the files in the system.

Placed files are pinned to their stations, with their remaining times. Only the new file is free,
so each algorithm, with its linear programmes, reduces to a few lines. The tests hold these to the
solvers in `baselines.paper`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.paper.lists import check_ratio
from baselines.playing.episodes import BatchPolicy
from baselines.rules.traffic.choice import LeastCost
from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.jit import allocating_kernel, inlined, kernel
from femto_gym.compiled.streams import Streams
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.settings import Positive
from femto_gym.traffic.queues import episode, full_rate, remaining_times
from femto_gym.traffic.state import Queues


def selfish(sensors: TrafficSensors) -> BatchPolicy:
    """The fastest candidate, with all stations interfering."""
    return LeastCost(sensors, _times)


def greedy(sensors: TrafficSensors, *, gamma: float = 5.0) -> BatchPolicy:
    """Algorithm 2: of the macro and the stations within `gamma`, the first to reach the file."""
    check_ratio("gamma", gamma)
    return LeastCost(sensors, _greedy, lambda: (float(gamma),))


def rounding(sensors: TrafficSensors, *, rho: float = 5.0) -> BatchPolicy:
    """LP (10) over the links within `rho` times the best. Its largest share gets the file."""
    check_ratio("rho", rho)
    return LeastCost(sensors, _relaxed, lambda: (float(rho), False))


def sequential_fixing(sensors: TrafficSensors) -> BatchPolicy:
    """Algorithm 1: solve LP (8), forbid the smallest share, and repeat."""
    return LeastCost(sensors, _relaxed, lambda: (np.inf, True))


def randomized(
    sensors: TrafficSensors, *, seed: int = 0, threshold_factor: Positive = 4.0
) -> BatchPolicy:
    """Algorithm 3, with Λ at `threshold_factor` times the median time of the present files."""
    draws = _draws(sensors, seed)
    return LeastCost(sensors, _randomized, lambda: (float(threshold_factor), draws()))


def random(sensors: TrafficSensors, *, seed: int = 0) -> BatchPolicy:
    """Any candidate, each as likely as the next."""
    draws = _draws(sensors, seed)

    def choose(*_: Any) -> Any:
        counted = sensors.masks.cumsum(axis=1)
        stations = (counted > (draws() * counted[:, -1])[:, None]).argmax(axis=1)
        return stations * len(sensors.levels) + sensors.levels.argmax()

    return choose


def _draws(sensors: TrafficSensors, seed: int) -> Callable[[], Floats]:
    """A number in [0, 1) for each current file, which the seed and that file alone decide."""
    offset, rows = Streams(np.array([seed % 2**64], np.uint64)).states, np.arange(sensors.count)

    def draw() -> Floats:
        network = sensors.queues.network
        file = np.minimum(network["arrived"], network["n_files"] - 1)
        heard = sensors.queues.gain[rows, file].max(axis=1).astype(np.float32).view(np.uint32)
        return Streams(offset + heard + (file.astype(np.uint64) << np.uint64(32))).uniform()

    return draw


@inlined
def _link_times(queues: Queues, listed: Bools, out: Floats) -> float:
    """The current file's time at each listed station, and `inf` elsewhere. Returns the least."""
    file, best = queues.network.arrived, np.inf
    for station in range(len(listed)):
        out[station] = np.inf
        if listed[station]:
            out[station] = queues.files[file].bits / full_rate(queues, file, station, 1.0)
            best = min(best, out[station])
    return best


@kernel
def _times(batch: Queues, listed: Bools, out: Floats) -> None:
    for row in range(len(listed)):
        _link_times(episode(batch, row), listed[row], out[row])


@allocating_kernel
def _greedy(batch: Queues, listed: Bools, out: Floats, gamma: float) -> None:
    """A station reaches the file once it has taken its own faster ones."""
    present = np.empty(batch.files.shape[1])
    for row in range(len(listed)):
        queues = episode(batch, row)
        best = _link_times(queues, listed[row], out[row])
        for station in range(listed.shape[1]):
            time, out[row, station] = out[row, station], 0.0
            listed[row, station] &= time <= gamma * best or queues.stations[station].is_macro
            if listed[row, station]:
                for index in range(remaining_times(queues, station, present)):
                    out[row, station] += present[index] * (present[index] <= time)


@inlined
def _loads(queues: Queues, present: Floats, out: Floats) -> int:
    """Each station's pinned load. Writes all present times too, and returns their count."""
    count = 0
    for station in range(len(out)):
        first, count = count, count + remaining_times(queues, station, present[count:])
        out[station] = 0.0
        for index in range(first, count):
            out[station] += present[index]
    return count


@inlined
def _fill(time: Floats, load: Floats, share: Floats) -> None:
    """The shares of one free user that minimise the makespan and, after that, the time used."""
    peak, level = 0.0, np.inf
    for station in range(len(time)):
        peak, share[station] = max(peak, load[station]), 0.0
    while True:  # Water filling: drop the stations above the level until none is left.
        weighted = speed = 0.0
        for station in range(len(time)):
            if load[station] <= level:
                weighted += load[station] / time[station]
                speed += 1 / time[station]
        if not (1 + weighted) / speed < level:
            break
        level = (1 + weighted) / speed
    left, last = 1.0, (0.0, -1)
    while left > 1e-12:  # The fastest link first.
        following = (np.inf, -1)
        for station in range(len(time)):
            if last < (time[station], station) < following:
                following = (time[station], station)
        last, station = following, following[1]
        if station < 0:
            break
        share[station] = min(max(max(level, peak) - load[station], 0.0) / time[station], left)
        left -= share[station]


@allocating_kernel
def _relaxed(batch: Queues, listed: Bools, out: Floats, ratio: float, fix: bool) -> None:
    n_stations = listed.shape[1]
    present = np.empty(batch.files.shape[1])
    load, share = np.empty(n_stations), np.empty(n_stations)
    for row in range(len(listed)):
        queues, time = episode(batch, row), out[row]
        best = _link_times(queues, listed[row], time)
        if best == np.inf:
            continue
        _loads(queues, present, load)
        for station in range(n_stations):
            time[station] = time[station] if time[station] <= ratio * best else np.inf
        while True:
            _fill(time, load, share)
            smallest, used = -1, 0
            for station in range(n_stations):
                if share[station] <= 0:
                    time[station] = np.inf
                    continue
                used += 1
                smallest = station if smallest < 0 or share[station] < share[smallest] else smallest
            if not fix or used <= 2:
                break
            time[smallest] = np.inf
        for station in range(n_stations):
            out[row, station] = -share[station]


@allocating_kernel
def _randomized(batch: Queues, listed: Bools, out: Floats, factor: float, draws: Floats) -> None:
    n_stations = listed.shape[1]
    present, load = np.empty(batch.files.shape[1]), np.empty(n_stations)
    for row in range(len(listed)):
        queues, time, on_list = episode(batch, row), out[row], listed[row]
        best = _link_times(queues, on_list, time)
        if best == np.inf:
            continue
        count = _loads(queues, present, load)
        present[count] = best
        threshold, length, rate = factor * np.median(present[: count + 1]), 0, 0.0
        for station in range(n_stations):
            on_list[station] &= time[station] <= threshold or queues.stations[station].is_macro
            length += on_list[station]
        for station in range(n_stations):
            if length == 0 and time[station] == best:
                on_list[station], length = True, 1
            rate += on_list[station] / time[station]
        while length > 1:  # Phase II. The file adds 1 / rate to each listed station's load.
            busiest, peak = 0, -1.0
            for station in range(n_stations):
                if load[station] + on_list[station] / rate > peak:
                    busiest, peak = station, load[station] + on_list[station] / rate
            if not on_list[busiest]:
                break
            other_rate, new_peak = rate - 1 / time[busiest], 0.0
            for station in range(n_stations):
                shared = on_list[station] and station != busiest
                new_peak = max(new_peak, load[station] + shared / other_rate)
            if new_peak > peak:
                break
            on_list[busiest], length, rate = False, length - 1, other_rate
        left = draws[row] * rate
        for station in range(n_stations):
            share = on_list[station] / time[station]
            out[row, station], left = 0.0 if 0 <= left < share else 1.0, left - share
