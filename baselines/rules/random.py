"""The lowest yardstick."""

import itertools
import zlib
from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.solving.in_order import cheapest_with_room
from baselines.solving.seeding import instance_rng
from femto_gym.arrays import Bools
from femto_gym.problem.instance import Assignment, Instance


def random(instance: Instance, *, seed: int = 0) -> Assignment:
    """Send every user to one of its permitted stations with room, each as likely as the next."""
    draws = instance_rng(instance, seed).random(instance.service_time.shape)
    return cheapest_with_room(np.where(instance.permitted, -draws, np.inf), instance.quota)


def random_policy(env: Any, *, seed: int = 0) -> BatchPolicy:
    """Let every cell or user take one of its permitted choices, each as likely as the next.

    The observation is part of the seed, so that episodes do not all toss the same coins.
    """
    actions, steps = env.unwrapped.actions, itertools.count()

    def act(observations: Any, masks: Bools) -> Any:
        arrays = observations.values() if isinstance(observations, dict) else [observations]
        digests = [zlib.crc32(np.asarray(each).tobytes()) for each in arrays]
        draws = np.random.default_rng([seed, next(steps), *digests]).random(masks.shape)
        draws = np.where(masks, draws, -1.0).reshape(len(masks), *actions.shape, actions.n)
        return actions.action_for(draws.argmax(axis=-1))

    return act
