"""The station that raises the total latency least, if no other file were to come."""

from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.options import MOST_DB, Decibels, NotNegative, Window
from baselines.rules.traffic.choice import LeastCost, highest_levels
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import kernel
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.settings import Positive
from femto_gym.traffic.queues import copy_state, episode, join, link_rate, run
from femto_gym.traffic.state import Queues, spare_queues


def marginal(
    sensors: TrafficSensors,
    *,
    bias_db: Decibels = 0.0,
    window_db: Window = MOST_DB,
    macro_factor: Positive = 1.0,
    macro_power_cost: NotNegative = 0.0,
    small_cell_power_cost: NotNegative = 0.0,
    progress: NotNegative = 0.0,
) -> BatchPolicy:
    """Drain a copy of the queues for each station and level, with all the interference.

    Args:
        macro_power_cost, small_cell_power_cost: For the harm to later files. Sending at full power
            costs this many times the file's time without interference, and a lower level its share.
        progress: If the last report is old, the copy first drains for this share of its age.
    """
    power_costs = np.array([macro_power_cost, small_cell_power_cost], float)
    spare, level = spare_queues(sensors.queues), highest_levels(sensors)
    settings = sensors.levels, power_costs, float(progress), level

    def arguments() -> tuple[Any, ...]:
        nonlocal spare
        if spare.gain is not sensors.queues.gain:  # A longer trace has made the batch grow.
            spare = spare_queues(sensors.queues)
        return spare, *settings

    return LeastCost(sensors, _rises, arguments, bias_db, window_db, macro_factor, level)


@kernel
def _rises(
    batch: Queues,
    listed: Bools,
    out: Floats,
    spare: Queues,
    levels: Floats,
    power_costs: Floats,
    progress: float,
    best_level: Ints,
) -> None:
    for row in range(len(listed)):
        queues, ahead, choices = episode(batch, row), episode(spare, row), 0
        for station in range(listed.shape[1]):
            choices += listed[row, station] * len(levels)
            out[row, station] = 0.0
        if choices < 2:
            continue
        network, file = queues.network, queues.network.arrived
        start = network.now + progress * (queues.files[file].arrival - network.now)
        _begin(queues, ahead, start)
        without = run(ahead, np.inf)
        for station in range(listed.shape[1]):
            for level in range(len(levels) if listed[row, station] else 0):
                _begin(queues, ahead, start)
                power = levels[level]
                join(ahead, station, power)
                cost = run(ahead, np.inf) - without
                if len(levels) > 1:
                    rate = link_rate(queues, station, queues.gain[file, station] * power, 1.0)
                    weight = power_costs[0 if queues.stations[station].is_macro else 1]
                    cost += weight * power * queues.files[file].bits / rate
                if level == 0 or cost < out[row, station]:
                    out[row, station], best_level[row, station] = cost, level


@kernel
def _begin(queues: Queues, ahead: Queues, start: float) -> None:
    copy_state(queues, ahead)
    if start > queues.network.now:
        run(ahead, start)
