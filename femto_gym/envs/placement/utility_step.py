"""The loops before and after the one call of a utility for a step of all rows.

The call covers *links*. A row has first those of the users at the station that has just grown, and
then the next user's link to each station. Each link has a rate for every number of users of
interest: as it is or, for the next user, alone; and then with each of `MORE_USERS`.
"""

from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.compiled.jit import allocating_kernel, kernel
from femto_gym.envs.placement.own_model import MORE_USERS
from femto_gym.problem.state import State

_STEPS = len(MORE_USERS)


@allocating_kernel
def links_of(
    state: State, rows: Ints, actions: Ints, position: Ints, held: Floats, quota: Floats
) -> Any:
    """Each row's end among the links, and their users, stations, times and numbers of users.

    Users and stations are indices into the whole batch's flattened arrays.
    """
    n_users, stations = state.time.shape[1:]
    ends, total = np.empty(len(rows), np.int64), 0
    for index, action in enumerate(actions):
        total += stations + (int(held[index, action]) if 0 <= action < stations else 0)
        ends[index] = total
    users, places = np.empty(total, np.int64), np.empty(total, np.int64)
    times, counts, link = np.empty(total), np.empty((1 + _STEPS, total), np.int64), 0
    for index, row in enumerate(rows):
        user, current, own = 0, position[index], ends[index] - stations
        while link < ends[index]:
            station = link - own
            if station < 0:
                station = actions[index]
                while state.chosen[row, user] != station:
                    user += 1
            else:
                user = current
            time = state.time[row, user, station]
            # The function need not be finite at 0, so the best link stands in for a forbidden one.
            times[link] = time if time < np.inf else state.time[row, user].min()
            users[link], places[link] = row * n_users + user, row * stations + station
            now, most = int(held[index, station]), int(min(quota[row, station], state.size[row]))
            counts[0, link] = now if link < own else 1
            for step in range(_STEPS):
                counts[1 + step, link] = max(min(now + MORE_USERS[step], most), 1)
            user, link = user + 1, link + 1
    return ends, users, places, times, counts


@kernel
def add_up(
    utilities: Floats, ends: Ints, rows: Ints, actions: Ints, is_sum: bool, totals: Floats
) -> None:
    """Renew the `totals` (all rows, stations, numbers of users) of the stations that have grown."""
    for index, row in enumerate(rows):
        first, end = ends[index - 1] if index else 0, ends[index] - totals.shape[1]
        for step in range(1 + _STEPS if first < end else 0):
            total = utilities[step, first]
            for each in utilities[step, first + 1 : end]:
                total = total + each if is_sum else min(total, each)
            totals[row, actions[index], step] = total


@kernel
def write_gains(
    utilities: Floats,
    ends: Ints,
    rows: Ints,
    refused: Floats,
    typical: Floats,
    mask: Bools,
    totals: Floats,
    gains: Floats32,
) -> None:
    """The raw values of `Gains` from `gain` on, into `gains` (all rows, actions, features)."""
    stations = totals.shape[1]
    for index, row in enumerate(rows):
        per_typical = 2 / typical[index]
        for station in range(stations):
            link, now = ends[index] - stations + station, totals[row, station, 0]
            for step in range(_STEPS):
                gain = utilities[1 + step, link] - refused[index] if mask[index, station] else 0.0
                loss = now - totals[row, station, 1 + step] if now < np.inf else 0.0
                gains[row, station, 2 + step] = gain * per_typical
                gains[row, station, 2 + _STEPS + step] = loss * per_typical
