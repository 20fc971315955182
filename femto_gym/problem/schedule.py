"""From an assignment to each station's schedule, and the figures that judge it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError, check_name
from femto_gym.problem.instance import Assignment, Instance


@dataclass(frozen=True, eq=False)
class Schedule:
    """Who is served where and when. Times are in seconds.

    Attributes:
        assignment: (users,): each user's station.
        start: (users,): when its service starts.
        latency: (users,): when its service ends; the waiting time of eq. (20).
        load: (stations,): each station's total service time.
        fairness: Jain's index over the capacities of the chosen links.
    """

    assignment: Assignment
    start: Floats
    latency: Floats
    load: Floats
    fairness: float
    _instance: Any = field(default=None, repr=False)

    @property
    def makespan(self) -> float:
        """The largest load, eq. (5)."""
        return float(self.load.max())

    @property
    def mean_latency(self) -> float:
        """Latency averaged over all users."""
        return float(self.latency.mean())

    def value(self, objective: Any) -> float:
        """The value of an objective: a name, or a function of the instance and the assignment."""
        from femto_gym.objectives import as_objective  # which stands on this module

        found = as_objective(objective)
        if isinstance(getattr(Schedule, found.column, None), property):
            return float(getattr(self, found.column))
        return found.checked_value(self._instance, self.assignment)


def schedule(
    instance: Instance, assignment: ArrayLike, *, order: str = "spt", seed: int = 0
) -> Schedule:
    """Serve each station's users shortest first, or with `order="random"` as `seed` shuffles them.

    Shortest first (SPT) minimises a station's mean latency: Theorem 4.
    """
    check_name("service order", order, ("spt", "random"))
    stations = checked_assignment(instance, assignment)
    time = instance.service_time[stations, np.arange(instance.n_users)]
    rank = time if order == "spt" else np.random.default_rng(seed).permutation(instance.n_users)
    queue = np.lexsort((rank, stations))
    start, finish, load = np.zeros_like(time), np.zeros_like(time), np.zeros(instance.n_stations)
    # One running sum per station: a shared one would drown short times in long ones.
    for users in np.split(queue, np.flatnonzero(np.diff(stations[queue])) + 1):
        finish[users] = ends = time[users].cumsum()
        start[users[1:]] = ends[:-1]
        load[stations[users[0]]] = ends[-1]
    for array in (stations, start, finish, load):
        array.flags.writeable = False
    bits = 1.0 if instance.packet_bits is None else instance.packet_bits
    fairness = float(jain_index(bits / time, instance.n_users))
    return Schedule(stations, start, finish, load, fairness, instance)


def jain_index(capacity: Floats, users: Ints | int) -> Floats:
    """(Σ C)² / (N Σ C²) along the last axis, where absent users have 0. With no user it is 0."""
    spread = users * (capacity * capacity).sum(axis=-1)
    index: Floats = capacity.sum(axis=-1) ** 2 / (spread + (users == 0))
    return index


def checked_assignment(instance: Instance, assignment: ArrayLike) -> Ints:
    """A station for each user, over permitted links, as a new array."""
    try:
        given = np.asarray(assignment)
    except ValueError:
        raise InputError("the assignment must be a flat list, a station for each user") from None
    if given.shape != (instance.n_users,):
        raise InputError(
            f"the assignment must have shape ({instance.n_users},), a station for each user, "
            f"not {given.shape}"
        )
    if given.dtype.kind not in "iuf":
        raise InputError(f"the assignment must hold station indices, not {given.dtype} values")
    unknown = ~((given >= 0) & (given < instance.n_stations) & (given == np.floor(given)))
    if unknown.any():
        user = int(unknown.argmax())
        raise InputError(
            f"{instance.describe_user(user)} is assigned to station {given[user]}, "
            f"but stations run from 0 to {instance.n_stations - 1}"
        )
    stations = given.astype(np.int64)
    forbidden = np.isinf(instance.service_time[stations, np.arange(instance.n_users)])
    if forbidden.any():
        user = int(forbidden.argmax())
        raise InputError(
            f"{instance.describe_user(user)} is assigned to "
            f"{instance.describe_station(stations[user])}, which is forbidden to it"
        )
    return stations
