"""The arithmetic of an evolution strategy: where to search, and which way to step."""

from typing import Any

import numpy as np

from femto_gym.arrays import Floats

_REMEMBERED = 64  # problems


def search_directions(inputs: Any, damping: float = 1e-4) -> Floats:
    """(weights, directions): times normal draws, changes that move a score by about 1.

    Args:
        inputs: (samples, weights): a score's gradient in each sample. The changes are white on
            these.
        damping: Directions with less than this share of the largest variance are hardly searched.
    """
    inputs = np.asarray(inputs, np.float64)
    _, spreads, axes = np.linalg.svd(inputs, full_matrices=False)
    variances = spreads**2 / len(inputs)
    damped = variances + damping * variances.max() + 1e-300
    directions: Floats = axes.T * np.sqrt(variances) / damped
    return directions / max(float(np.linalg.norm(variances / damped)), 1.0)


def mirrored_changes(directions: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Random changes (count, weights) along the directions, in which neighbours are opposites."""
    changes = rng.standard_normal((count // 2, directions.shape[1])) @ directions.T
    return np.stack([changes, -changes], axis=1).reshape(count, -1)


def descent(changes: Floats, costs: Floats, earlier: list[float] | None = None) -> Floats:
    """The step that these changes' costs (problems, copies) speak for, in units of their noise.

    Args:
        earlier: Keeps the noise of a task's problems, where a generation has too few to tell it.
    """
    one, other = costs[:, ::2], costs[:, 1::2]
    # Half the logarithm of their ratio, in a form that takes costs of any sign.
    rises = np.arctanh((one - other) / (1.0001 * (abs(one) + abs(other)) + 1e-300))
    spread = np.sqrt((rises**2).mean(axis=1, keepdims=True))
    earlier = [] if earlier is None else earlier
    earlier += spread.ravel().tolist()
    usual = np.median(earlier[-_REMEMBERED:])
    # A congested problem counts for more than a calm one, but must not drown all others.
    scale = np.sqrt(usual * np.sqrt((spread**2 + usual**2) / 2)) + 1e-3 * spread.max() + 1e-12
    step: Floats = -(rises / scale).ravel() @ changes[::2] / rises.size
    return step
