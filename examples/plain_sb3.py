"""Train with nothing but Stable-Baselines3, and compare the live model. Argument: the steps."""

import sys

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnvWrapper

import baselines


class Compressed(VecEnvWrapper):
    """A bad link can be a million times too slow, and such rewards would drown all others."""

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, ended, infos = self.venv.step_wait()
        return observations, np.arcsinh(rewards), ended, infos


steps = int(sys.argv[1]) if sys.argv[1:] else 200_000
envs = Compressed(baselines.SB3VecEnv(64, n_users=30, shaping=True, scale_reward=True))
settings = {"n_steps": 32, "batch_size": 256, "n_epochs": 4, "learning_rate": 1e-3}
model = MaskablePPO("MlpPolicy", envs, gamma=1.0, gae_lambda=0.5, seed=0, **settings)
model.learn(steps)

table = baselines.compare(["greedy", {"ppo": model}], suite="paper-open-30", n_instances=20)
print(table[["gap_mean", "gap_median", "invalid_actions"]])
