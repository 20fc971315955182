"""Link prices for latency, from a smooth relaxation.

Under SPT the total latency is Σ t + Σ min(t, s) over the pairs that share a station. So under
shares p, a link costs its user t + Σⱼ p[m,j] · min(t, t[m,j]). Waiting users take turns to shift
their shares towards their cheapest links, and each shift updates the costs of the others.
"""

import numpy as np

from femto_gym.envs.kernels.state import COST, EXPECTED, FORBIDDEN, PRICE, Board, Plan
from femto_gym.jit import vector_part

_FIRST_SWEEPS = 4
_TURNS = 4  # waiting users that respond to each placement
_SOFTNESS = 1.5  # a link gets no share if it costs this many of the user's best times too much
_NEGLIGIBLE = 0.01


@vector_part
def start_latency_plan(board: Board, plan: Plan, row: int) -> None:
    """Add the users one by one, then let them settle."""
    size = board.size[row]
    for station in range(plan.time.shape[1]):
        for user in range(size):
            plan.share[row, station, user] = 0
            plan.work[row, station, user] = plan.time[row, station, user]
    plan.estimate[row] = 0.0
    for _ in range(_FIRST_SWEEPS):
        for user in range(size):
            _respond(board, plan, row, user)


@vector_part
def update_latency_plan(board: Board, plan: Plan, row: int) -> None:
    """Follow the last placement, and price the current user's links."""
    current, size, stations = board.cursor[row], board.size[row], plan.time.shape[1]
    if current > 0:
        for station in range(stations):
            taken = station == board.chosen[row, current - 1]
            _set_share(board, plan, row, station, current - 1, 1.0 if taken else 0.0)
    waiting = size - current - 1
    for turn in range(min(_TURNS, waiting)):
        _respond(board, plan, row, current + 1 + (current * (_TURNS - 1) + turn) % waiting)
    _respond(board, plan, row, current)

    for station in range(stations):
        time, share = plan.time[row, station, current:size], plan.share[row, station, current:size]
        expected = np.float32(0)
        for user in range(len(time)):
            expected += share[user] * time[user]
        plan.station[row, EXPECTED, station] = board.load[row, station] / plan.unit[row] + expected
        plan.station[row, COST, station] = plan.work[row, station, current]
        plan.station[row, PRICE, station] = plan.work[row, station, current] / time[0]


@vector_part
def _respond(board: Board, plan: Plan, row: int, user: int) -> None:
    stations = plan.time.shape[1]
    cheapest = FORBIDDEN
    for station in range(stations):
        cheapest = min(cheapest, plan.work[row, station, user])
    slope = 1 / (_SOFTNESS * plan.best[row, user])
    appeal = plan.station[row, COST]  # free until the step's end
    total = 0.0
    for station in range(stations):
        appeal[station] = max(1 - (plan.work[row, station, user] - cheapest) * slope, 0.0) ** 3
        total += appeal[station]
    # All of a user's shares move or none does, so that they always add up to 1.
    change = 0.0
    for station in range(stations):
        appeal[station] /= total
        change += abs(appeal[station] - plan.share[row, station, user])
    if change > _NEGLIGIBLE:
        for station in range(stations):
            if appeal[station] != plan.share[row, station, user]:
                _set_share(board, plan, row, station, user, appeal[station])


@vector_part
def _set_share(board: Board, plan: Plan, row: int, station: int, user: int, share: float) -> None:
    change = np.float32(share) - plan.share[row, station, user]
    if change == 0:
        return
    plan.share[row, station, user] = share
    own_time, own_cost = plan.time[row, station, user], plan.work[row, station, user]
    plan.estimate[row] += change * own_cost / board.size[row]
    time = plan.time[row, station, board.cursor[row] : board.size[row]]
    cost = plan.work[row, station, board.cursor[row] : board.size[row]]
    for other in range(len(time)):
        cost[other] += change * min(own_time, time[other])
    plan.work[row, station, user] = own_cost  # A user does not wait for itself.
