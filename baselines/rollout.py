"""Running a rule on an environment's batch, without the environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints, Keys
from femto_gym.envs.batch import Batch
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.task import Task
from femto_gym.envs.placement.uncompiled import new_placements
from femto_gym.problem.instance import Assignment, Instance

# The station for the current user of each row.
Rule = Callable[[Placements], Ints]


def play(task: Task, times: Floats, rule: Rule, instance: Instance | None = None) -> Placements:
    """Place all users of each of `times` (rows, stations, users), or of their `instance`."""
    placements = new_placements(task, *times.shape)
    placements.begin(
        np.arange(len(times)), times, None, None if instance is None else lambda _: instance
    )
    for _ in range(placements.state.size.max()):
        placements.advance(rule(placements))
    return placements


def best_rollout(task: Task, instance: Instance, rule: Rule, count: int = 1) -> Assignment:
    """Play an instance `count` times in one batch, and keep the best assignment."""
    times = np.broadcast_to(instance.service_time, (count, *instance.service_time.shape))
    ended = play(task, times, rule, instance)
    assignment: Assignment = ended.assignment(np.array([ended.value.argmin()]))[0]
    return assignment


def play_keys(batch: Batch, keys: Keys, choose: Callable[[Any], Ints], figure: str) -> Floats:
    """(keys,): a figure of each episode's last `info`. `choose` gets the observations."""
    batch.begin_keys(np.arange(batch.count), keys)
    values = np.zeros(batch.count)
    while (running := ~batch.over).any():
        batch.advance(choose(batch.observe()), 0, batch.count)
        complete = np.flatnonzero((batch.state.cursor == batch.state.size) & running)
        for rows, report in batch.settle(complete) if complete.size else ():
            if figure in report:
                values[rows] = report[figure]
    return values
