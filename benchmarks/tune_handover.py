"""Tune the handover rules, on episodes that nothing else plays, and rewrite the table.

`python -m benchmarks.tune_handover [RULE ...]`; by default all. The measure is the mean cost.
"""

import json
import sys
from typing import Any

import gymnasium as gym
import numpy as np

from baselines.learning.algorithms.perturbations import descent, mirrored_changes, search_directions
from baselines.playing.episodes import BatchEpisodes, finish
from baselines.rules.handover.linear import SCORED, scores
from baselines.rules.handover.tuned import GRIDS, TASK, TUNER, search
from femto_gym.compiled.streams import training_keys
from femto_gym.files.atomic import write_text

EPISODES = 60  # that decide a rule's options
COPIES, EPISODES_EACH, GENERATIONS = 16, 3, 100  # of the evolution for `linear`

# A3 with an offset of 2 dB, and some regard for the share that a user would get.
_START = {"neighbour_margin": 1.0, "connected": -2 / 15, "neighbour_share": 0.2, "own_share": -0.2}


def evolve() -> dict[str, float]:
    """The evolution strategy that ends the agent's training, on the weights of `linear`."""
    env: Any = gym.make_vec(f"femto_gym/{TASK}", COPIES * EPISODES_EACH)
    episodes, rng, rows = BatchEpisodes(env), np.random.default_rng(0), np.arange(env.num_envs)
    weights, gradients = np.array([_START.get(name, 0.0) for name in SCORED]), []

    def costs(each: Any, sample: bool = False) -> Any:
        def policy(observations: Any, masks: Any) -> Any:
            found = scores(observations, masks, each.astype(np.float32))
            if sample:  # The first neighbour's score under each single weight, where it is near 0.
                seen = observations[::COPIES].reshape(-1, len(env.feature_names))[:, : len(SCORED)]
                gradients.append(seen[abs(found[::COPIES, :, 1]).ravel() < 0.1])
            return found.argmax(axis=-1)

        episodes.begin_keys(rows, training_keys(rng, EPISODES_EACH).repeat(COPIES))
        finish(episodes, policy)
        TUNER.table["linear_steps"] += int(episodes.steps.sum())
        return -episodes.returns.reshape(EPISODES_EACH, COPIES)

    TUNER.table["linear_steps"] = 0
    costs(weights[None], sample=True)
    directions = 0.05 * search_directions(np.concatenate(gradients))
    for done in np.linspace(0, 1, GENERATIONS, endpoint=False):
        changes = mirrored_changes(directions, env.num_envs, rng)
        weights = weights + (1 - done) * descent(changes, costs(weights + changes))
    return dict(zip(SCORED, (weights / abs(weights).max()).round(4).tolist(), strict=True))


if __name__ == "__main__":
    options, task = TUNER.table["options"], gym.make(f"femto_gym/{TASK}").unwrapped
    for method in sys.argv[1:] or [*GRIDS, "linear"]:
        if method == "linear":
            options[method] = {"weights": evolve()}
        else:
            options[method] = search(task.generator, method, EPISODES)
        print(method, options[method], flush=True)
        write_text(TUNER.path, json.dumps(TUNER.table, indent=1) + "\n")
