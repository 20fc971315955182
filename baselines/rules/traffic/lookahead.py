"""`planner` and `hindsight`: try each station, and roll a cheap rule out over the next files."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.episodes import BatchPolicy
from baselines.rules.traffic.choice import MOST_DB, biased_gain
from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.jit import entry_point, kernel, part, subroutine
from femto_gym.envs.traffic.sensors import Futures, TrafficSensors
from femto_gym.errors import check_count, check_number
from femto_gym.traffic.queues import copy_state, episode, join, run
from femto_gym.traffic.state import Queues

_ROUND = 16  # futures, after which the stations that are clearly worse drop out
_CLEARLY = 2.5  # standard errors
_TRIED_DB = 6.0  # how much wider than the rule's window that of the stations to try is
_PER_PRESENT, _MOST_ADDED = 6, 94  # A horizon grows by so many files for each in the system.
_MOST = 100_000


def planner(
    sensors: TrafficSensors,
    *,
    bias_db: float,
    seed: int = 0,
    forks: int = 256,
    horizon: int = 6,
    window_db: float = 10.0,
) -> BatchPolicy:
    """The station with the least total latency over `forks` futures, the same ones for each.

    Args:
        horizon: The files that each future has while the system is empty. Long queues need longer
            to clear, and get up to 94 more. After them the queues drain.
        bias_db, window_db: The options of `marginal`, which places those files.
    """
    check_count("forks", forks, most=_MOST)

    def futures(row: int, file: int, count: int) -> Futures:
        return sensors.futures(row, np.random.default_rng([seed, file]), (forks, count))

    return _rolling_out(sensors, futures, horizon, bias_db, window_db)


def hindsight(
    sensors: TrafficSensors, *, bias_db: float, horizon: int = 40, window_db: float = 10.0
) -> BatchPolicy:
    """`planner` on the files that will really come. It shows what knowing them is worth."""

    def futures(row: int, file: int, count: int) -> Futures:
        queues, later = sensors.queues, np.arange(file + 1, file + 1 + count)[None]
        times, bits = (queues.files[row][name][later] for name in ("arrival", "bits"))
        return Futures(times, later, bits, queues.gain[row], queues.permitted[row])

    return _rolling_out(sensors, futures, horizon, bias_db, window_db)


def _rolling_out(
    sensors: TrafficSensors,
    futures: Callable[[int, int, int], Futures],
    horizon: int,
    bias_db: float,
    window_db: float,
) -> BatchPolicy:
    check_count("horizon", horizon, most=_MOST)
    check_number("bias_db", bias_db, low=-MOST_DB, high=MOST_DB)
    check_number("window_db", window_db, low=0, high=MOST_DB)
    rule, scratch = (10 ** (bias_db / 10), 10 ** (-window_db / 10), sensors.weakest), list[Any]()

    def choose(row: int) -> int:
        queues, open_ = sensors.queues, sensors.masks[row].copy()
        file, n_files = queues.network[row][["arrived", "n_files"]].item()
        if file < n_files:
            level = queues.gain[row, file] * np.where(queues.stations[row]["is_macro"], 1, rule[0])
            open_ &= level >= level[open_].max() * rule[1] * 10 ** (-_TRIED_DB / 10)
        if file == n_files or np.count_nonzero(open_) == 1:
            return int(open_.argmax())
        if not scratch or scratch[0].gain.shape[1:] != queues.gain.shape[1:]:
            ahead = Queues._make(each[:1].copy() for each in queues)
            scratch[:] = ahead, Queues._make([*map(np.copy, ahead[:-2]), *ahead[-2:]])
        count = horizon + min(_PER_PRESENT * int(queues.network[row]["present"]), _MOST_ADDED)
        later = futures(row, file, min(count, n_files - file - 1))
        cost = np.zeros((len(later.user), len(open_)))
        arguments: Any = (queues, row, *scratch, later, *rule, open_, cost)
        return int(entry_point(_best_station, *arguments)(*arguments))

    return lambda *_: np.array([choose(row) for row in range(sensors.count)])


@subroutine
def _marginal(queues: Queues, spare: Queues, bias: float, window: float, weakest: float) -> int:
    """The choice of `marginal` for the next file."""
    file, top, best, best_gain = queues.network.arrived, 0.0, 0, 0.0
    for station in range(len(queues.stations)):
        top = max(top, queues.gain[file, station] * queues.permitted[file, station])
    for station in range(len(queues.stations)):
        queues.permitted[file, station] &= queues.gain[file, station] >= weakest * top
        gain = biased_gain(queues, file, station, bias) * queues.permitted[file, station]
        if gain > best_gain:
            best, best_gain = station, gain
    listed, least = 0, np.inf
    for station in range(len(queues.stations)):
        near = biased_gain(queues, file, station, bias) >= window * best_gain
        queues.permitted[file, station] &= near
        listed += queues.permitted[file, station]
    if listed == 1:
        return best
    for station in range(len(queues.stations)):
        if queues.permitted[file, station]:
            copy_state(queues, spare)
            join(spare, station)
            total = run(spare, np.inf)
            if total < least:
                best, least = station, total
    return best


@part
def _copy_links(queues: Queues, ahead: Queues, file: int) -> None:
    for station in range(len(queues.stations)):
        ahead.gain[file, station] = queues.gain[file, station]


@part
def _drop_worse(cost: Floats, count: int, open_: Bools) -> tuple[int, int]:
    """Close the stations that `count` futures rule out. Returns the best, and how many others."""
    best, least, left = 0, np.inf, 0
    for station in range(len(open_)):
        total = 0.0
        for future in range(count):
            total += cost[future, station]
        if open_[station] and total < least:
            best, least = station, total
    for station in range(len(open_)):
        mean = square = 0.0
        for future in range(count):
            more = cost[future, station] - cost[future, best]
            mean, square = mean + more / count, square + more * more / count
        open_[station] &= mean * mean * count <= _CLEARLY**2 * (square - mean * mean)
        left += open_[station] and station != best
    open_[best] = True
    return best, left


@kernel
def _best_station(
    batch: Queues,
    row: int,
    first: Queues,
    second: Queues,
    later: Futures,
    bias: float,
    window: float,
    weakest: float,
    open_: Bools,
    cost: Floats,
) -> int:
    queues, ahead, spare = episode(batch, row), episode(first, 0), episode(second, 0)
    current, best = queues.network.arrived, 0
    for file in range(current + 1):
        if file == current or np.isnan(queues.files[file].finish):
            _copy_links(queues, ahead, file)
    for future in range(len(cost)):
        for station in range(len(open_)):
            if not open_[station]:
                continue
            copy_state(queues, ahead)
            join(ahead, station)
            for place in range(later.user.shape[1]):
                file, user = current + 1 + place, later.user[future, place]
                cost[future, station] += run(ahead, later.arrival[future, place])
                ahead.files[file].bits = later.bits[future, place]
                for other in range(len(open_)):
                    ahead.gain[file, other] = later.gain[user, other]
                    ahead.permitted[file, other] = later.permitted[user, other]
                join(ahead, _marginal(ahead, spare, bias, window, weakest))
            cost[future, station] += run(ahead, np.inf)
        if (future + 1) % _ROUND == 0 or future + 1 == len(cost):
            best, left = _drop_worse(cost, future + 1, open_)
            if left == 0:
                break
    return best
