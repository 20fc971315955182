"""The direction in which a cell's scores favour higher offsets. It needs no torch."""

import numpy as np

from femto_gym.arrays import Floats32


def offset_tilt(n_choices: int) -> Floats32:
    """How much each of a cell's choices gains from the trend to higher offsets. Sleep has 0."""
    return np.array([0, *np.linspace(-3, 3, n_choices - 1)], np.float32)
