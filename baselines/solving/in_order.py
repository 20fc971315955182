"""Placing users one by one, among the stations that have room."""

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.problem.instance import Assignment


def cheapest_with_room(
    cost: Floats, quota: Floats | None, placed: Assignment | None = None
) -> Assignment:
    """Each user in its order takes its cheapest station with room, or gets -1 if there is none.

    Args:
        cost: (stations, users), with inf for a link that may not be used.
        placed: The users that have a station here keep it.
    """
    assignment = np.full(cost.shape[1], -1) if placed is None else placed.copy()
    if quota is None:
        return np.where((assignment < 0) & (cost.min(axis=0) < np.inf), cost.argmin(0), assignment)
    room = quota - np.bincount(assignment[assignment >= 0], minlength=len(quota))
    for user in np.flatnonzero(assignment < 0):
        offers = np.where(room > 0, cost[:, user], np.inf)
        if offers[station := offers.argmin()] < np.inf:
            assignment[user] = station
            room[station] -= 1
    return assignment
