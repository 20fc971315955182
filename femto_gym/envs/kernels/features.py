"""The features of the `local` and `lookahead` observations. docs/environment.md defines each.

All are ratios of times, or counts, so they mean the same in any unit and at any size. The kernels
write raw values in the order of the names below, which fill whole lanes; `squash` then
 maps each x to x / (1 + |x|).
"""

import math

import numpy as np

from femto_gym.envs.kernels.state import EXPECTED, OWN_COST, OWN_TIME, PRICE, SHORTEST, Board, Plan
from femto_gym.jit import part, vector_part
from femto_gym.lanes import LANES, at_most, least, most, splat, store, total
from femto_gym.lanes import load as load_lanes

LOCAL_FEATURES = (
    "permitted",
    "known",
    "slowdown",
    "extra_rise",
    "relative_rise",
    "load",
    "headroom",
    "users",
    "popularity",
    "quality",
    "user_size",
    "progress",
    "waiting_per_station",
    "time",
    "excess_load",
    "stations",
)
WAITING_FEATURES = ("fan_load", "second_size", "next_slowdown", "next_size")
PRICE_FEATURES = (
    "share",
    "regret",
    "price",
    "reduced_cost",
    "relative_cost",
    "room",
    "relative_room",
    "slack",
    "slack_in_spreads",
    "spread",
    "give",
    "small_give",
    "expected_users",
    "expected_size",
    "next_share",
    "next_load",
    "second_load",
    "margin",
    "overshoot",
    "planned_peak",
)
LOOKAHEAD_FEATURES = LOCAL_FEATURES + WAITING_FEATURES + PRICE_FEATURES

_WAITING = len(LOCAL_FEATURES)
_PRICES = _WAITING + len(WAITING_FEATURES)

# Rows of `Board.history`. SEEN holds the sum of the best times in its first entry.
USERS, POPULARITY, QUALITY, SEEN = range(4)

_LARGE = 1e6


@part
def write_local(board: Board, row: int) -> None:
    """Describe the current user and the placed ones. Nothing here reads a later user."""
    current, stations = board.cursor[row], board.load.shape[1]
    time, history = board.time[row, current], board.history[row]
    best = least_rise = np.inf
    peak = total_load = 0.0
    for station in range(stations):
        best = min(best, time[station])
        least_rise = min(least_rise, board.rise[row, station])
        peak = max(peak, board.load[row, station])
        total_load += board.load[row, station]
    known, popularity = 0, 0.0
    for station in range(stations):
        efficiency = best / time[station]
        history[POPULARITY, station] += (efficiency * efficiency) ** 2
        history[QUALITY, station] += efficiency
        popularity += history[POPULARITY, station]
        known += history[QUALITY, station] > 0
    history[SEEN, 0] += best

    per_seen = 1 / (current + 1)
    per_typical = (current + 1) / history[SEEN, 0]
    per_rise = 1 / max(least_rise, best / board.size[row])
    per_load = known / (total_load + best)
    mean_load = total_load / known
    per_popularity = known / popularity
    waiting = board.size[row] - current - 1
    progress, crowd = current / (waiting + 1), waiting / (4 * known)
    for station in range(stations):
        out = board.features[row, station]
        load, extra = board.load[row, station], board.rise[row, station] - least_rise
        out[0] = _LARGE if board.mask[row, station] else 0.0
        out[1] = _LARGE if history[QUALITY, station] > 0 else 0.0
        out[2] = time[station] / best - 1
        out[3] = extra * per_typical * 4
        out[4] = extra * per_rise * 4
        out[5] = load * per_load
        out[6] = (peak - load - time[station]) * per_typical * 0.5
        out[7] = history[USERS, station] * per_seen * known
        out[8] = history[POPULARITY, station] * per_popularity
        out[9] = history[QUALITY, station] * per_seen * 3
        out[10] = best * per_typical
        out[11] = progress
        out[12] = crowd
        out[13] = time[station] * per_typical * 0.5
        out[14] = (load - mean_load) * per_typical * 0.5
        out[15] = known * 0.125


@vector_part
def write_lookahead(board: Board, plan: Plan, row: int) -> None:
    """Describe the users after the current one, and what the plan expects of them."""
    current, size, stations = board.cursor[row], board.size[row], board.load.shape[1]
    table, per_second = plan.station[row], 1 / plan.unit[row]
    best = cheapest = least_cost = np.inf
    prices = priced_load = peak = used = highest = 0.0
    for station in range(stations):
        best = min(best, table[OWN_TIME, station])
        cheapest = min(cheapest, table[PRICE, station] * table[OWN_TIME, station])
        least_cost = min(least_cost, table[OWN_COST, station])
        peak = max(peak, board.load[row, station] * per_second)
        own_part = plan.share[row, station, current] * table[OWN_TIME, station]
        highest = max(highest, table[EXPECTED, station] - own_part)
        if board.history[row, QUALITY, station] > 0 or table[EXPECTED, station] > 0:
            prices += table[PRICE, station]
            priced_load += table[PRICE, station] * table[EXPECTED, station]
            used += 1
    level = max(priced_load / prices, SHORTEST)
    ceiling = max(level, peak)
    per_best, per_price, per_ceiling, per_cheapest = (
        1 / best,
        used / prices,
        1 / ceiling,
        1 / cheapest,
    )
    next_best = plan.best[row, current + 1]
    per_next = 1 / max(next_best, SHORTEST)

    for station in range(stations):
        own_time = table[OWN_TIME, station]
        fan_load = users = load = variance = give = small = splat(0)
        for user in range((current + 1) // LANES * LANES, size, LANES):
            time, share = (
                load_lanes(plan.time, (row, station, user)),
                load_lanes(plan.share, (row, station, user)),
            )
            fan_load = fan_load + time * at_most(time, load_lanes(plan.best, (row, user)))
            share = share * at_most(SHORTEST, time)
            users = users + share
            load = load + share * time
            doubt = share * (1 - share)
            variance = variance + doubt * time * time
            give = give + doubt * least(time, own_time)
            small = small + doubt * at_most(time, 0.8 * best)
        expected_users, expected_load = total(users), total(load)
        spread = math.sqrt(max(total(variance), 0.0)) * per_best

        out = board.features[row, station]
        placed = board.load[row, station] * per_second
        next_time, next_share = (
            plan.time[row, station, current + 1],
            plan.share[row, station, current + 1],
        )
        out[_WAITING] = (placed + total(fan_load)) * per_ceiling
        out[_WAITING + 1] = plan.best[row, current + 2] * per_best
        out[_WAITING + 2] = (next_time - next_best) * per_next
        out[_WAITING + 3] = next_best * per_best

        room = ceiling - placed - own_time
        slack = (room - expected_load) * per_best
        reduced_cost = table[PRICE, station] * own_time - cheapest
        out[_PRICES] = 2 * plan.share[row, station, current]
        out[_PRICES + 1] = 0.5 * (table[OWN_COST, station] - least_cost)
        out[_PRICES + 2] = table[PRICE, station] * per_price
        out[_PRICES + 3] = reduced_cost * per_price * per_best * 2
        out[_PRICES + 4] = reduced_cost * per_cheapest * 2
        out[_PRICES + 5] = room * per_best * 0.5
        out[_PRICES + 6] = room * per_ceiling * 4
        out[_PRICES + 7] = slack * 2
        out[_PRICES + 8] = slack / (spread + 0.05)
        out[_PRICES + 9] = spread
        out[_PRICES + 10] = total(give) * per_best
        out[_PRICES + 11] = total(small) * 2
        out[_PRICES + 12] = expected_users * 0.5
        out[_PRICES + 13] = expected_load * per_best / (expected_users + 0.01)
        out[_PRICES + 14] = 2 * next_share if current + 1 < size else 0.0
        out[_PRICES + 15] = next_share * next_time * per_best
        out[_PRICES + 16] = (
            plan.share[row, station, current + 2] * plan.time[row, station, current + 2] * per_best
        )
        out[_PRICES + 17] = (level - peak) * per_best
        out[_PRICES + 18] = (table[EXPECTED, station] - ceiling) * per_ceiling * 20
        planned_peak = max(highest, placed + expected_load + own_time)
        out[_PRICES + 19] = (planned_peak - ceiling) * per_ceiling * 20


@part
def squash(board: Board, row: int) -> None:
    """Map every feature into [-1, 1]."""
    for station in range(board.features.shape[1]):
        for first in range(0, board.features.shape[2], LANES):
            value = least(most(load_lanes(board.features, (row, station, first)), -_LARGE), _LARGE)
            store(board.features, (row, station, first), value / (1 + most(value, 0 - value)))
