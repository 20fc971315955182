"""The station that raises the total latency least, if no other file were to come."""

import numpy as np

from baselines.episodes import BatchPolicy
from baselines.rules.traffic.choice import MOST_DB, LeastCost
from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.jit import kernel
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.traffic.queues import copy_state, episode, join, run
from femto_gym.traffic.state import Queues, spare_queues


def marginal(
    sensors: TrafficSensors,
    *,
    bias_db: float = 0.0,
    window_db: float = MOST_DB,
    macro_factor: float = 1.0,
) -> BatchPolicy:
    """Drain a copy of the queues for each station, with all the interference that this brings."""
    spare = spare_queues(sensors.queues)

    def arguments() -> tuple[Queues]:
        nonlocal spare
        if spare.gain is not sensors.queues.gain:  # A longer trace has made the batch grow.
            spare = spare_queues(sensors.queues)
        return (spare,)

    return LeastCost(sensors, _rises, arguments, bias_db, window_db, macro_factor)


@kernel
def _rises(batch: Queues, listed: Bools, out: Floats, spare: Queues) -> None:
    for row in range(len(listed)):
        queues, ahead, choices = episode(batch, row), episode(spare, row), 0
        for station in range(listed.shape[1]):
            choices += listed[row, station]
            out[row, station] = 0.0
        if choices < 2:
            continue
        copy_state(queues, ahead)
        without = run(ahead, np.inf)
        for station in range(listed.shape[1]):
            if listed[row, station]:
                copy_state(queues, ahead)
                join(ahead, station)
                out[row, station] = run(ahead, np.inf) - without
