"""What a network is told of its environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools
from femto_gym.errors import InputError


class EnvDescription(gymnasium.Env[Any, Any]):
    """The spaces and sizes of a single environment. It has no episode, and cannot step.

    Attributes:
        n_stations: The blocks of a flat observation. A station counts once for each power level.
        feature_names: Those of a station's block in a flat observation. `full` has none.
        n_actions: The entries of the action mask, and so the scores that a network returns.
        n_decisions, n_choices: A step has so many decisions, each with so many entries.
    """

    def __init__(self, observation_space: Any, action_space: Any, feature_names: Any = ()) -> None:
        self.observation_space, self.action_space = observation_space, action_space
        self.feature_names = tuple(feature_names)
        if isinstance(action_space, spaces.Discrete):
            self.n_stations = self.n_choices = int(action_space.n)
            self.n_decisions = 1
        elif isinstance(action_space, spaces.MultiDiscrete):
            self.n_stations = self.n_decisions = len(action_space.nvec)
            self.n_choices = int(action_space.nvec[0])
        else:
            raise InputError(f"a network scores choices, and {action_space} has none")
        self.n_actions = self.n_decisions * self.n_choices

    def action_masks(self) -> Bools:
        """A mask of the right size."""
        return np.ones(self.n_actions, bool)


def describe(env: Any) -> EnvDescription:
    """A single environment under any wrappers, or one row of a vector environment."""
    core = env.unwrapped
    seen = getattr(env, "single_observation_space", env.observation_space)
    if core.interface.mask_in_observation:  # An agent is shown the rest.
        seen = core.interface.without_mask(seen)
        seen = spaces.Dict(seen) if isinstance(seen, dict) else seen
    action_space = getattr(core, "single_action_space", core.action_space)
    if isinstance(action_space, spaces.Box):  # The same choices, given as real numbers.
        action_space = spaces.MultiDiscrete(np.full(core.actions.shape, core.actions.n))
    names = core.feature_names if env is core else env.get_wrapper_attr("feature_names")
    return EnvDescription(seen, action_space, names)


def describe_blocks(env: EnvDescription, feature_names: tuple[str, ...]) -> EnvDescription:
    """An environment with the same actions, which shows these features for each station."""
    seen = spaces.Box(-np.inf, np.inf, (env.n_stations * len(feature_names),), np.float32)
    return EnvDescription(seen, env.action_space, feature_names)
