"""The best linear score on the agent's own observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.rules.traffic.choice import Rule
from femto_gym.arrays import Floats32
from femto_gym.envs.traffic.batch import TrafficBatch
from femto_gym.envs.traffic.features import LOCAL_FEATURES
from femto_gym.envs.traffic.views import Local
from femto_gym.errors import InputError, check_name, check_number


def linear(batch: TrafficBatch, *, weights: Mapping[str, float]) -> Rule:
    """The candidate with the highest sum of its features times `weights`, which go by name."""
    if not isinstance(weights, Mapping):
        raise InputError(f"weights must map features' names to numbers, not {weights!r}")
    for name, weight in weights.items():
        check_name("feature", name, LOCAL_FEATURES)
        check_number(f"the weight of {name}", weight, low=-1e30, high=1e30)
    vector = np.array([weights.get(name, 0.0) for name in LOCAL_FEATURES], np.float32)
    features = local_features(batch, "linear")

    def choose() -> Any:
        return np.where(batch.state.mask, features @ vector, -np.inf).argmax(axis=1)

    return choose


def local_features(batch: TrafficBatch, method: str) -> Floats32:
    """(count, stations, features): the array that the batch rewrites with each step."""
    if not isinstance(batch.seen, Local):
        raise InputError(
            f"{method} needs the observation 'local', but this environment gives "
            f"{batch.observation!r}"
        )
    return batch.seen.features
