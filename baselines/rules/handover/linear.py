"""The best linear score on the agent's own observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from baselines.rules.options import weight_vector
from femto_gym.arrays import Floats32
from femto_gym.envs.handover.features import NEIGHBOURS, USER_FEATURES
from femto_gym.errors import InputError

OWN = USER_FEATURES.index("neighbour_1_margin")
_EACH = (len(USER_FEATURES) - OWN) // NEIGHBOURS

# A neighbour's score reads the user's features, its own cell's, and the neighbour's own.
SCORED = (*USER_FEATURES[:OWN], *(n.replace("_1_", "_") for n in USER_FEATURES[OWN:][:_EACH]))


def linear(env: Any, *, weights: Mapping[str, float]) -> BatchPolicy:
    """The neighbour with the highest sum of features times `weights`, if that is over 0."""
    if env.feature_names[: len(USER_FEATURES)] != USER_FEATURES:
        raise InputError("linear needs the action 'target' and the observation 'local'")
    vector = weight_vector(weights, SCORED)[None]
    return lambda observations, masks: scores(observations, masks, vector).argmax(axis=-1)


def scores(observations: Floats32, masks: Any, weights: Floats32) -> Any:
    """(episodes, users, choices), under one row of weights or one for each episode."""
    blocks = observations.reshape(len(masks), masks[0].size // (1 + NEIGHBOURS), -1)
    neighbours = blocks[:, :, OWN : len(USER_FEATURES)].reshape(*blocks.shape[:2], NEIGHBOURS, -1)
    found = np.zeros((*blocks.shape[:2], 1 + NEIGHBOURS), np.float32)
    found[:, :, 1:] = (neighbours * weights[:, None, None, OWN:]).sum(axis=3)
    found[:, :, 1:] += (blocks[:, :, :OWN] * weights[:, None, :OWN]).sum(axis=2, keepdims=True)
    return np.where(masks.reshape(found.shape), found, -np.inf)
