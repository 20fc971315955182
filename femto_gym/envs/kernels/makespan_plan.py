"""Station prices for the makespan, without an LP solver.

The waiting users spread over the stations by a soft minimum of their links' costs, as in belief
propagation. A link costs price · time, as in the dual of LP (8), plus two things that the LP cannot
see: time² over the variance of the station's other load, since a large user fits only where others
can make way, and a barrier beyond the station's room. Damped Newton steps move the prices until
every station's expected load plus a slack, which is smaller the dearer the station, meets one level.
"""

import numpy as np

from femto_gym.envs.kernels.state import (
    EXPECTED,
    FORBIDDEN,
    GIVE,
    LONGEST,
    OWN_COST,
    PRICE,
    ROOM,
    VARIANCE,
    Board,
    Plan,
)
from femto_gym.jit import vector_part
from femto_gym.lanes import LANES, at_most, least, load, most, splat, store, total


@vector_part
def start_makespan_plan(board: Board, plan: Plan, row: int) -> None:
    """Find the first prices."""
    for station in range(plan.time.shape[1]):
        plan.station[row, PRICE, station] = plan.P[0]
        plan.station[row, VARIANCE, station] = FORBIDDEN
        plan.station[row, ROOM, station] = LONGEST
    for done in range(int(plan.P[15])):
        _reprice(board, plan, row, plan.P[5] if done else 1.0, min(done / plan.P[23], 1.0))


@vector_part
def update_makespan_plan(board: Board, plan: Plan, row: int) -> None:
    """Follow the last placement, and price the current user's links."""
    current = board.cursor[row]
    for done in range(int(plan.P[17])):
        overshoot = _reprice(board, plan, row, plan.P[5], 1.0)
        if overshoot < 0:
            break
        surest, contested = 0.0, 0
        for station in range(plan.time.shape[1]):
            surest = max(surest, plan.share[row, station, current])
            contested += (
                plan.station[row, PRICE, station] * plan.time[row, station, current]
                < plan.P[25] * plan.P[0] * plan.best[row, current]
            )
        if surest > plan.P[18] and (overshoot < plan.P[24] or contested < 2):
            break
    for station in range(plan.time.shape[1]):
        plan.station[row, OWN_COST, station] = plan.cost[row, station, current]


@vector_part
def _reprice(board: Board, plan: Plan, row: int, inertia: float, ramp: float) -> float:
    P = plan.P
    K, ons, slk, damp, v0, onc, al, bar, vs, sat, h0, marg, hs, pw = (
        P[0],
        P[1],
        P[2],
        P[3],
        P[4],
        P[6],
        P[7],
        P[8],
        P[9],
        P[10],
        P[11],
        P[12],
        P[13],
        P[14],
    )
    ons *= ramp
    stations, table = plan.time.shape[1], plan.station[row]
    for station in range(stations):
        for first in range(0, 3 * LANES, LANES):
            store(plan.sums, (row, station, first), 0)
    for user in range(board.cursor[row] // LANES * LANES, board.size[row], LANES):
        sharpness = 1 / (1 + al * load(plan.best, (row, user)))
        cheapest = splat(np.inf)
        for station in range(stations):
            time, share = (
                load(plan.time, (row, station, user)),
                load(plan.share, (row, station, user)),
            )
            square = time * time
            others = table[VARIANCE, station] + square * (v0 - onc * share * (1 - share))
            cost = table[PRICE, station] * time + (ons - ons * pw * share) * square / most(
                others, 1e-3
            )
            cost = sharpness * (cost + bar * most(time - table[ROOM, station], 0))
            store(plan.cost, (row, station, user), cost)
            cheapest = least(cheapest, cost)
        weights = splat(0)
        for station in range(stations):
            weight = most(1 + (cheapest - load(plan.cost, (row, station, user))) * 0.125, 0)
            weight = weight * weight
            weight = weight * weight
            weight = weight * weight
            store(plan.sums, (row, station, 3 * LANES), weight)
            weights = weights + weight
        scale = inertia / weights
        for station in range(stations):
            time, share = (
                load(plan.time, (row, station, user)),
                load(plan.share, (row, station, user)),
            )
            share = share * (1 - inertia) + load(plan.sums, (row, station, 3 * LANES)) * scale
            share = share * at_most(1e-6, share)
            store(plan.share, (row, station, user), share)
            part = share * time
            variance = part * (time - part)
            store(plan.sums, (row, station, 0), load(plan.sums, (row, station, 0)) + part)
            store(
                plan.sums, (row, station, LANES), load(plan.sums, (row, station, LANES)) + variance
            )
            give = load(plan.sums, (row, station, 2 * LANES)) + variance * sharpness
            store(plan.sums, (row, station, 2 * LANES), give)

    level = weights_sum = peak = priced_load = prices = used = highest = 0.0
    per_second = 1 / plan.unit[row]
    for station in range(stations):
        placed, price = board.load[row, station] * per_second, table[PRICE, station]
        slack = 1 / price
        table[EXPECTED, station] = expected = placed + total(load(plan.sums, (row, station, 0)))
        table[VARIANCE, station] = total(load(plan.sums, (row, station, LANES))) + (vs * slack) ** 2
        give = max(total(load(plan.sums, (row, station, 2 * LANES))), 0.0) * price + hs * slack + h0
        table[GIVE, station] = give
        table[ROOM, station] = -placed
        peak, highest = max(peak, placed), max(highest, expected)
        if expected > 0:
            level += price * give * (expected + slk * slack)
            weights_sum += price * give
            priced_load += price * expected
            prices += price
            used += 1
    level /= weights_sum
    plan.estimate[row] = max(priced_load / prices + P[22] * (highest - priced_load / prices), peak)
    priced, prices = prices, 0.0
    for station in range(stations):
        price = table[PRICE, station]
        excess = table[EXPECTED, station] + slk / price - level
        rest = table[GIVE, station] + sat * abs(excess)
        price *= (rest + damp * max(excess, 0.0)) / (rest - damp * min(excess, 0.0))
        table[PRICE, station] = price = min(max(price, 1e-3), 1e4)
        table[ROOM, station] += max(level - marg, peak)
        if table[EXPECTED, station] > 0:
            prices += price
    for station in range(stations):
        table[PRICE, station] *= K * used / prices
    return -1.0 if highest <= peak + 1e-3 else highest - priced_load / priced
