"""Draw the manual's picture of each environment: `python -m benchmarks.manual.pictures`."""

from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image
from scipy.spatial.distance import pdist

import baselines
from baselines.evaluation.reports.animations import save_episode, save_solution
from femto_gym import Instance
from femto_gym.scenarios import make_scenario

FOLDER = Path(__file__).parents[2] / "docs"

# By file: the task, the method, and the steps before the picture.
PICTURES = {
    "mobile": ("MovingUsers-v0", "hysteresis", 613),
    "traffic": ("HetNetPower-v0", "marginal", 420),
    "control": ("DenseEnergy-v0", "threshold-sleep", 40),
}


def clear_instance() -> Instance:
    """Of some draws, the one whose closest two stations lie furthest apart."""
    scenario = make_scenario("paper-open", n_users=40)
    drawn = (scenario.draw(np.random.default_rng(seed)) for seed in range(200))
    return max(drawn, key=lambda instance: pdist(instance.station_xy).min())


if __name__ == "__main__":
    solution = baselines.solve(clear_instance(), "optimal")
    save_solution(solution, FOLDER / "placing.gif")
    save_solution(solution, FOLDER / "solution.png")
    for name, (task, method, steps) in PICTURES.items():
        env = gym.make(f"femto_gym/{task}", render_mode="rgb_array")
        policy = baselines.make_policy(method, env)
        observation, _ = env.reset(seed=0)
        for _ in range(steps):
            observation, *_ = env.step(policy(observation))
        Image.fromarray(env.render()).quantize(128).save(FOLDER / f"{name}.png", optimize=True)
    env = gym.make("femto_gym/HetNetHandover-v1")  # This one shows the user to whom most happens.
    save_episode(env, baselines.make_policy("a3", env), "handovers", 2, FOLDER / "handover.png")
