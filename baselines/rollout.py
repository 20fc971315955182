"""Running a rule on the environment's kernels, without an environment."""

from collections.abc import Callable

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.task import Task
from femto_gym.problem.instance import Assignment, Instance

# The station for the current user of each episode.
Rule = Callable[[Placements], Ints]


def play(task: Task, times: Floats, rule: Rule) -> Placements:
    """Play each of `times` (episodes, stations, users) to its end."""
    episodes = Placements(task, *times.shape)
    episodes.begin(np.arange(len(times)), times)
    for _ in range(episodes.state.size.max()):
        episodes.advance(rule(episodes))
    return episodes


def best_rollout(task: Task, instance: Instance, rule: Rule, count: int = 1) -> Assignment:
    """Play an instance `count` times in one batch, and keep the best assignment."""
    times = np.broadcast_to(instance.service_time, (count, *instance.service_time.shape))
    episodes = play(task, times, rule)
    assignment: Assignment = episodes.assignment(np.array([episodes.value.argmin()]))[0]
    return assignment
