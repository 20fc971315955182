"""Stable-Baselines3's PPO and SAC with their default settings, against random actions.

`python -m benchmarks.control_stock [ppo] [sac]`. Each learns for 100,000 steps on `3gpp-hetnet`,
and then plays days that it never saw. Both have PPO's default network, two layers of 64.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv

from baselines.evaluation.statistics.intervals import interval
from benchmarks.timing import report
from femto_gym.compiled.streams import held_out_keys

ID, STEPS, DAYS = "femto_gym/CellControl-v0", 100_000, 40

# The algorithm, its kind of action, and its environments. SAC updates once for a step of all.
STOCK = {"ppo": (PPO, "discrete", 1), "sac": (SAC, "box", 8)}


def costs(env: Any, policy: Callable[[Any], Any]) -> np.ndarray:
    """Minus each day's return."""
    found = []
    for key in held_out_keys("comparison 0", DAYS).tolist():
        (observation, info), over = env.reset(options={"key": key}), False
        while not over:
            observation, _, over, _, info = env.step(policy(observation))
        found.append(1e3 * info["cost"])
    return np.array(found)


def measure(name: str) -> None:
    """Train one algorithm, and print its rows."""
    (algorithm, action, count), start = STOCK[name], time.process_time()
    envs = DummyVecEnv([lambda: gym.make(ID, action=action)] * count)
    model = algorithm("MlpPolicy", envs, policy_kwargs={"net_arch": [64, 64]}, seed=0)
    model.learn(STEPS)
    report(f"{name}: training", f"{time.process_time() - start:.0f} s")
    env = gym.make(ID, action=action)
    env.action_space.seed(0)
    random = costs(env, lambda observation: env.action_space.sample())
    report("random actions", f"{random.mean():.0f} ms, median {np.median(random):.0f}")
    for manner, greedy in (("greedy", True), ("sampling", False)):
        own = costs(env, lambda seen, greedy=greedy: model.predict(seen, deterministic=greedy)[0])
        low, high = interval(own - random)
        figure = f"{own.mean():.0f} ms, median {np.median(own):.0f}"
        report(f"{name}, {manner}", f"{figure}; against random {low:+.0f} to {high:+.0f}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for each in sys.argv[1:] or STOCK:
        measure(each)
