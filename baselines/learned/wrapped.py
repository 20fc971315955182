"""A user's own observation, as the blocks per station that the networks take."""

import math
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats32
from femto_gym.errors import InputError, call_own, name_of


def as_blocks(observation: Any, mask: Bools, wrapper: str) -> Floats32:
    """(stations, 2 + k): the mask, a 1, and the observation's values, compressed by arcsinh.

    The values fill the stations in turn, so an array with a row per station keeps its rows.
    """
    values = call_own(f"flattening the observation of {wrapper}", flattened, observation)
    if not np.isfinite(values).all():
        raise InputError(f"the wrapper {wrapper} gave an observation with NaN or infinity")
    own = np.zeros(len(mask) * math.ceil(values.size / len(mask)))
    own[: values.size] = np.arcsinh(values)
    columns = (mask, np.ones(len(mask)), own.reshape(len(mask), -1))
    return np.column_stack(columns).astype(np.float32)


def flattened(observation: Any) -> Any:
    """All the numbers in an observation, with a dictionary's in the order of its keys."""
    if isinstance(observation, dict):
        observation = tuple(observation[key] for key in sorted(observation))
    if isinstance(observation, tuple):
        return np.concatenate([flattened(each) for each in observation])
    return np.asarray(observation, np.float64).ravel()


class Guarded(gymnasium.Wrapper[Any, Any, Any, Any]):
    """An environment under a user's wrapper, which is named in whatever it raises."""

    def __init__(self, env: gymnasium.Env[Any, Any], wrapper: Any) -> None:
        self.name = name_of(wrapper)
        wrapped = call_own(f"the wrapper {self.name}", wrapper, env)
        if getattr(wrapped, "unwrapped", None) is not env.unwrapped:
            raise InputError(f"the wrapper {self.name} must return a wrapper of the environment")
        super().__init__(wrapped)

    def reset(self, **keywords: Any) -> Any:
        return self._checked(self.env.reset, **keywords)

    def step(self, action: Any) -> Any:
        return self._checked(self.env.step, action)

    def _checked(self, method: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            outcome = method(*arguments, **keywords)
        except InputError:  # from the environment, about the action or the objective
            raise
        except Exception as error:
            kind = type(error).__name__
            raise InputError(f"the wrapper {self.name} raised {kind}: {error}") from error
        seen = outcome[0].values() if isinstance(outcome[0], dict) else [outcome[0]]
        if any(isinstance(each, np.ndarray) and (each != each).any() for each in seen):
            raise InputError(f"the wrapper {self.name} gave an observation with NaN")
        return outcome


class Blocks(gymnasium.ObservationWrapper[Any, Any, Any]):
    """`as_blocks`, flat.

    Attributes:
        per_station: Whether the wrapper's observation has a row per station.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], wrapper: Any) -> None:
        super().__init__(guarded := Guarded(env, wrapper))
        self._name, self._core = guarded.name, env
        first, mask = guarded.reset(seed=0)[0], self.action_masks()
        self.per_station = isinstance(first, np.ndarray) and first.shape[:1] == mask.shape
        self._size = flattened(first).size
        size = as_blocks(first, mask, self._name).size
        self.observation_space = spaces.Box(-np.inf, np.inf, (size,), np.float32)

    def action_masks(self) -> Bools:
        """Those of the environment."""
        mask: Bools = self._core.get_wrapper_attr("action_masks")()
        return mask

    def observation(self, observation: Any) -> Floats32:
        blocks = as_blocks(observation, self.action_masks(), self._name)
        if (size := flattened(observation).size) != self._size:
            raise InputError(f"the wrapper {self._name} gave {self._size} values, and then {size}")
        return blocks.ravel()
