"""The reduced station lists of eq. (9), (11) and (16)."""

from collections.abc import Callable
from numbers import Real

import numpy as np

from femto_gym.arrays import Bools
from femto_gym.errors import InputError
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.limits import seating, users_held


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
    listed[instance.service_time[:, empty].argmin(axis=0), empty] = True
    return listed


def holding_all(instance: Instance, listed: Bools) -> Bools:
    """The lists or, if the quotas cannot hold the users over them, all permitted links."""
    if instance.quota is None or users_held(listed, instance.quota) == instance.n_users:
        return listed
    return instance.permitted


def among_held(instance: Instance, solver: Callable[[Instance], Assignment]) -> Assignment:
    """Solve for as many users as the quotas can hold. The others get -1."""
    if instance.quota is None:
        return solver(instance)
    assignment = seating(instance.permitted, instance.quota)
    if (held := np.flatnonzero(assignment >= 0)).size:
        assignment[held] = solver(instance.select_users(held))
    return assignment
