"""The simplest yardsticks."""

from collections.abc import Callable

import numpy as np

from baselines.rollout import best_rollout
from baselines.seeding import instance_rng
from femto_gym.arrays import Ints
from femto_gym.envs.placement.env import PlacementEnv
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.task import Task
from femto_gym.problem.instance import Assignment, Instance


def random(instance: Instance, *, seed: int = 0) -> Assignment:
    """Send every user to one of its permitted stations, each as likely as the next."""
    draws = instance_rng(instance, seed).random(instance.service_time.shape)
    assignment: Assignment = np.where(instance.permitted, draws, -1.0).argmax(axis=0)
    return assignment


def marginal(
    instance: Instance, *, objective: str = "latency", user_order: str = Task.user_order
) -> Assignment:
    """Send each user in turn where it raises the objective least."""
    return best_rollout(Task(objective, "local", user_order), instance, least_rise)


def least_rise(episodes: Placements) -> Ints:
    """Often several stations leave the makespan as it is; then the fastest link wins."""
    state = episodes.state
    time = state.time[np.arange(episodes.count), np.minimum(state.cursor, episodes.n_users - 1)]
    tied = state.rise == state.rise.min(axis=1, keepdims=True)
    stations: Ints = np.where(tied, time, np.inf).argmin(axis=1)
    return stations


def marginal_policy(env: PlacementEnv, **_: object) -> Callable[[object], int]:
    """`marginal`, in the environment's own user order."""
    return lambda observation: int(least_rise(env.batch.placements)[0])
