"""Partial assignments, as the arrays that kernels work on: B episodes, M stations and N users.

There are A actions: the stations and, under admission, one more that refuses the user.

Users are stored in the order of placement. A user with no permitted link is absent: it comes last
and is never placed, which lets episodes of different sizes share a batch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.compiled.fields import instance_check
from femto_gym.compiled.jit import inlined
from femto_gym.compiled.lanes import LANES


class State(NamedTuple):
    """Who is placed where, and what the last step gave."""

    time: Floats  # (B, N, M)
    size: Ints  # (B,): users present
    cursor: Ints  # (B,): users placed, and so the current user's position
    chosen: Ints  # (B, N): stations of the placed users, and -1 for those refused
    own_time: Floats  # (B, N): their times there
    load: Floats  # (B, M)
    rise: Floats  # (B, A): see `Kernels.write_rises`
    cost: Floats  # (B,): the sum of the rises so far
    history: Floats  # (B, 4, M): running sums for the local features
    potential: Floats  # (B,): the part of the final cost that rewards have charged so far
    reward_unit: Floats  # (B,): reward per unit of cost
    reward: Floats  # (B,)
    invalid: Bools  # (B,)
    mask: Bools  # (B, A)
    features: Floats32  # (B, M, features)


class Plan(NamedTuple):
    """A fractional assignment of the waiting users. Times are multiples of `unit`.

    A station's links lie in *cells*, in the order of placement and padded to whole lanes. A user
    that is placed or absent has times of 0. In a dense plan a user's cell is its position, and the
    last three arrays are empty. A sparse plan leaves the masked links out. Its last two cells stand
    in for them and for the absent users.
    """

    unit: Floats  # (B,): the users' median best time in seconds
    time: Floats32  # (B, M, N)
    best: Floats32  # (B, N)
    share: Floats32  # (B, M, N)
    cost: Floats32  # (B, M, N)
    station: Floats32  # (B, 7, M): a row for each of the constants below
    sums: Floats32  # (B, M, 4 · LANES): scratch
    estimate: Floats  # (B,): the final cost under the plan, over `unit`
    cells: NDArray[np.int32]  # (B, N + 2, M)
    span: Ints  # (B, M, 3): see below
    cell_best: Floats32  # (B, M, N): `best`, by cell


class SparsePlan(Plan):
    """It has a type of its own, so that a kernel is compiled for only one kind of plan."""


is_sparse = instance_check(SparsePlan)

# Rows of `State.history`. SEEN holds the sum of the best times in its first entry.
USERS, POPULARITY, QUALITY, SEEN = range(4)

# Rows of `Plan.station`. OWN_TIME and OWN_COST are those of the current user's links.
PRICE, EXPECTED, VARIANCE, ROOM, GIVE, OWN_TIME, OWN_COST = range(7)

# Columns of `Plan.span`: the current user's cell, the end, and whether the station's links have
# changed since `Plan.sums` took their sums.
FIRST, END, STALE = range(3)

# `Plan.time` is clipped to this range, so that even its square stays far inside that of float32.
SHORTEST, LONGEST, FORBIDDEN = 1e-6, 1e7, 1e12


def new_state(episodes: int, stations: int, users: int, features: int, actions: int) -> State:
    """A state in which every episode has ended."""
    return State(
        time=np.zeros((episodes, users, stations)),
        size=np.zeros(episodes, np.int64),
        cursor=np.zeros(episodes, np.int64),
        chosen=np.zeros((episodes, users), np.int64),
        own_time=np.zeros((episodes, users)),
        load=np.zeros((episodes, stations)),
        rise=np.zeros((episodes, actions)),
        cost=np.zeros(episodes),
        history=np.zeros((episodes, 4, stations)),
        potential=np.zeros(episodes),
        reward_unit=np.zeros(episodes),
        reward=np.zeros(episodes),
        invalid=np.zeros(episodes, bool),
        mask=np.ones((episodes, actions), bool),
        features=np.zeros((episodes, stations, features), np.float32),
    )


def new_plan(episodes: int, stations: int, users: int, sparse: bool = False) -> Plan:
    """An empty plan."""
    padded = ((users + 1) // LANES + 1 + sparse) * LANES  # Features look two users ahead.
    return (SparsePlan if sparse else Plan)(
        unit=np.ones(episodes),
        time=np.zeros((episodes, stations, padded), np.float32),
        best=np.zeros((episodes, padded), np.float32),
        share=np.zeros((episodes, stations, padded), np.float32),
        cost=np.zeros((episodes, stations, padded), np.float32),
        station=np.zeros((episodes, 7, stations), np.float32),
        sums=np.zeros((episodes, stations, 4 * LANES), np.float32),
        estimate=np.zeros(episodes),
        cells=np.zeros((episodes, (users + 2) * sparse, stations), np.int32),
        span=np.zeros((episodes, stations * sparse, 3), np.int64),
        cell_best=np.zeros((episodes, stations * sparse, padded), np.float32),
    )


@inlined
def cell_of(plan: Plan, row: int, station: int, user: int) -> int:
    """Where a link lies in the plan's arrays."""
    cell: int = plan.cells[row, user, station] if is_sparse(plan) else user
    return cell


@inlined
def cells_from(plan: Plan, row: int, station: int, user: int, size: int) -> tuple[int, int]:
    """The first cell and the end of a station's links, from this user on."""
    if is_sparse(plan):
        return plan.span[row, station, FIRST], plan.span[row, station, END]
    return user, size
