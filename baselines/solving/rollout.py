"""A rule as a solver: it places an instance's users on the kernels, without an environment."""

from collections.abc import Callable

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.envs.placement.own_model import Details, Outline
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.valued import new_placements
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.tasks.keywords import Placing

# The station for the current user of each row.
Rule = Callable[[Placements], Ints]


def play(
    task: Placing,
    times: Floats,
    rule: Rule,
    instance: Instance | None = None,
    outline: Outline | None = None,
) -> Placements:
    """Place all users of each of `times` (rows, stations, users), or of their `instance`."""
    count, stations, users = times.shape
    placements, rows = new_placements(task, count, stations, users, outline), np.arange(count)
    details = Details() if instance is None else Details.of(instance)
    placements.begin(rows, times, details, None if instance is None else lambda _: instance)
    for _ in range(placements.state.size.max()):
        placements.advance(rule(placements))
    return placements


def best_rollout(
    task: Placing, instance: Instance, rule: Rule, count: int = 1, outline: Outline | None = None
) -> Assignment:
    """Play an instance `count` times in one batch, and keep the best assignment."""
    times = np.broadcast_to(instance.service_time, (count, *instance.service_time.shape))
    ended = play(task, times, rule, instance, outline)
    assignment: Assignment = ended.assignment(np.array([ended.value.argmin()]))[0]
    return assignment
