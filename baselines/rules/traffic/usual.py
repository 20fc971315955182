"""`max-sinr` and `least-loaded`, for each file as it arrives."""

from typing import Any

from baselines.playing.episodes import BatchPolicy
from baselines.rules.traffic.choice import LeastCost
from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.jit import kernel
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.errors import InputError
from femto_gym.traffic.queues import episode, interference_at
from femto_gym.traffic.state import Queues


def max_sinr(sensors: TrafficSensors) -> BatchPolicy:
    """The candidate with the highest SINR, with all stations of its band interfering."""
    policy = LeastCost(sensors, _minus_sinr)

    def choose(*_: Any) -> Any:
        if sensors.queues.network["rated"].any():
            raise InputError("the method max-sinr needs received powers, and these links have none")
        return policy()

    return choose


def least_loaded(sensors: TrafficSensors) -> BatchPolicy:
    """The candidate that holds the fewest files. The stronger one wins a tie."""
    return LeastCost(sensors, _files)


@kernel
def _minus_sinr(batch: Queues, listed: Bools, out: Floats) -> None:
    for row in range(len(listed)):
        queues = episode(batch, row)
        for station in range(listed.shape[1]):
            if listed[row, station]:
                file = queues.network.arrived
                disturbance = interference_at(queues, file, station, True)
                out[row, station] = -queues.gain[file, station] / disturbance


@kernel
def _files(batch: Queues, listed: Bools, out: Floats) -> None:
    for row in range(len(listed)):
        for station in range(listed.shape[1]):
            out[row, station] = batch.stations[row, station].files
