"""Starting an episode and placing a user. `placements.py` fills in the objective's parts."""

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import kernel, part
from femto_gym.envs.placement.local import squash, write_local
from femto_gym.problem.state import FORBIDDEN, LONGEST, OWN_TIME, SHORTEST, USERS, Plan, State


@part
def write_rises(state: State, row: int) -> None:
    """In place of `Kernels.write_rises`, where Python has written them beforehand."""


@part
def charge(state: State, row: int, station: int) -> float:
    """In place of `Kernels.charge`, where Python sets the reward afterwards."""
    return 0.0


@part
def no_plan(state: State, plan: Plan, row: int) -> None:
    """In place of the parts below, where nothing looks ahead."""


start_plan = update_plan = write_lookahead = no_plan


@kernel
def survey(times: Floats, best: Floats, reachable: Ints) -> None:
    """Each user's best time, and how many stations (at least 1) anyone can reach."""
    for index in range(len(times)):
        fastest, count = best[index], 0
        fastest[:] = np.inf
        for station in range(times.shape[1]):
            time, links = times[index, station], 0
            for user in range(len(fastest)):
                fastest[user] = time[user] if time[user] < fastest[user] else fastest[user]
                links += time[user] < np.inf
            count += links > 0
        reachable[index] = max(count, 1)


@kernel
def begin(state: State, plan: Plan, shaping: bool, rows: Ints, times: Floats, order: Ints) -> None:
    """Start an episode in each of `rows`: times (rows, M, N), placed in order (rows, N)."""
    for index, row in enumerate(rows):
        for position in range(times.shape[2]):
            for station in range(times.shape[1]):
                state.time[row, position, station] = times[index, station, order[index, position]]
        state.cursor[row] = 0
        state.cost[row] = state.potential[row] = state.reward[row] = 0.0
        state.invalid[row] = False
        state.load[row] = 0.0
        state.history[row] = 0.0
        _observe(state, plan, row)
        if shaping:
            state.potential[row] = _potential(state, plan, row)


@kernel
def advance(state: State, plan: Plan, shaping: bool, first: int, end: int, actions: Ints) -> None:
    """Place the current user in each running episode from row `first` up to `end`."""
    for row in range(first, end):
        current, station = state.cursor[row], actions[row]
        state.reward[row] = 0.0
        state.invalid[row] = False
        if current == state.size[row]:
            continue
        time = state.time[row, current]
        if not state.mask[row, station]:
            state.invalid[row] = True
            for other in range(len(time)):
                if (time[other], other) < (time[station], station):
                    station = other
        state.chosen[row, current] = station
        state.own_time[row, current] = time[station]
        state.load[row, station] += time[station]
        state.history[row, USERS, station] += 1
        rise = charge(state, row, station)
        state.cursor[row] += 1
        _observe(state, plan, row)
        if shaping:
            potential = _potential(state, plan, row)
            rise = potential - state.potential[row]
            state.potential[row] = potential
        state.reward[row] = 0.0 - rise * state.reward_unit[row]


@kernel
def mean_latency(chosen: Ints, own_time: Floats, size: Ints, out: Floats) -> None:
    """Of ended episodes: each user's time, and the shorter one of each pair at a station."""
    for row in range(len(out)):
        total = 0.0
        for user in range(size[row]):
            for other in range(user + 1):
                if chosen[row, other] == chosen[row, user]:
                    total += min(own_time[row, other], own_time[row, user])
        out[row] = total / max(size[row], 1)


@part
def _potential(state: State, plan: Plan, row: int) -> float:
    """The final cost as far as it can be told: exactly at the end, and else by the plan."""
    if state.cursor[row] < state.size[row]:
        return float(plan.estimate[row] * plan.unit[row])
    return float(state.cost[row])


@part
def _observe(state: State, plan: Plan, row: int) -> None:
    current = state.cursor[row]
    if current == state.size[row]:
        state.mask[row] = True
        state.rise[row] = 0.0
        state.features[row] = 0.0
        return
    for station in range(state.mask.shape[1]):
        state.mask[row, station] = state.time[row, current, station] < np.inf
    write_rises(state, row)
    write_local(state, row)
    look_ahead(state, plan, row)
    squash(state, row)


@kernel  # Not inlined: it is long, and would be compiled once for each caller.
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
        plan.station[row, OWN_TIME, station] = plan.time[row, station, current]
        plan.time[row, station, current] = 0
    write_lookahead(state, plan, row)


@part
def _scale_times(state: State, plan: Plan, row: int) -> None:
    per_second = 1 / plan.unit[row]
    for user in range(plan.time.shape[2]):
        best = FORBIDDEN
        for station in range(plan.time.shape[1]):
            time = 0.0
            if user < state.size[row]:
                time = state.time[row, user, station] * per_second
                time = min(max(time, SHORTEST), LONGEST) if time < np.inf else FORBIDDEN
            plan.time[row, station, user] = time
            plan.share[row, station, user] = 0
            best = min(best, time)
        plan.best[row, user] = best
