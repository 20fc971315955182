"""What the rules share: a cost for each station on a shortlist, and the cheapest one wins."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.rules.options import MOST_DB
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import entry_point, inlined, kernel
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.traffic.queues import episode
from femto_gym.traffic.state import Queues


def highest_levels(sensors: TrafficSensors) -> Ints:
    """(episodes, stations): the index of the highest power level."""
    return np.full(sensors.masks.shape, sensors.levels.argmax())


class LeastCost:
    """A policy from a kernel `costs(queues, listed, out, *arguments())`. It reads the sensors.

    Args:
        bias_db, window_db: The shortlist has the candidates within `window_db` of the strongest,
            where small cells count `bias_db` more. With a window of 0 the rule is range expansion.
        macro_factor: Multiplies the cost of a macro.
        level: (episodes, stations): the power level that goes with each station, which the kernel
            may write. By default it is the highest.
    """

    def __init__(
        self,
        sensors: TrafficSensors,
        costs: Callable[..., None] | None,
        arguments: Callable[[], tuple[Any, ...]] = tuple,
        bias_db: float = 0.0,
        window_db: float = MOST_DB,
        macro_factor: float = 1.0,
        level: Ints | None = None,
    ) -> None:
        self._sensors, self._arguments = sensors, arguments
        self._ratios = 10 ** (bias_db / 10), 10 ** (-window_db / 10)
        self._macro_factor = float(macro_factor)
        self._listed, self._cost = sensors.masks.copy(), np.zeros(sensors.masks.shape)
        self._level = highest_levels(sensors) if level is None else level
        queues, tables = sensors.queues, (self._listed, self._cost)
        self._shortlist = entry_point(_shortlist, queues, self._listed, self._listed, 0.0, 0.0)
        self._costs = costs and entry_point(costs, queues, *tables, *arguments())
        self._cheapest = entry_point(_cheapest, queues, *tables, 0.0, np.zeros(1, np.int64))

    def __call__(self, *_: Any) -> Ints:
        queues, stations = self._sensors.queues, np.zeros(self._sensors.count, np.int64)
        self._shortlist(queues, self._sensors.masks, self._listed, *self._ratios)
        if self._costs is not None:
            self._costs(queues, self._listed, self._cost, *self._arguments())
        self._cheapest(queues, self._listed, self._cost, self._macro_factor, stations)
        if (n_levels := len(self._sensors.levels)) > 1:
            stations[:] = stations * n_levels + self._level[np.arange(len(stations)), stations]
        return stations


class Memory:
    """Tells a rule that measures the past which rows have begun another episode."""

    def __init__(self, sensors: TrafficSensors, *arrays: Any) -> None:
        self._sensors, self._arrays = sensors, arrays
        self._episodes = sensors.episodes.copy()

    def __call__(self) -> tuple[Any, ...]:
        """The arrays, with zeros in those rows."""
        if (new := self._episodes != self._sensors.episodes).any():
            self._episodes[:] = self._sensors.episodes
            for array in self._arrays:
                array[new] = 0
        return self._arrays


@inlined
def biased_gain(queues: Queues, file: int, station: int, bias: float) -> float:
    """Received power, with a small cell's multiplied by `bias`."""
    gain: float = queues.gain[file, station]
    return gain if queues.stations[station].is_macro else gain * bias


@kernel
def _shortlist(batch: Queues, mask: Bools, listed: Bools, bias: float, window: float) -> None:
    """An episode that has ended lists nothing."""
    for row in range(len(mask)):
        queues, best = episode(batch, row), 0.0
        file, running = queues.network.arrived, queues.network.arrived < queues.network.n_files
        for station in range(mask.shape[1]):
            listed[row, station] = running and mask[row, station]
            if listed[row, station]:
                best = max(best, biased_gain(queues, file, station, bias))
        for station in range(mask.shape[1]):
            if listed[row, station]:
                listed[row, station] = biased_gain(queues, file, station, bias) >= window * best


@kernel
def _cheapest(batch: Queues, listed: Bools, cost: Floats, macro_factor: float, out: Ints) -> None:
    """Among equal costs, the strongest station wins."""
    for row in range(len(out)):
        queues, best = episode(batch, row), (np.inf, np.inf)
        for station in range(listed.shape[1]):
            if listed[row, station]:
                factor = macro_factor if queues.stations[station].is_macro else 1.0
                offer = (factor * cost[row, station], -queues.gain[queues.network.arrived, station])
                if offer < best:
                    best, out[row] = offer, station
