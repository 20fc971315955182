"""The best linear score on the agent's own observation."""

from collections.abc import Mapping

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.options import weight_vector
from femto_gym.envs.traffic.features import LOCAL_FEATURES, POWER_FEATURES
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.errors import InputError


def linear(sensors: TrafficSensors, *, weights: Mapping[str, float]) -> BatchPolicy:
    """The action with the highest sum of its features times `weights`, which go by name."""
    if (features := sensors.features) is None:
        raise InputError("linear needs the observation 'local', but this environment gives 'full'")
    vector = weight_vector(weights, LOCAL_FEATURES + POWER_FEATURES)[: features.shape[2]]
    return lambda *_: np.where(features[:, :, 0] > 0, features @ vector, -np.inf).argmax(axis=1)
