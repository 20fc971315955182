"""Keeping a place for every waiting user, where quotas could leave one without a station.

Each waiting user holds a *seat* at a station that may serve it. A station is open to the current
user if it has a free seat, or can free one by a chain of waiting users that move to other seats.
Times are (users, stations) here, in the order of placement.
"""

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import allocating_kernel, kernel
from femto_gym.errors import InputError
from femto_gym.problem.limits import check_quota_holds
from femto_gym.problem.state import USERS, State


def may_strand(times: Floats, quota: Floats) -> Bools:
    """(rows,): whether the others could fill all the stations of some user.

    Args:
        times, quota: (rows, stations, users) and (rows, stations).
    """
    linked = times < np.inf
    present = linked.any(axis=1)
    places = np.einsum("rs,rsu->ru", np.minimum(quota, times.shape[2]), linked)
    tight: Bools = (present & (places < present.sum(axis=1, keepdims=True))).any(axis=1)
    return tight


def check_placeable(times: Floats, quota: Floats, online: bool) -> None:
    """Refuse quotas that cannot hold all users, or that the online problem could not keep."""
    tight = may_strand(times, quota)
    for time, most in zip(times[tight], quota[tight], strict=True):
        present = time.min(axis=0) < np.inf
        if left_out(time, most)[present].any():
            check_quota_holds(time[:, present] < np.inf, most)
    if online and tight.any():
        raise InputError(
            "under this quota, earlier users can fill all the stations of a later one, and a mask "
            "against that would leak it into the online problem; let a station without a quota "
            "reach everyone, or let a Utility refuse users with admission=True"
        )


def left_out(time: Floats, quota: Floats) -> Bools:
    """(users,): the fewest users that the quotas cannot hold, of `time` (stations, users).

    Users get their places in the order of their best times, so the weakest go without.
    """
    order, seats = time.min(axis=0).argsort(kind="stable"), np.full(time.shape[1], -1)
    _seat_all(np.ascontiguousarray(time.T[order]), seats, np.array(quota, np.float64))
    return np.isin(np.arange(len(order)), order[seats < 0])


@allocating_kernel
def next_users(
    state: State, rows: Ints, actions: Ints, quota: Floats
) -> tuple[Ints, Ints, Floats, Bools]:
    """The rows that go on after these actions, which it notes in `state.chosen`.

    For each also the next user's position, the stations' users, and a mask without full stations.
    """
    count, stations = 0, quota.shape[1]
    on, position = np.empty_like(rows), np.empty_like(rows)
    held, mask = (
        np.empty((len(rows), stations)),
        np.ones((len(rows), state.mask.shape[1]), np.bool_),
    )
    for row in rows:
        action = actions[row]
        user = state.cursor[row] + (action >= 0)
        if user >= state.size[row]:
            continue
        state.chosen[row, state.cursor[row]] = action if action < stations else -1
        for station in range(stations):
            held[count, station] = users = state.history[row, USERS, station] + (station == action)
            mask[count, station] = (
                state.time[row, user, station] < np.inf and users < quota[row, station]
            )
        on[count], position[count] = row, user
        count += 1
    return on[:count], position[:count], held[:count], mask[:count]


@kernel
def narrow(state: State, rows: Ints, mask: Bools) -> None:
    """Mask stations that the step has left open, also in the rises and the feature `permitted`."""
    for index, row in enumerate(rows):
        for station in range(state.load.shape[1]):
            if not mask[index, station]:
                state.mask[row, station], state.rise[row, station] = False, np.inf
                state.features[row, station, :1] = 0.0


@allocating_kernel
def open_stations(time: Floats, seats: Ints, rows: Ints, current: Ints, room: Floats) -> Bools:
    """(rows, stations): where a user could go and leave a seat to all after `current`.

    Args:
        time, seats: Of the whole batch. The seats are kept from step to step.
        room: (rows, stations): the places that the users before `current` have left.
    """
    found = np.empty(room.shape, np.bool_)
    for index, row in enumerate(rows):
        later, free = current[index] + 1, room[index].copy()
        _seat_all(time[row, later:], seats[row, later:], free)
        found[index] = _chains(time[row, later:], seats[row, later:], free)[0] >= 0
    return found


@allocating_kernel
def _seat_all(time: Floats, seats: Ints, free: Floats) -> None:
    """Keep the seats that still hold, and find one for each other user in turn, or else -1."""
    for user, station in enumerate(seats):
        if station >= 0 and free[station] > 0 and time[user, station] < np.inf:
            free[station] -= 1
        else:
            seats[user] = -1
    for user in range(len(seats)):
        station = -1 if seats[user] >= 0 else _roomiest(time[user], free)
        if station < 0:
            continue
        if free[station] == 0:
            onward, mover = _chains(time, seats, free)
            station = _roomiest(time[user], onward.astype(np.float64))
            if onward[station] < 0:
                continue
            seats[user] = station
            while onward[station] != station:
                seats[mover[station]] = onward[station]
                station = onward[station]
        else:
            seats[user] = station
        free[station] -= 1


@allocating_kernel
def _roomiest(time: Floats, free: Floats) -> int:
    """That one of a user's stations which has the most `free`, or -1 if it has no link."""
    best = -1
    for station in range(len(time)):
        if time[station] < np.inf and (best < 0 or free[station] > free[best]):
            best = station
    return best


@allocating_kernel
def _chains(time: Floats, seats: Ints, free: Floats) -> tuple[Ints, Ints]:
    """For each station, where one of its users could move to free a seat, and which user.

    A station with a free seat points to itself, and one that cannot free any to -1.
    """
    onward, mover = np.full(len(free), -1), np.full(len(free), -1)
    reached, count, done = np.empty_like(onward), 0, 0
    for station in range(len(free)):
        if free[station] > 0:
            onward[station] = reached[count] = station
            count += 1
    while done < count < len(free):
        for user, station in enumerate(seats):
            if station >= 0 and onward[station] < 0 and time[user, reached[done]] < np.inf:
                onward[station], mover[station], reached[count] = reached[done], user, station
                count += 1
        done += 1
    return onward, mover
