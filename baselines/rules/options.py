"""The values that the rules' options take. `baselines.methods.bind` refuses any other."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np

from femto_gym.arrays import Floats32
from femto_gym.errors import InputError, check_name, check_number
from femto_gym.settings import Interval

MOST_DB = 300.0

Decibels = Annotated[float, Interval(ge=-MOST_DB, le=MOST_DB)]
Window = Annotated[float, Interval(ge=0, le=MOST_DB)]  # in dB
NotNegative = Annotated[float, Interval(ge=0)]


def weight_vector(weights: Mapping[str, float], names: Sequence[str]) -> Floats32:
    """The option `weights` of a linear rule, in the order of its features' names."""
    if not isinstance(weights, Mapping):
        raise InputError(f"weights must map features' names to numbers, not {weights!r}")
    for name, weight in weights.items():
        check_name("feature", name, names)
        check_number(f"the weight of {name}", weight, low=-1e30, high=1e30)
    return np.array([weights.get(name, 0.0) for name in names], np.float32)
