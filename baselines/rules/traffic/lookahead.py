"""`planner` and `hindsight`: try each station, and roll a cheap rule out over the next files."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.traffic.choice import MOST_DB, biased_gain
from baselines.rules.traffic.power import by_tier, level_for
from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.jit import entry_point, inlined, kernel
from femto_gym.envs.traffic.sensors import Futures, TrafficSensors
from femto_gym.errors import check_count, check_number
from femto_gym.traffic.queues import copy_state, episode, join, run
from femto_gym.traffic.state import Queues

_ROUND = 16  # futures, after which the stations that are clearly worse drop out
_CLEARLY = 2.5  # standard errors
_TRIED_DB = 6.0  # how much wider than the rule's window that of the stations to try is
_MOST_ADDED = 94  # files by which a horizon grows
_MOST = 100_000


class _Rule(NamedTuple):
    """The options of the rule that is rolled out, as ratios."""

    bias: float
    window: float
    weakest: float
    levels: Floats
    targets: Floats


def planner(
    sensors: TrafficSensors,
    *,
    bias_db: float,
    seed: int = 0,
    forks: int = 256,
    horizon: int = 6,
    growth: int = 6,
    window_db: float = 10.0,
    macro_snr_db: float = 30.0,
    small_cell_snr_db: float = 30.0,
) -> BatchPolicy:
    """The station and level with the least total latency over `forks` futures, the same for each.

    Args:
        horizon: The files that each future has while the system is empty. After them the queues
            drain.
        growth: So many more for each file in the system, up to 94. Long queues take long to clear.
        bias_db, window_db: The options of `marginal`, which places those files.
        macro_snr_db, small_cell_snr_db: The options of `snr_target`, which gives them their levels.
    """
    check_count("forks", forks, most=_MOST)

    def futures(row: int, file: int, count: int) -> Futures:
        return sensors.futures(row, np.random.default_rng([seed, file]), (forks, count))

    targets = by_tier(macro_snr_db=macro_snr_db, small_cell_snr_db=small_cell_snr_db)
    return _rolling_out(sensors, futures, horizon, growth, bias_db, window_db, targets)


def hindsight(
    sensors: TrafficSensors,
    *,
    bias_db: float,
    horizon: int = 40,
    growth: int = 6,
    window_db: float = 10.0,
    macro_snr_db: float = 30.0,
    small_cell_snr_db: float = 30.0,
) -> BatchPolicy:
    """`planner` on the files that will really come. It shows what knowing them is worth."""

    def futures(row: int, file: int, count: int) -> Futures:
        queues, later = sensors.queues, np.arange(file + 1, file + 1 + count)[None]
        times, bits = (queues.files[row][name][later] for name in ("arrival", "bits"))
        return Futures(times, later, bits, queues.gain[row], queues.permitted[row])

    targets = by_tier(macro_snr_db=macro_snr_db, small_cell_snr_db=small_cell_snr_db)
    return _rolling_out(sensors, futures, horizon, growth, bias_db, window_db, targets)


def _rolling_out(
    sensors: TrafficSensors,
    futures: Callable[[int, int, int], Futures],
    horizon: int,
    growth: int,
    bias_db: float,
    window_db: float,
    targets: Floats,
) -> BatchPolicy:
    check_count("horizon", horizon, most=_MOST)
    check_count("growth", growth, least=0, most=_MOST)
    check_number("bias_db", bias_db, low=-MOST_DB, high=MOST_DB)
    check_number("window_db", window_db, low=0, high=MOST_DB)
    bias, window, levels = 10 ** (bias_db / 10), 10 ** (-window_db / 10), sensors.levels
    rule, scratch = _Rule(bias, window, sensors.weakest, levels, targets), list[Any]()

    def choose(row: int) -> int:
        queues, open_ = sensors.queues, sensors.masks[row].copy()
        file, n_files = queues.network[row][["arrived", "n_files"]].item()
        if file < n_files:
            level = queues.gain[row, file] * np.where(queues.stations[row]["is_macro"], 1, bias)
            open_ &= level >= level[open_].max() * window * 10 ** (-_TRIED_DB / 10)
        open_ = open_.repeat(len(levels))
        if file == n_files or np.count_nonzero(open_) == 1:
            return int(open_.argmax())
        if not scratch or scratch[0].gain.shape[1:] != queues.gain.shape[1:]:
            ahead = Queues._make(each[:1].copy() for each in queues)
            scratch[:] = ahead, Queues._make([*map(np.copy, ahead[:-2]), *ahead[-2:]])
        count = horizon + min(growth * int(queues.network[row]["present"]), _MOST_ADDED)
        later = futures(row, file, min(count, n_files - file - 1))
        cost = np.zeros((len(later.user), len(open_)))
        arguments: Any = (queues, row, *scratch, later, rule, open_, cost)
        return int(entry_point(_best_action, *arguments)(*arguments))

    return lambda *_: np.array([choose(row) for row in range(sensors.count)])


@inlined
def _join_at_target(queues: Queues, station: int, rule: _Rule) -> None:
    level = level_for(queues, queues.network.arrived, station, rule.levels, rule.targets)
    join(queues, station, rule.levels[level])


@kernel
def _marginal(queues: Queues, spare: Queues, rule: _Rule) -> int:
    """The choice of `marginal` for the next file."""
    bias, window, weakest = rule.bias, rule.window, rule.weakest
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
            _join_at_target(spare, station, rule)
            total = run(spare, np.inf)
            if total < least:
                best, least = station, total
    return best


@inlined
def _copy_links(queues: Queues, ahead: Queues, file: int) -> None:
    for station in range(len(queues.stations)):
        ahead.gain[file, station] = queues.gain[file, station]


@inlined
def _drop_worse(cost: Floats, count: int, open_: Bools) -> tuple[int, int]:
    """Close the actions that `count` futures rule out. Returns the best, and how many others."""
    best, least, left = 0, np.inf, 0
    for action in range(len(open_)):
        total = 0.0
        for future in range(count):
            total += cost[future, action]
        if open_[action] and total < least:
            best, least = action, total
    for action in range(len(open_)):
        mean = square = 0.0
        for future in range(count):
            more = cost[future, action] - cost[future, best]
            mean, square = mean + more / count, square + more * more / count
        open_[action] &= mean * mean * count <= _CLEARLY**2 * (square - mean * mean)
        left += open_[action] and action != best
    open_[best] = True
    return best, left


@kernel
def _best_action(
    batch: Queues,
    row: int,
    first: Queues,
    second: Queues,
    later: Futures,
    rule: _Rule,
    open_: Bools,
    cost: Floats,
) -> int:
    queues, ahead, spare = episode(batch, row), episode(first, 0), episode(second, 0)
    current, best = queues.network.arrived, 0
    for file in range(current + 1):
        if file == current or np.isnan(queues.files[file].finish):
            _copy_links(queues, ahead, file)
    for future in range(len(cost)):
        for action in range(len(open_)):
            if not open_[action]:
                continue
            copy_state(queues, ahead)
            join(ahead, action // len(rule.levels), rule.levels[action % len(rule.levels)])
            for place in range(later.user.shape[1]):
                file, user = current + 1 + place, later.user[future, place]
                cost[future, action] += run(ahead, later.arrival[future, place])
                ahead.files[file].bits = later.bits[future, place]
                for other in range(len(queues.stations)):
                    ahead.gain[file, other] = later.gain[user, other]
                    ahead.permitted[file, other] = later.permitted[user, other]
                _join_at_target(ahead, _marginal(ahead, spare, rule), rule)
            cost[future, action] += run(ahead, np.inf)
        if (future + 1) % _ROUND == 0 or future + 1 == len(cost):
            best, left = _drop_worse(cost, future + 1, open_)
            if left == 0:
                break
    return best
