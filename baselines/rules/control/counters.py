"""What the rules share: the observation by name, and the levels of the offsets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from femto_gym.arrays import Floats32, Ints
from femto_gym.envs.actions import Choice
from femto_gym.envs.control.features import CELL_FEATURES, Features
from femto_gym.traffic import Control

# From blocks (days, cells, features) to choices (days, cells).
Rule = Callable[[Floats32], Ints]


def by_name(blocks: Floats32) -> Any:
    """`Features` whose fields are arrays (days, cells)."""
    return Features._make(blocks.transpose(2, 0, 1))


def nearest_choice(control: Control, offset_db: Any) -> Ints:
    """The choices whose levels are nearest to these offsets."""
    levels = np.array(control.offsets_db)
    choices: Ints = 1 + ((levels[1:] + levels[:-1]) / 2).searchsorted(offset_db)
    return choices


def as_policy(rule: Rule, actions: Choice) -> BatchPolicy:
    """From observations to actions of an environment's kind."""
    shape = (-1, *actions.shape, len(CELL_FEATURES))
    return lambda observations, _: actions.action_for(rule(np.reshape(observations, shape)))
