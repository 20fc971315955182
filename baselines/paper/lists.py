"""The reduced station lists of eq. (9), (11) and (16)."""

from numbers import Real

import numpy as np

from baselines.paper.selfish import selfish
from femto_gym.arrays import Bools
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance


def check_ratio(name: str, ratio: object) -> None:
    """Refuse a ratio that would empty the lists."""
    if not isinstance(ratio, Real) or not float(ratio) >= 1:
        raise InputError(f"{name} must be a number of at least 1, not {ratio!r}")


def within_ratio(instance: Instance, name: str, ratio: float) -> Bools:
    """Eq. (9): the links at most `ratio` times as slow as the user's best. `inf` keeps all."""
    check_ratio(name, ratio)
    return instance.permitted & (instance.service_time / instance.best_time <= ratio)


def with_macro(instance: Instance, listed: Bools) -> Bools:
    """Add the macro to every list, as eq. (11) and (16) do. An empty list gets the best station."""
    listed = listed.copy()
    if instance.macro is not None:
        listed[instance.macro] = True
    listed &= instance.permitted
    empty = np.flatnonzero(~listed.any(axis=0))
    listed[selfish(instance)[empty], empty] = True
    return listed
