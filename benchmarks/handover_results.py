"""Failures and ping-pongs under the five standard settings of A3, at four speeds.

`python -m benchmarks.handover_results`. The network is that of `HetNetHandover-v1`.
"""

from collections import Counter

import gymnasium as gym

from femto_gym.handover import STANDARD_SETS, Handover, simulate

SPEEDS_KMH, EPISODES = (3, 30, 60, 120), 20


def rates(speed_kmh: float) -> list[str]:
    """For each set, the percent of handovers that fail, and of the others that are ping-pongs."""
    env = gym.make("femto_gym/Handover-v0", handover=Handover(speed_kmh=speed_kmh))
    counts = {number: Counter[str]() for number in STANDARD_SETS}
    for seed in range(EPISODES):
        env.reset(seed=seed)
        for number, (rule, filter_k) in STANDARD_SETS.items():
            events = simulate(env.signals, rule, Handover(filter_k=filter_k))
            counts[number].update(event.kind for event in events)
    cells = []
    for count in counts.values():
        done, failed = count["handover"] + count["ping-pong"], count["handover-failure"]
        cells.append(f"{100 * failed / (done + failed):.1f}, {100 * count['ping-pong'] / done:.1f}")
    return cells


if __name__ == "__main__":
    print("| km/h |", " | ".join(f"Set {number}" for number in STANDARD_SETS), "|")
    print("| --: " * (1 + len(STANDARD_SETS)) + "|")
    for speed in SPEEDS_KMH:
        print(f"| {speed} |", " | ".join(rates(speed)), "|", flush=True)
