"""Search the settings of `hysteresis` and of `range-expansion` on seeds that no result uses."""

import itertools

import gymnasium as gym
import numpy as np

import baselines
from femto_gym.scenarios import make_scenario


def mean_latency(env: gym.Env, **options: float) -> float:
    policy, latencies = baselines.make_policy("hysteresis", env, **options), []
    for seed in range(15):
        observation, _ = env.reset(seed=seed)
        truncated = False
        while not truncated:
            observation, _, _, truncated, info = env.step(policy(observation))
        latencies.append(info["episode_mean_latency"])
    return float(np.mean(latencies))


if __name__ == "__main__":
    moving = gym.make("femto_gym/MobileAssociation-v0", observation="local")
    grid = [(margin, 1, bias) for margin, bias in itertools.product((0, 1, 2, 3), (0, 2, 3, 4, 5))]
    for margin, frames, bias in (*grid, (0, 2, 3), (2, 2, 3)):
        latency = mean_latency(moving, margin_db=margin, time_to_trigger=frames, bias_db=bias)
        print(
            f"hysteresis, margin {margin} dB, {frames} frames, bias {bias} dB: "
            f"{1e3 * latency:.3f} ms"
        )
    rng = np.random.default_rng(0)
    instances = [make_scenario("3gpp-hetnet").draw(rng) for _ in range(300)]
    for bias in range(13):
        plans = [
            baselines.solve(each, "range-expansion", bias_db=bias).schedule for each in instances
        ]
        latency, makespan = 1e3 * np.mean(
            [(plan.mean_latency, plan.makespan) for plan in plans], axis=0
        )
        print(
            f"range-expansion, bias {bias} dB: latency {latency:.3f} ms, makespan {makespan:.3f} ms"
        )
