"""`priced`: a fixed rule on the agent's own observation, to tell what learning adds."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.solving.rollout import best_rollout
from femto_gym.arrays import Floats32, Ints
from femto_gym.envs.placement.local import permitted
from femto_gym.envs.placement.placements import FEATURES
from femto_gym.errors import InputError
from femto_gym.objectives import ObjectiveLike, as_objective, table_name
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.tasks.keywords import Placing

# The weight of each feature in a station's cost, by observation and objective. They come from
# benchmarks/tune_priced.py, and for the lookahead's makespan from a grid on the paper's scenarios,
# where that does better. Paired rollouts use them, so a change also changes what training gives.
WEIGHTS = json.loads(Path(__file__).with_name("priced.json").read_text(encoding="utf-8"))


def weights_for(observation: str, objective: ObjectiveLike) -> dict[str, float]:
    """The tuned weights."""
    weights: dict[str, float] = WEIGHTS.get(observation, {}).get(table_name(objective))
    if weights is None:
        raise InputError(f"priced has no weights for the objective {as_objective(objective).name}")
    return weights


def cheapest(features: Floats32, observation: str, weights: Mapping[str, float]) -> Ints:
    """The permitted station with the least weighted sum, from (episodes, stations, features)."""
    columns = [FEATURES[observation].index(name) for name in weights]
    cost = (features[:, :, columns] * np.array(list(weights.values()))).sum(axis=2)
    stations: Ints = np.where(permitted(features), cost, np.inf).argmin(axis=1)
    return stations


def priced(instance: Instance, *, objective: ObjectiveLike) -> Assignment:
    """Send each user in turn to the station with the least weighted sum of a few price features."""
    rule = partial(cheapest, observation="lookahead", weights=weights_for("lookahead", objective))
    return best_rollout(
        Placing(objective=objective), instance, lambda placing: rule(placing.state.features)
    )


def priced_policy(env: Any) -> BatchPolicy | None:
    """`priced` on the environment's own observation; None if that has no features."""
    core = env.unwrapped
    if (kind := core.task.observation) not in FEATURES:
        return None
    weights = weights_for(kind, core.objective)
    shape = (-1, core.n_stations, len(core.feature_names))
    return lambda observations, _: cheapest(np.reshape(observations, shape), kind, weights)
