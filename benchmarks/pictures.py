"""Draw the manual's picture of each environment: `python -m benchmarks.pictures`."""

from pathlib import Path

import gymnasium as gym
from PIL import Image

import baselines
from baselines.evaluation.reports.animations import save_episode

FOLDER = Path(__file__).parents[1] / "docs"

# By file: the task, the method, and the steps before the picture.
PICTURES = {
    "mobile": ("MovingUsers-v0", "hysteresis", 613),
    "traffic": ("HetNetPower-v0", "marginal", 420),
    "control": ("DenseEnergy-v0", "threshold-sleep", 40),
}

if __name__ == "__main__":
    for name, (task, method, steps) in PICTURES.items():
        env = gym.make(f"femto_gym/{task}", render_mode="rgb_array")
        policy = baselines.make_policy(method, env)
        observation, _ = env.reset(seed=0)
        for _ in range(steps):
            observation, *_ = env.step(policy(observation))
        Image.fromarray(env.render()).quantize(128).save(FOLDER / f"{name}.png", optimize=True)
    env = gym.make("femto_gym/HetNetHandover-v1")  # This one shows the user to whom most happens.
    save_episode(env, baselines.make_policy("a3", env), "handovers", 2, FOLDER / "handover.png")
