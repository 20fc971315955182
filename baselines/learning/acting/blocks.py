"""The networks that read a block of features per station, in NumPy."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats32
from femto_gym.errors import InputError, call_own

MAX_POOLED = 16  # channels; the maximum costs more to train than the mean

Linear = Callable[[str, Floats32], Any]  # applies the layer of that name


def offset_tilt(n_choices: int) -> Floats32:
    """How much each of a cell's choices gains from the trend to higher offsets. Sleep has 0."""
    return np.array([0, *np.linspace(-3, 3, n_choices - 1)], np.float32)


def _relu(values: Floats32) -> Any:
    return np.maximum(values, 0, out=values)


def _stations(linear: Linear, blocks: Floats32) -> Any:
    own, known = _relu(linear("second", _relu(linear("first", blocks)))), blocks[:, :, 1, None]
    weights = known / (known.sum(1)[:, None] + 1e-6)
    summary = linear("mean", (weights.mT @ own)[:, 0])
    summary = summary + linear("max", (own[:, :, :MAX_POOLED] * known).max(1))
    hidden = _relu(linear("fourth", _relu(linear("third", own) + summary[:, None])))
    return 4 * linear("score", hidden)[:, :, 0]


def _flat(linear: Linear, blocks: Floats32) -> Any:
    hidden = _relu(linear("first", blocks.reshape(len(blocks), -1)))
    return linear("score", _relu(linear("second", hidden)))


def _candidates(linear: Linear, blocks: Floats32) -> Any:
    candidate, scores = blocks[:, :, 0] > 0, np.zeros(blocks.shape[:2], np.float32)
    count = candidate.sum(1, keepdims=True, dtype=np.float32)
    row, station = np.nonzero(candidate & (count > 1))
    if len(row):
        own = blocks[row, station]
        hidden = _relu(linear("first", own))
        if len(blocks) == 1:  # A single environment asks at every step.
            sums = hidden.sum(0, keepdims=True)
        else:
            sums = np.zeros((len(blocks), hidden.shape[1]), np.float32)
            first = np.flatnonzero(np.diff(row, prepend=-1))
            sums[row[first]] = np.add.reduceat(hidden, first)
        hidden = _relu(linear("second", hidden) + linear("mean", sums / (count + 1e-6))[row])
        scores[row, station] = 3 * (linear("score", hidden) + linear("direct", own))[:, 0]
    return scores


def _cells(linear: Linear, blocks: Floats32) -> Any:
    hidden = _relu(linear("second", _relu(linear("first", 3 * blocks - 1))))
    scores = linear("score", hidden) + linear("direct", blocks)
    scores += offset_tilt(scores.shape[2]) * linear("trend", hidden)
    offsets, may_sleep = scores[:, :, 1:], (blocks[:, :, :2] > 0).all(2)
    scores[:, :, 0] -= np.logaddexp.reduce(offsets, axis=2) - offsets.max(2) + 1e4 * ~may_sleep
    return scores.reshape(len(blocks), -1)


def _all_cells(linear: Linear, blocks: Floats32) -> Any:
    days, cells, _ = blocks.shape
    everything = blocks.reshape(days, 1, -1).repeat(cells, axis=1)
    numbers = np.tile(np.eye(cells, dtype=np.float32), (days, 1, 1))
    return _cells(linear, np.concatenate([blocks, everything, numbers], axis=2))


def _agents(linear: Linear, blocks: Floats32) -> Any:
    hidden = _relu(linear("second", _relu(linear("first", 3 * blocks))))
    return 3 * linear("score", hidden).reshape(len(blocks), -1)


# From (episodes, stations, features) to a score for each entry of the mask.
BLOCK_NETWORKS = {
    "shared": _stations,
    "mlp": _flat,
    "candidates": _candidates,
    "cells": _cells,
    "all-cells": _all_cells,
    "agents": _agents,
}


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
