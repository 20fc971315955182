"""Range expansion with a choice of power: a fixed level for each tier, or an SNR target."""

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.options import Decibels
from baselines.rules.traffic.choice import LeastCost, highest_levels
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.traffic.queues import episode
from femto_gym.traffic.state import Queues


def fixed_power(
    sensors: TrafficSensors,
    *,
    bias_db: Decibels,
    macro_db: Decibels = 0.0,
    small_cell_db: Decibels = 0.0,
) -> BatchPolicy:
    """Each tier always sends at the level that is nearest to its option."""
    shares = 10 ** (np.array([[macro_db], [small_cell_db]]) / 10)
    nearest, level = abs(np.log(sensors.levels / shares)).argmin(axis=1), highest_levels(sensors)
    return LeastCost(sensors, _fixed, lambda: (nearest, level), bias_db, 0.0, level=level)


def snr_target(
    sensors: TrafficSensors,
    *,
    bias_db: Decibels,
    macro_snr_db: Decibels = 30.0,
    small_cell_snr_db: Decibels = 30.0,
) -> BatchPolicy:
    """The lowest level at which the file's user has its tier's SNR, or else the highest."""
    targets = 10 ** (np.array([macro_snr_db, small_cell_snr_db]) / 10)
    level = highest_levels(sensors)
    arguments = sensors.levels, targets, level
    return LeastCost(sensors, _targeted, lambda: arguments, bias_db, 0.0, level=level)


@inlined
def level_for(queues: Queues, file: int, station: int, levels: Floats, targets: Floats) -> int:
    """The choice of `snr_target`."""
    needed = targets[0 if queues.stations[station].is_macro else 1] / queues.gain[file, station]
    best = 0
    for level in range(1, len(levels)):
        own, other = levels[level], levels[best]
        if needed <= own < other or other < min(own, needed):
            best = level
    return best


@kernel
def _fixed(batch: Queues, listed: Bools, out: Floats, nearest: Ints, level: Ints) -> None:
    for row in range(len(listed)):
        for station in range(listed.shape[1]):
            level[row, station] = nearest[0 if batch.stations[row, station].is_macro else 1]


@kernel
def _targeted(
    batch: Queues, listed: Bools, out: Floats, levels: Floats, targets: Floats, level: Ints
) -> None:
    for row in range(len(listed)):
        queues = episode(batch, row)
        for station in range(listed.shape[1]):
            if listed[row, station]:
                file = queues.network.arrived
                level[row, station] = level_for(queues, file, station, levels, targets)
