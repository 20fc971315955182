"""Tune the weights of `priced` on the agents' training mixture, by the cross-entropy method."""

import sys

import numpy as np

import baselines
from baselines.rules.priced import WEIGHTS, cheapest
from baselines.solving.rollout import play
from femto_gym.compiled.streams import held_out_keys
from femto_gym.scenarios.mixture import Mixture
from femto_gym.tasks.keywords import Placing

POOL, SAMPLE, POPULATION, ELITE, GENERATIONS = 1500, 200, 20, 5, 14


def tune(observation: str, objective: str) -> None:
    """Start from the present weights, whose first stays 1, and print better ones."""
    task = Placing(
        objective=objective,
        observation=observation,
        user_order="arrival" if observation == "local" else "longest-first",
    )
    keys, rng = held_out_keys("tuning", POOL), np.random.default_rng(0)
    times = Mixture().service_times(keys)
    best = np.array(
        [baselines.solve(Mixture().instance(int(k)), "search", objective).value for k in keys]
    )
    names, start = zip(*WEIGHTS[observation][objective].items(), strict=True)

    def gap(vector: np.ndarray, sample: np.ndarray) -> float:
        weights = dict(zip(names, vector, strict=True))
        ended = play(
            task, times[sample], lambda batch: cheapest(batch.state.features, observation, weights)
        )
        return float((ended.value / best[sample] - 1).mean())

    mean = np.array(start)
    spread = np.r_[0.0, 0.1 + 0.7 * abs(mean[1:])]
    for _ in range(GENERATIONS):
        sample = rng.choice(POOL, SAMPLE, replace=False)
        tries = rng.normal(mean, spread, (POPULATION, len(mean)))
        elite = tries[np.argsort([gap(each, sample) for each in tries])[:ELITE]]
        spread = 0.7 * spread + 0.3 * np.sqrt(((elite - mean) ** 2).mean(axis=0))
        mean = 0.3 * mean + 0.7 * elite.mean(axis=0)
    before, after = (gap(each, np.arange(POOL)) for each in (np.array(start), mean.round(2)))
    tuned = dict(zip(names, mean.round(2).tolist(), strict=True))
    print(f"{observation} {objective}: gap {before:.3%} -> {after:.3%} with {tuned}", flush=True)


if __name__ == "__main__":
    rules = [(observation, name) for observation in WEIGHTS for name in WEIGHTS[observation]]
    for rule in [tuple(sys.argv[1:])] if sys.argv[1:] else rules:
        tune(*rule)
