"""Train with nothing but Stable-Baselines3, and compare the live model. Argument: the steps."""

import sys

from sb3_contrib import MaskablePPO

import baselines

steps = int(sys.argv[1]) if sys.argv[1:] else 200_000
rewards = {"shaping": True, "scale_reward": True, "compress_reward": True}
envs = baselines.SB3VecEnv(64, "femto_gym/Association-v1", n_users=30, **rewards)
settings = {"n_steps": 32, "batch_size": 256, "n_epochs": 4, "learning_rate": 1e-3}
model = MaskablePPO("MlpPolicy", envs, gamma=1.0, gae_lambda=0.5, seed=0, **settings)
model.learn(steps)

table = baselines.compare(["greedy", {"ppo": model}], suite="paper-open-30", n_instances=20)
print(table[["gap_mean", "gap_median", "invalid_actions"]])
