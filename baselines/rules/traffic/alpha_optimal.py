"""α-optimal association, after Kim, de Veciana, Yang and Venkatachalam."""

from typing import Annotated

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.options import MOST_DB, Decibels, Window
from baselines.rules.traffic.choice import LeastCost, Memory
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import kernel
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.settings import Interval, Positive, Share
from femto_gym.traffic.queues import episode, interference_at, link_rate
from femto_gym.traffic.state import Queues

_HIGHEST_LOAD = 0.999


def alpha_optimal(
    sensors: TrafficSensors,
    *,
    alpha: Annotated[float, Interval(ge=0, le=50)] = 2.0,
    memory: Annotated[float, Interval(ge=1)] = 200.0,
    silent_share: Share = 1.0,
    bias_db: Decibels = 0.0,
    window_db: Window = MOST_DB,
    macro_factor: Positive = 1.0,
) -> BatchPolicy:
    """The station with the highest rate · (1 − ρ)^α.

    Args:
        memory: ρ is the share of about so many past arrivals that found the station busy.
        silent_share: How much of a silent station's interference the rate counts.
    """
    measured = Memory(sensors, np.zeros(sensors.masks.shape), np.zeros(sensors.count, np.int64))
    settings = float(alpha), float(memory), float(silent_share)
    shortlist = bias_db, window_db, macro_factor
    return LeastCost(sensors, _costs, lambda: (*measured(), *settings), *shortlist)


@kernel
def _costs(
    batch: Queues,
    listed: Bools,
    out: Floats,
    load: Floats,
    counted: Ints,
    alpha: float,
    memory: float,
    silent_share: float,
) -> None:
    for row in range(len(listed)):
        queues = episode(batch, row)
        file = queues.network.arrived
        weight = (counted[row] <= file) / memory  # Being asked twice counts once.
        counted[row] = file + 1
        for station in range(listed.shape[1]):
            busy = queues.stations[station].files > 0
            load[row, station] += weight * (busy - load[row, station])
            if listed[row, station]:
                now = interference_at(queues, file, station, False)
                silent = interference_at(queues, file, station, True) - now
                gain = queues.gain[file, station]
                rate = link_rate(queues, station, gain, now + silent_share * silent)
                out[row, station] = (1 - min(load[row, station], _HIGHEST_LOAD)) ** -alpha / rate
