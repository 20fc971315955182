"""Look ahead with `env.fork`: try each station, and let a cheap rule play on."""

import numpy as np

import baselines
from femto_gym.traffic import Traffic

FUTURES, HORIZON = 8, 4  # for each decision; later files in each future


def lookahead(env):
    env = env.unwrapped

    def cost(station, seed):
        fork = env.fork(seed)  # The same seed gives every station the same future.
        rule, total, action = baselines.make_policy("range-expansion", fork), 0.0, station
        for _ in range(1 + HORIZON):
            observation, reward, terminated, _, _ = fork.step(action)
            total -= reward
            if terminated:
                break
            action = rule(observation)
        return total

    def policy(observation):
        stations = np.flatnonzero(env.action_masks())
        if len(stations) == 1:
            return stations[0]
        seeds = env.np_random.integers(2**32, size=FUTURES)
        return min(stations, key=lambda station: sum(cost(station, seed) for seed in seeds))

    return policy


if __name__ == "__main__":
    table = baselines.compare(
        ["range-expansion", lookahead, "planner"],
        traffic=Traffic(n_arrivals=50),
        env_kwargs={"shaping": True},  # Each step is charged for the latency that it causes.
        split="validation",
        n_instances=3,
    )
    print(table[["gap_mean", "seconds"]])
