"""Train with nothing but Stable-Baselines3, and compare the live model. Argument: the steps."""

import sys

from sb3_contrib import MaskablePPO

import baselines

steps = int(sys.argv[1]) if sys.argv[1:] else 200_000
envs = baselines.SB3VecEnv(64, n_users=30, shaping=True, scale_reward=True)
model = MaskablePPO("MlpPolicy", envs, n_steps=32, batch_size=512, n_epochs=4, gamma=1.0, seed=0)
model.learn(steps)

table = baselines.compare(["greedy", {"ppo": model}], suite="paper-open-30", n_instances=20)
print(table[["gap_mean", "gap_median", "invalid_actions"]])
