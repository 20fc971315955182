"""Starting an episode and placing a user."""

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import kernel, part
from femto_gym.envs.kernels.features import USERS, squash, write_local, write_lookahead
from femto_gym.envs.kernels.latency_plan import start_latency_plan, update_latency_plan
from femto_gym.envs.kernels.makespan_plan import start_makespan_plan, update_makespan_plan
from femto_gym.envs.kernels.state import FORBIDDEN, LONGEST, OWN_TIME, SHORTEST, Board, Plan, Rules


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
def begin(rules: Rules, board: Board, plan: Plan, rows: Ints, times: Floats, order: Ints) -> None:
    """Start an episode in each of `rows`: times (rows, M, N), placed in order (rows, N)."""
    for index, row in enumerate(rows):
        for position in range(times.shape[2]):
            for station in range(times.shape[1]):
                board.time[row, position, station] = times[index, station, order[index, position]]
        board.cursor[row] = 0
        board.value[row] = board.potential[row] = board.reward[row] = 0.0
        board.invalid[row] = False
        board.load[row] = 0.0
        board.history[row] = 0.0
        if rules.prices and board.size[row] > 0:
            _scale_times(board, plan, row)
            if rules.makespan:
                start_makespan_plan(board, plan, row)
            else:
                start_latency_plan(board, plan, row)
        _observe(rules, board, plan, row)
        board.potential[row] = _potential(rules, board, plan, row)


@kernel
def advance(rules: Rules, board: Board, plan: Plan, first: int, end: int, actions: Ints) -> None:
    """Place the current user in each running episode from row `first` up to `end`."""
    for row in range(first, end):
        current, station = board.cursor[row], actions[row]
        board.reward[row] = 0.0
        board.invalid[row] = False
        if current == board.size[row]:
            continue
        time = board.time[row, current]
        if not board.mask[row, station]:
            board.invalid[row] = True
            for other in range(len(time)):
                if (time[other], other) < (time[station], station):
                    station = other
        charge = board.rise[row, station]
        board.chosen[row, current] = station
        board.own_time[row, current] = time[station]
        board.load[row, station] += time[station]
        board.history[row, USERS, station] += 1
        if rules.makespan:
            board.value[row] = max(board.value[row], board.load[row, station])
        else:
            board.value[row] += charge
        board.cursor[row] += 1
        _observe(rules, board, plan, row)
        if rules.shaping:
            potential = _potential(rules, board, plan, row)
            charge = potential - board.potential[row]
            board.potential[row] = potential
        board.reward[row] = 0.0 - charge * board.reward_unit[row]


@kernel
def mean_latency(board: Board, rows: Ints, out: Floats) -> None:
    """The mean latency of ended episodes whose objective was the makespan."""
    for index, row in enumerate(rows):
        out[index] = 0.0
        for position in range(board.size[row]):
            _latency_rise(board, row, position)
            out[index] += board.rise[row, board.chosen[row, position]]


@part
def _latency_rise(board: Board, row: int, position: int) -> None:
    """What a user adds at each station: t + Σ min(t, s) over the times s placed there before it."""
    time, rise = board.time[row, position], board.rise[row]
    for station in range(len(time)):
        rise[station] = time[station]
    chosen, own_time = board.chosen[row], board.own_time[row]
    for placed in range(position):
        at = np.uint64(chosen[placed])  # Unsigned, it needs no check for counting from the end.
        rise[at] += time[at] if time[at] < own_time[placed] else own_time[placed]
    for station in range(len(time)):
        rise[station] /= board.size[row]


@part
def _potential(rules: Rules, board: Board, plan: Plan, row: int) -> float:
    """The final objective as far as it can be told: exactly at the end, and else by the plan."""
    if rules.prices and board.cursor[row] < board.size[row]:
        return float(plan.estimate[row] * plan.unit[row])
    return float(board.value[row])


@part
def _observe(rules: Rules, board: Board, plan: Plan, row: int) -> None:
    current = board.cursor[row]
    if current == board.size[row]:
        board.mask[row] = True
        board.rise[row] = 0.0
        board.features[row] = 0.0
        return
    time, rise = board.time[row, current], board.rise[row]
    for station in range(len(time)):
        board.mask[row, station] = time[station] < np.inf
    if rules.makespan:
        for station in range(len(time)):
            rise[station] = max(board.load[row, station] + time[station] - board.value[row], 0.0)
    else:
        _latency_rise(board, row, current)

    write_local(board, row)
    if rules.prices:
        _look_ahead(rules, board, plan, row)
    squash(board, row)


@kernel  # Not inlined: it is long, and would be compiled once for each caller.
def _look_ahead(rules: Rules, board: Board, plan: Plan, row: int) -> None:
    if rules.makespan:
        update_makespan_plan(board, plan, row)
    else:
        update_latency_plan(board, plan, row)
    # From here on, the plan's times are those of the users after the current one.
    current = board.cursor[row]
    plan.best[row, current] = 0
    for station in range(plan.time.shape[1]):
        plan.station[row, OWN_TIME, station] = plan.time[row, station, current]
        plan.time[row, station, current] = 0
    if rules.lookahead:
        write_lookahead(board, plan, row, rules.makespan)


@part
def _scale_times(board: Board, plan: Plan, row: int) -> None:
    per_second = 1 / plan.unit[row]
    for user in range(plan.time.shape[2]):
        best = FORBIDDEN
        for station in range(plan.time.shape[1]):
            time = 0.0
            if user < board.size[row]:
                time = board.time[row, user, station] * per_second
                time = min(max(time, SHORTEST), LONGEST) if time < np.inf else FORBIDDEN
            plan.time[row, station, user] = time
            plan.share[row, station, user] = 0
            best = min(best, time)
        plan.best[row, user] = best
