"""The myopic yardstick."""

from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.solving.rollout import best_rollout
from femto_gym.arrays import Ints
from femto_gym.envs.placement.sensors import PlacementSensors
from femto_gym.errors import InputError
from femto_gym.objectives import ObjectiveLike
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.tasks.keywords import Placing


def marginal(
    instance: Instance, *, objective: ObjectiveLike, user_order: Any = Placing.user_order
) -> Assignment:
    """Send each user in turn where it raises the objective least."""
    task = Placing(objective=objective, observation="local", user_order=user_order)
    return best_rollout(task, instance, lambda placements: least_rise(PlacementSensors(placements)))


def least_rise(sensors: PlacementSensors) -> Ints:
    """Often several stations leave the makespan as it is; then the fastest link wins.

    A user that would add nothing to a utility is refused, if that is permitted.
    """
    tied, time = sensors.rise == sensors.rise.min(axis=1, keepdims=True), sensors.time
    by_action = np.zeros(tied.shape)
    by_action[:, : time.shape[1]] = time
    stations: Ints = np.where(tied, by_action, np.inf).argmin(axis=1)
    return stations


def marginal_policy(env: Any, *, user_order: str | None = None) -> BatchPolicy:
    """`marginal`, in the environment's own user order."""
    if user_order not in (None, env.unwrapped.task.user_order):
        raise InputError("in an environment, marginal follows its order; give user_order to that")
    sensors = env.unwrapped.sensors
    return lambda *_: least_rise(sensors)
