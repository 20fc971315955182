"""The best linear score on the agent's own observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from femto_gym.envs.traffic.features import LOCAL_FEATURES, POWER_FEATURES
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.errors import InputError, check_name, check_number

_NAMES = LOCAL_FEATURES + POWER_FEATURES


def linear(sensors: TrafficSensors, *, weights: Mapping[str, float]) -> BatchPolicy:
    """The action with the highest sum of its features times `weights`, which go by name."""
    if not isinstance(weights, Mapping):
        raise InputError(f"weights must map features' names to numbers, not {weights!r}")
    for name, weight in weights.items():
        check_name("feature", name, _NAMES)
        check_number(f"the weight of {name}", weight, low=-1e30, high=1e30)
    if (features := sensors.features) is None:
        raise InputError("linear needs the observation 'local', but this environment gives 'full'")
    vector = np.array([weights.get(name, 0.0) for name in _NAMES[: features.shape[2]]], np.float32)

    def choose(*_: Any) -> Any:
        return np.where(features[:, :, 0] > 0, features @ vector, -np.inf).argmax(axis=1)

    return choose
