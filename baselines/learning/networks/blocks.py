"""The observations of a user's wrapper, as the blocks of features that our networks read."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats32
from femto_gym.errors import InputError, call_own


def as_blocks(observations: Any, masks: Bools, n_stations: int, wrapper: str) -> Floats32:
    """A wrapper's observations as (episodes, stations, 2 + k), which our networks take.

    A block has the station's first entry of the mask, a 1, and values compressed by arcsinh. The
    values fill the stations in turn, so an array with a row per station keeps its rows.
    """
    values = call_own(f"flattening the observation of {wrapper}", _flattened, observations)
    if not np.isfinite(values).all():
        raise InputError(f"the wrapper {wrapper} gave an observation with NaN or infinity")
    count, size = values.shape
    own = np.zeros((count, n_stations * math.ceil(size / n_stations)))
    own[:, :size] = np.arcsinh(values)
    first = masks.reshape(count, n_stations, -1)[:, :, :1]
    columns = (first, np.ones(first.shape), own.reshape(count, n_stations, -1))
    return np.concatenate(columns, axis=2).astype(np.float32)


def _flattened(observations: Any) -> Any:
    """(episodes, numbers), with a dictionary's in the order of its keys."""
    if isinstance(observations, Mapping):
        observations = tuple(observations[key] for key in sorted(observations))
    if isinstance(observations, tuple):
        return np.concatenate([_flattened(each) for each in observations], axis=1)
    return np.asarray(observations, np.float64).reshape(len(observations), -1)
