"""The myopic yardstick."""

from collections.abc import Callable

import numpy as np

from baselines.rollout import best_rollout
from femto_gym.arrays import Ints
from femto_gym.envs.placement.env import PlacementEnv
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.task import Task
from femto_gym.objectives import ObjectiveLike
from femto_gym.problem.instance import Assignment, Instance


def marginal(
    instance: Instance, *, objective: ObjectiveLike, user_order: str = Task.user_order
) -> Assignment:
    """Send each user in turn where it raises the objective least."""
    return best_rollout(Task(objective, "local", user_order), instance, least_rise)


def least_rise(placements: Placements) -> Ints:
    """Often several stations leave the makespan as it is; then the fastest link wins."""
    state = placements.state
    time = state.time[np.arange(placements.count), np.minimum(state.cursor, placements.n_users - 1)]
    tied = state.rise == state.rise.min(axis=1, keepdims=True)
    stations: Ints = np.where(tied, time, np.inf).argmin(axis=1)
    return stations


def marginal_policy(env: PlacementEnv, **_: object) -> Callable[[object], int]:
    """`marginal`, in the environment's own user order."""
    return lambda observation: int(least_rise(env.batch.placements)[0])
