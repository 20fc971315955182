"""The rounding approximation of Section IV-C1, after Shmoys and Tardos."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from baselines.paper.lists import among_held, holding_all, within_ratio
from baselines.paper.relaxation import INTEGRAL, Relaxation
from baselines.solving.highs import on_own_thread
from femto_gym.arrays import Floats
from femto_gym.problem.instance import Assignment, Instance


def rounding(instance: Instance, *, rho: float = 5.0) -> Assignment:
    """Solve LP (10) over the links within `rho` times each user's best, and round its shares."""
    return among_held(instance, lambda held: _round(held, rho))


def _round(instance: Instance, rho: float) -> Assignment:
    listed = holding_all(instance, within_ratio(instance, "rho", rho))

    def shares() -> Floats:
        relaxation = Relaxation(instance, listed)
        share = np.zeros(listed.shape)
        share[relaxation.station, relaxation.user] = relaxation.solve()
        return share

    return round_shares(instance.service_time, on_own_thread(shares))


def round_shares(service_time: Floats, share: Floats) -> Assignment:
    """Pour each station's shares, longest user first, into slots of size 1; match users to slots.

    The shares are a fractional matching that covers every user, so a whole one exists too.
    """
    slot_station: list[int] = []
    edge_user: list[int] = []
    edge_slot: list[int] = []
    for station, time in enumerate(service_time):
        users = np.flatnonzero(share[station] > INTEGRAL)
        users = users[(-time[users]).argsort(kind="stable")]
        poured, last = 0.0, -1
        for user, part in zip(users.tolist(), share[station, users].tolist(), strict=True):
            first = math.floor(poured + INTEGRAL / 2)
            poured += part
            last = math.floor(poured - INTEGRAL / 2)
            for slot in range(first, last + 1):
                edge_user.append(user)
                edge_slot.append(len(slot_station) + slot)
        slot_station += [station] * (last + 1)

    shape = (service_time.shape[1], len(slot_station))
    edges = np.array([edge_user, edge_slot], np.int32)  # SciPy 1.13 matches no wider indices.
    graph = csr_array((np.ones(len(edge_user)), (edges[0], edges[1])), shape=shape)
    slots = maximum_bipartite_matching(graph, perm_type="column")
    if (slots < 0).any():
        raise RuntimeError(f"the slot graph leaves user {slots.argmin()} unmatched")
    return np.array(slot_station, np.int64)[slots]
