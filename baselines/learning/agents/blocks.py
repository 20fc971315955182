"""The networks that read a block of features per station, in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.learning.networks.offsets import offset_tilt
from femto_gym.arrays import Floats32

MAX_POOLED = 16  # channels; the maximum costs more to train than the mean

Linear = Callable[[str, Floats32], Any]  # applies the layer of that name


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
