"""A stand-in `VecEnv`, through which a model's vector wrappers see one environment."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv

from baselines.playing.episodes import stacked


class RepeatedEnv(DummyVecEnv):
    """Shows `observation` as that of `n_envs` environments, and keeps the first `action`.

    It never steps. Wrappers such as `VecFrameStack` have arrays for as many as they trained with.
    """

    def __init__(self, env: Any, n_envs: int) -> None:
        super().__init__([lambda: env])
        self.envs, self.num_envs = [env] * n_envs, n_envs
        self.observation: Any = None
        self.action: Any = None

    def reset(self) -> Any:
        return stacked([self.observation] * self.num_envs)

    def step_async(self, actions: Any) -> None:
        self.action = actions[0]

    def step_wait(self) -> Any:
        nothing = np.zeros(self.num_envs, np.float32)
        return self.reset(), nothing, nothing > 0, [{} for _ in nothing]
