"""`priced`: a fixed rule on the agent's own observation, to tell what learning adds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from baselines.rollout import best_rollout
from femto_gym.arrays import Floats32, Ints
from femto_gym.envs.placement.env import PlacementEnv
from femto_gym.envs.placement.local import permitted
from femto_gym.envs.placement.task import FEATURES, Task
from femto_gym.errors import InputError
from femto_gym.objectives import ObjectiveLike, as_objective, table_name
from femto_gym.problem.instance import Assignment, Instance

# The weight of each feature in a station's cost, by observation and objective. They come from
# benchmarks/tune_priced.py, and for the lookahead's makespan from a grid on the paper's scenarios,
# where that does better. Paired rollouts use them, so a change also changes what training gives.
WEIGHTS: dict[tuple[str, str], dict[str, float]] = {
    ("lookahead", "makespan"): {
        "relieved_peak": 1.0,
        "share": -0.15,
        "reduced_cost": 0.04,
        "relieved_load": 0.05,
    },
    ("lookahead", "latency"): {"regret": 1.0, "share": -0.06, "give": 0.13, "slowdown": 0.06},
    ("local", "makespan"): {
        "slowdown": 1.0,
        "excess_load": 0.05,
        "extra_rise": 0.7,
        "popularity": 1.05,
        "time": 0.46,
        "headroom": -0.65,
    },
    ("local", "latency"): {
        "relative_rise": 1.0,
        "slowdown": 0.72,
        "popularity": 0.88,
        "extra_rise": 0.1,
    },
    ("lookahead", "proportional-fair"): {"regret": 1.0, "share": -0.61, "slowdown": -0.04},
    ("local", "proportional-fair"): {
        "relative_rise": 1.0,
        "slowdown": 1.34,
        "popularity": 0.23,
        "extra_rise": 0.54,
    },
}


def weights_for(observation: str, objective: ObjectiveLike) -> dict[str, float]:
    """The tuned weights."""
    if (key := (observation, table_name(objective) or "")) not in WEIGHTS:
        raise InputError(f"priced has no weights for the objective {as_objective(objective).name}")
    return WEIGHTS[key]


def cheapest(features: Floats32, observation: str, weights: Mapping[str, float]) -> Ints:
    """The permitted station with the least weighted sum, from (episodes, stations, features)."""
    columns = [FEATURES[observation].index(name) for name in weights]
    cost = (features[:, :, columns] * np.array(list(weights.values()))).sum(axis=2)
    stations: Ints = np.where(permitted(features), cost, np.inf).argmin(axis=1)
    return stations


def priced(instance: Instance, *, objective: ObjectiveLike) -> Assignment:
    """Send each user in turn to the station with the least weighted sum of a few price features."""
    weights = weights_for("lookahead", objective)
    return best_rollout(
        Task(objective),
        instance,
        lambda batch: cheapest(batch.state.features, "lookahead", weights),
    )


def priced_policy(env: PlacementEnv, **_: object) -> Callable[[Any], int] | None:
    """`priced` on the environment's own observation; None if that has no features."""
    kind = env.task.observation
    if kind not in FEATURES:
        return None
    weights = weights_for(kind, env.objective)
    return lambda seen: int(cheapest(np.reshape(seen, (1, env.n_stations, -1)), kind, weights)[0])
