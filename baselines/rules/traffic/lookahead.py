"""`planner` and `hindsight`: try each station, and roll a cheap rule out over the next files."""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from baselines.rules.options import Decibels, Window
from baselines.rules.traffic.choice import biased_gain
from baselines.rules.traffic.power import level_for
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import entry_point, inlined, kernel
from femto_gym.envs.traffic.sensors import Futures, TrafficSensors
from femto_gym.settings import Interval
from femto_gym.traffic.queues import copy_state, episode, join, run
from femto_gym.traffic.state import Queues

_ROUND = 16  # futures, after which the stations that are clearly worse drop out
_CLEARLY = 2.5  # standard errors
_TRIED_DB = 6.0  # how much wider than the rule's window that of the stations to try is
_MOST_ADDED = 94  # files by which a horizon grows

Many = Annotated[int, Interval(ge=1, le=100_000)]


class _Rule(NamedTuple):
    """The options of the rule that is rolled out, as ratios."""

    bias: float
    window: float
    weakest: float
    levels: Floats
    targets: Floats


@dataclass
class Hindsight:
    """The station and level with the least total latency over the files that will really come.

    It shows what knowing them is worth.

    Attributes:
        horizon: The files that a future has while the system is empty. After them the queues drain.
        growth: So many more for each file in the system, up to 94. Long queues take long to clear.
        bias_db, window_db: The options of `marginal`, which places those files.
        macro_snr_db, small_cell_snr_db: The options of `snr_target`, which gives them their levels.
    """

    sensors: TrafficSensors
    bias_db: Decibels
    horizon: Many = 40
    growth: Annotated[int, Interval(ge=0, le=100_000)] = 6
    window_db: Window = 10.0
    macro_snr_db: Decibels = 30.0
    small_cell_snr_db: Decibels = 30.0

    def __post_init__(self) -> None:
        bias, window = 10 ** (self.bias_db / 10), 10 ** (-self.window_db / 10)
        targets = 10 ** (np.array([self.macro_snr_db, self.small_cell_snr_db]) / 10)
        self._rule = _Rule(bias, window, self.sensors.weakest, self.sensors.levels, targets)
        self._scratch: tuple[Queues, ...] = ()

    def __call__(self, *_: Any) -> Ints:
        return np.array([self._choose(row) for row in range(self.sensors.count)])

    def _futures(self, row: int, file: int, count: int) -> Futures:
        queues, later = self.sensors.queues, np.arange(file + 1, file + 1 + count)[None]
        times, bits = (queues.files[row][name][later] for name in ("arrival", "bits"))
        return Futures(times, later, bits, queues.gain[row], queues.permitted[row])

    def _choose(self, row: int) -> int:
        queues, open_, rule = self.sensors.queues, self.sensors.masks[row].copy(), self._rule
        file, n_files, present = queues.network[row][["arrived", "n_files", "present"]].item()
        if file < n_files:
            gain = queues.gain[row, file] * np.where(queues.stations[row]["is_macro"], 1, rule.bias)
            open_ &= gain >= gain[open_].max() * rule.window * 10 ** (-_TRIED_DB / 10)
        open_ = open_.repeat(len(rule.levels))
        if file == n_files or np.count_nonzero(open_) == 1:
            return int(open_.argmax())
        if not self._scratch or self._scratch[0].gain.shape[1:] != queues.gain.shape[1:]:
            ahead = Queues._make(each[:1].copy() for each in queues)
            self._scratch = ahead, Queues._make([*map(np.copy, ahead[:-2]), *ahead[-2:]])
        count = self.horizon + min(self.growth * present, _MOST_ADDED)
        later = self._futures(row, file, min(count, n_files - file - 1))
        cost = np.zeros((len(later.user), len(open_)))
        arguments: Any = (queues, row, *self._scratch, later, rule, open_, cost)
        return int(entry_point(_best_action, *arguments)(*arguments))


@dataclass
class Planner(Hindsight):
    """The station and level with the least total latency over `forks` drawn futures.

    Every choice is tried on the same futures.
    """

    horizon: Many = 6
    forks: Many = 256
    seed: int = 0

    def _futures(self, row: int, file: int, count: int) -> Futures:
        rng = np.random.default_rng([self.seed, file])
        return self.sensors.futures(row, rng, (self.forks, count))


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
