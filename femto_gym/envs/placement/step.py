"""Starting an episode and placing a user. `placements.py` fills in the objective's parts.

The long parts that have one caller are inlined as source, so that a first run compiles them once.
"""

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import inlined, inlined_as_source, kernel
from femto_gym.envs.placement.local import squash, write_local
from femto_gym.problem.state import (
    END,
    FIRST,
    FORBIDDEN,
    LONGEST,
    OWN_TIME,
    SHORTEST,
    STALE,
    USERS,
    Plan,
    State,
    cell_of,
    is_sparse,
)


@inlined
def nothing(state: State, row: int) -> None:
    """In place of the features, or of `Kernels.write_rises` where Python has written those."""


@inlined
def charge(state: State, row: int, station: int) -> float:
    """In place of `Kernels.charge`, where Python sets the reward afterwards."""
    return 0.0


@inlined
def no_plan(state: State, plan: Plan, row: int) -> None:
    """In place of the parts below, where nothing looks ahead."""


write_rises = nothing
start_plan = update_plan = write_lookahead = no_plan

LOOK = -1  # as an action: place nobody, and describe the first user


@kernel
def survey(times: Floats, best: Floats, reachable: Ints) -> None:
    """Lower `best` to each user's best time, and count the stations in reach, at least 1."""
    for index in range(len(times)):
        fastest, count = best[index], 0
        for station in range(times.shape[1]):
            time, links = times[index, station], 0
            for user in range(len(fastest)):
                fastest[user] = time[user] if time[user] < fastest[user] else fastest[user]
                links += time[user] < np.inf
            count += links > 0
        reachable[index] = max(count, 1)


@kernel
def load_times(time: Floats, rows: Ints, times: Floats, order: Ints) -> None:
    """Put times (rows, M, N) into `State.time`, in the order of placement (rows, N)."""
    for index in range(len(rows)):
        for position in range(times.shape[2]):
            for station in range(times.shape[1]):
                time[rows[index], position, station] = times[index, station, order[index, position]]


@kernel
def advance(state: State, plan: Plan, shaping: bool, rows: Ints, actions: Ints) -> None:
    """Place the current user of each running row. The actions are by row.

    It is the only kernel that holds the long parts, since each one would compile them anew.
    """
    for index in range(len(rows)):
        row = max(rows[index], 0)  # So no later index needs a check for counting from the end.
        current, station, rise = state.cursor[row], actions[row], 0.0
        state.reward[row] = 0.0
        state.invalid[row] = False
        if station != LOOK:
            if current == state.size[row]:
                continue
            time = state.time[row, current]
            if not state.mask[row, station]:
                state.invalid[row] = True
                for other in range(len(time)):
                    if time[other] < time[station]:
                        station = other
            if station == len(time):  # It refuses the user.
                state.chosen[row, current], state.own_time[row, current] = -1, np.inf
            else:
                state.chosen[row, current] = station
                state.own_time[row, current] = time[station]
                state.load[row, station] += time[station]
                state.history[row, USERS, station] += 1
                rise = charge(state, row, station)
            state.cursor[row] = current = current + 1
        ended = current == state.size[row]
        for other in range(state.load.shape[1]):
            state.mask[row, other] = ended or state.time[row, current, other] < np.inf
        if ended:
            _clear(state, row)
        else:
            write_rises(state, row)
            write_local(state, row)
            look_ahead(state, plan, row)
            squash(state, row)
        if shaping:  # by the final cost as far as it can be told: exactly, or else by the plan
            potential = state.cost[row] if ended else plan.estimate[row] * plan.unit[row]
            rise, state.potential[row] = potential - state.potential[row], potential
        if station != LOOK:
            state.reward[row] = 0.0 - rise * state.reward_unit[row]


@kernel
def by_user(order: Ints, chosen: Ints, cursor: Ints, rows: Ints, out: Ints) -> None:
    """Each row's stations in the instance's user order, with -1 for those that wait."""
    for index in range(len(rows)):
        row = rows[index]
        for position in range(order.shape[1]):
            station = chosen[row, position] if position < cursor[row] else -1
            out[index, np.uint64(order[row, position])] = station


@kernel
def mean_latency(chosen: Ints, own_time: Floats, size: Ints, out: Floats) -> None:
    """Of ended episodes: each user's time, and the shorter one of each pair at a station."""
    for row in range(len(out)):
        total, served = 0.0, 0
        for user in range(size[row]):
            if chosen[row, user] < 0:
                continue
            served += 1
            for other in range(user + 1):
                if chosen[row, other] == chosen[row, user]:
                    total += min(own_time[row, other], own_time[row, user])
        out[row] = total / max(served, 1)


@inlined
def _clear(state: State, row: int) -> None:
    for station in range(state.load.shape[1]):
        state.rise[row, station] = 0.0
        for feature in range(state.features.shape[2]):
            state.features[row, station, feature] = 0.0


@inlined_as_source
def look_ahead(state: State, plan: Plan, row: int) -> None:
    """Bring the plan up to the current user, and describe it."""
    current = state.cursor[row]
    if current == 0:
        _scale_times(state, plan, row)
        start_plan(state, plan, row)
    update_plan(state, plan, row)
    # From here on, the plan's times are those of the users after the current one.
    plan.best[row, current] = 0
    for station in range(plan.time.shape[1]):
        cell = cell_of(plan, row, station, current)
        plan.station[row, OWN_TIME, station] = plan.time[row, station, cell]
        if not is_sparse(plan):
            plan.time[row, station, cell] = 0
        elif state.mask[row, station]:
            plan.time[row, station, cell], plan.span[row, station, FIRST] = 0, cell + 1
    write_lookahead(state, plan, row)


@inlined_as_source
def _scale_times(state: State, plan: Plan, row: int) -> None:
    per_second, sparse = 1 / plan.unit[row], is_sparse(plan)
    stations, absent = plan.time.shape[1], plan.time.shape[2] - 1
    for station in range(stations):
        for cell in range(absent + 1):
            plan.time[row, station, cell] = plan.share[row, station, cell] = 0
        if sparse:
            plan.span[row, station, FIRST] = plan.span[row, station, END] = 0
            plan.span[row, station, STALE] = 1
            plan.time[row, station, absent - 1] = FORBIDDEN
            for user in range(state.size[row], state.size[row] + 2):
                plan.cells[row, user, station] = absent
    for user in range(absent + 1):
        plan.best[row, user] = 0
    for user in range(state.size[row]):
        best = FORBIDDEN
        for station in range(stations):
            time = state.time[row, user, station] * per_second
            time = min(max(time, SHORTEST), LONGEST) if time < np.inf else FORBIDDEN
            cell = user
            if sparse:
                cell = plan.span[row, station, END] if time < FORBIDDEN else absent - 1
                plan.cells[row, user, station] = cell
                plan.span[row, station, END] += time < FORBIDDEN
            plan.time[row, station, cell] = time
            best = min(best, time)
        plan.best[row, user] = best
        for station in range(stations if sparse else 0):
            plan.cell_best[row, station, plan.cells[row, user, station]] = best
