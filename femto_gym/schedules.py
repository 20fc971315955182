"""From an assignment to each station's schedule, and the figures that judge it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femto_gym.arrays import Floats
from femto_gym.errors import check_name
from femto_gym.problem.assignments import checked_assignment, jain_index, serve_in_order
from femto_gym.problem.instance import Assignment, Instance


@dataclass(frozen=True, eq=False)
class Schedule:
    """Who is served where and when. Times are in seconds.

    Attributes:
        assignment: (users,): each user's station, or -1 if it was refused. Its times are then NaN.
        start: (users,): when its service starts.
        latency: (users,): when its service ends; the waiting time of eq. (20).
        load: (stations,): each station's total service time.
        fairness: Jain's index over the capacities of the chosen links, as in the paper.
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
        """Latency averaged over the users that are served; 0 if there are none."""
        served = self.latency[self.assignment >= 0]
        return float(served.mean()) if served.size else 0.0

    def value(self, objective: Any) -> float:
        """The value of an objective: a name, or a function of the instance and the assignment."""
        from femto_gym.objectives import as_objective  # It loads Numba, which takes a while.

        found = as_objective(objective)
        if isinstance(getattr(Schedule, found.column, None), property):
            return float(getattr(self, found.column))
        return found.checked_value(self._instance, self.assignment)


def schedule(
    instance: Instance,
    assignment: ArrayLike,
    *,
    order: str = "spt",
    seed: int = 0,
    admission: bool = False,
) -> Schedule:
    """Serve each station's users shortest first, or with `order="random"` as `seed` shuffles them.

    Shortest first (SPT) minimises a station's mean latency: Theorem 4.
    With `admission`, a user's station may be -1, which refuses it.
    """
    check_name("service order", order, ("spt", "random"))
    stations = checked_assignment(instance, assignment, admission)
    users = np.flatnonzero(stations >= 0)
    time = instance.service_time[stations[users], users]
    rank = time if order == "spt" else np.random.default_rng(seed).permutation(len(users))
    start, finish = np.full((2, instance.n_users), np.nan)
    load = np.zeros(instance.n_stations)
    if users.size:
        start[users], finish[users], load = serve_in_order(stations[users], time, rank, len(load))
    for array in (stations, start, finish, load):
        array.flags.writeable = False
    bits = 1.0 if instance.packet_bits is None else instance.packet_bits[users]
    fairness = float(jain_index(bits / time, len(users)))
    return Schedule(stations, start, finish, load, fairness, instance)
