"""Station prices for the makespan, without an LP solver.

Each waiting user spreads over the stations in proportion to (price · time)⁻⁸, a smooth form of the
choice that LP (8) makes. Damped Newton steps then move the prices until the loads level out. One
placement changes little, so a few passes per step keep up.
"""

import math

import numpy as np

from femto_gym.envs.kernels.state import (
    COST,
    ELASTICITY,
    EXPECTED,
    FORBIDDEN,
    LOG_APPEAL,
    PRICE,
    Board,
    Plan,
)
from femto_gym.jit import vector_part

_FIRST_PASSES = 24
_PASSES = 3
_DAMPING = 0.7
_LONGEST_MOVE = 3.0  # in log appeal, where appeal is price⁻⁸
_APPEAL_RANGE = 18.0  # so prices differ by a factor of at most e^(2 · 18 / 8) = 90
_PULL = 0.01  # towards equal prices, so that they stay defined when few users wait


@vector_part
def start_makespan_plan(board: Board, plan: Plan, row: int) -> None:
    """Weigh the links, and find the first prices."""
    size = board.size[row]
    best = plan.best[row, :size]
    for station in range(plan.time.shape[1]):
        time, weight = plan.time[row, station, :size], plan.work[row, station, :size]
        for user in range(len(time)):
            ratio = max(best[user] / time[user], np.float32(1 / 256))
            ratio *= ratio
            ratio *= ratio
            weight[user] = ratio * ratio if time[user] < np.float32(FORBIDDEN) else np.float32(0)
        plan.station[row, LOG_APPEAL, station] = 0.0
    plan.estimate[row] = FORBIDDEN
    for _ in range(_FIRST_PASSES):
        _reprice(board, plan, row)


@vector_part
def update_makespan_plan(board: Board, plan: Plan, row: int) -> None:
    """Follow the last placement, and price the current user's links."""
    for _ in range(_PASSES):
        _reprice(board, plan, row)
    for station in range(plan.time.shape[1]):
        time = plan.time[row, station, board.cursor[row]]
        plan.station[row, COST, station] = plan.station[row, PRICE, station] * time


@vector_part
def _reprice(board: Board, plan: Plan, row: int) -> None:
    """Share the waiting users out at the present prices, then take one Newton step."""
    first, size, stations = board.cursor[row], board.size[row], plan.time.shape[1]
    table = plan.station[row]
    per_second = 1 / plan.unit[row]
    grain = np.float64(plan.best[row, first])

    total = plan.spare[row, first:size]
    total[:] = 0
    for station in range(stations):
        root = math.exp(table[LOG_APPEAL, station] / 8)
        table[PRICE, station] = 1 / root
        appeal = np.float32(((root * root) ** 2) ** 2)
        # A link fades out as it outgrows the station's room, which LP (8) cannot see.
        room = np.float32(plan.estimate[row] + 0.5 * grain - board.load[row, station] * per_second)
        time, weight = plan.time[row, station, first:size], plan.work[row, station, first:size]
        share = plan.share[row, station, first:size]
        for user in range(len(total)):
            fit = min(max(room / time[user], np.float32(0.4)), np.float32(1))
            fit *= fit
            fit *= fit
            share[user] = appeal * weight[user] * fit * fit
            total[user] += share[user]
    for user in range(len(total)):
        total[user] = np.float32(1) / total[user]

    level = give = priced_load = prices = peak = 0.0
    for station in range(stations):
        time, share = plan.time[row, station, first:size], plan.share[row, station, first:size]
        expected = elasticity = np.float32(0)
        for user in range(len(total)):
            share[user] *= total[user]
            part = share[user] * time[user]
            expected += part
            elasticity += part * (np.float32(1) - share[user])
        placed = board.load[row, station] * per_second
        load = placed + expected
        table[EXPECTED, station] = load
        table[ELASTICITY, station] = max(elasticity, 0.0)
        # Stations that cannot trade users have no say in the level at which the others meet.
        say = (table[ELASTICITY, station] + 1e-6 * min(load, grain)) * table[PRICE, station]
        level += say * load
        give += say
        if load > 0:
            priced_load += table[PRICE, station] * load
            prices += table[PRICE, station]
        peak = max(peak, placed)
    level /= give
    plan.estimate[row] = max(priced_load / prices, peak)

    pull = _PULL * grain
    for station in range(stations):
        log_appeal = table[LOG_APPEAL, station]
        move = (level - table[EXPECTED, station] - pull * log_appeal) / (
            table[ELASTICITY, station] + pull
        )
        log_appeal += _DAMPING * move / (1 + abs(move) / _LONGEST_MOVE)
        table[LOG_APPEAL, station] = min(max(log_appeal, -_APPEAL_RANGE), _APPEAL_RANGE)
