"""Checking an assignment, and the times and the fairness that follow from it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance


def serve_in_order(
    stations: Ints, time: Floats, rank: Floats | Ints, n_stations: int
) -> tuple[Floats, Floats, Floats]:
    """Each user's start and finish, and each station's load. The lowest rank is served first."""
    queue = np.lexsort((rank, stations))
    start, finish, load = np.zeros_like(time), np.zeros_like(time), np.zeros(n_stations)
    # One running sum per station: a shared one would drown short times in long ones.
    for users in np.split(queue, np.flatnonzero(np.diff(stations[queue])) + 1):
        finish[users] = ends = time[users].cumsum()
        start[users[1:]] = ends[:-1]
        load[stations[users[0]]] = ends[-1]
    return start, finish, load


def jain_index(capacity: Floats, users: Ints | int) -> Floats:
    """(Σ C)² / (N Σ C²) along the last axis, where absent users have 0. With no user it is 0."""
    spread = users * (capacity * capacity).sum(axis=-1)
    index: Floats = capacity.sum(axis=-1) ** 2 / (spread + (users == 0))
    return index


def checked_assignment(instance: Instance, assignment: ArrayLike, admission: bool = False) -> Ints:
    """A station for each user, over permitted links and within the quotas, as a new array.

    With `admission`, a user may have -1, which refuses it.
    """
    stations = checked_stations(instance, assignment, instance.describe_user, admission)
    if instance.quota is not None:
        counts = np.bincount(stations[stations >= 0], minlength=instance.n_stations)
        for station in np.flatnonzero(counts > instance.quota).tolist():
            raise InputError(
                f"{instance.describe_station(station)} has {counts[station]} users, and its quota "
                f"is {instance.quota[station]:g}"
            )
    return stations


def checked_stations(
    problem: Any, assignment: ArrayLike, describe: Callable[[int], str], admission: bool = False
) -> Ints:
    """A permitted station for each user of an `Instance`, or for each file of a `Trace`."""
    permitted = problem.permitted
    n_stations, n_users = permitted.shape
    try:
        given = np.asarray(assignment)
    except ValueError:
        raise InputError("the assignment must be a flat list, a station for each user") from None
    if given.shape != (n_users,):
        raise InputError(
            f"the assignment must have shape ({n_users},), a station for each, not {given.shape}"
        )
    if given.dtype.kind not in "iuf":
        raise InputError(f"the assignment must hold station indices, not {given.dtype} values")
    lowest = -1 if admission else 0
    unknown = ~((given >= lowest) & (given < n_stations) & (given == np.floor(given)))
    if unknown.any():
        user = int(unknown.argmax())
        raise InputError(
            f"{describe(user)} is assigned to station {given[user]}, "
            f"but stations run from 0 to {n_stations - 1}"
        )
    stations = given.astype(np.int64)
    forbidden = ~permitted[stations, np.arange(n_users)] & (stations >= 0)
    if forbidden.any():
        user = int(forbidden.argmax())
        raise InputError(
            f"{describe(user)} is assigned to {problem.describe_station(stations[user])}, "
            "which is forbidden to it"
        )
    return stations
