"""The features of the `local` and `lookahead` observations. docs/environment.md defines each.

All are ratios of times, or counts, so they mean the same in any unit and at any size. The kernels
write raw values in the order of the names below; `squash` then maps each x to x / (1 + |x|).
"""

import math

import numpy as np

from femto_gym.envs.kernels.state import COST, EXPECTED, PRICE, Board, Plan
from femto_gym.jit import part, vector_part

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
)
WAITING_FEATURES = ("fan_load", "fans", "next_slowdown", "next_size")
PRICE_FEATURES = (
    "share",
    "price",
    "reduced_cost",
    "relative_cost",
    "room",
    "relative_room",
    "slack",
    "slack_in_spreads",
    "spread",
    "give",
    "expected_users",
    "expected_size",
    "small_users",
    "next_share",
    "next_load",
    "second_load",
    "margin",
)
LOOKAHEAD_FEATURES = LOCAL_FEATURES + WAITING_FEATURES + PRICE_FEATURES

_WAITING = len(LOCAL_FEATURES)
_PRICES = _WAITING + len(WAITING_FEATURES)

# Rows of `Board.history`. SEEN holds the sum of the best times in its first entry.
USERS, POPULARITY, QUALITY, SEEN = range(4)

_LARGE = 1e6


@part
def _bounded(value: float) -> float:
    return min(max(value, -_LARGE), _LARGE)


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
    per_popularity = known / popularity
    waiting = board.size[row] - current - 1
    progress, crowd = current / (waiting + 1), waiting / (4 * known)
    for station in range(stations):
        out = board.features[row, station]
        load, extra = board.load[row, station], board.rise[row, station] - least_rise
        out[0] = _LARGE if board.mask[row, station] else 0.0
        out[1] = _LARGE if history[QUALITY, station] > 0 else 0.0
        out[2] = _bounded(time[station] / best - 1)
        out[3] = _bounded(extra * per_typical * 4)
        out[4] = _bounded(extra * per_rise * 4)
        out[5] = load * per_load
        out[6] = _bounded((peak - load - time[station]) * per_typical * 0.5)
        out[7] = history[USERS, station] * per_seen * known
        out[8] = history[POPULARITY, station] * per_popularity
        out[9] = history[QUALITY, station] * per_seen * 3
        out[10] = best * per_typical
        out[11] = progress
        out[12] = crowd


@vector_part
def write_lookahead(board: Board, plan: Plan, row: int) -> None:
    """Describe the users after the current one, and what the plan expects of them."""
    current, size, stations = board.cursor[row], board.size[row], board.load.shape[1]
    table = plan.station[row]
    per_best = 1 / np.float64(plan.best[row, current])
    cheapest, prices, priced_load, peak, used = np.inf, 0.0, 0.0, 0.0, 0
    for station in range(stations):
        cheapest = min(cheapest, table[COST, station])
        peak = max(peak, board.load[row, station] / plan.unit[row])
        if table[EXPECTED, station] > 0:
            prices += table[PRICE, station]
            priced_load += table[PRICE, station] * table[EXPECTED, station]
            used += 1
    level = priced_load / prices
    ceiling = max(level, peak)
    mean_price = prices / used
    best = plan.best[row, current + 1 : size]

    for station in range(stations):
        own_time = plan.time[row, station, current]
        half = np.float32(0.5) * plan.best[row, current]
        time = plan.time[row, station, current + 1 : size]
        share = plan.share[row, station, current + 1 : size]
        fan_load = fans = users = load = variance = give = small = np.float32(0)
        for user in range(len(time)):
            fan = np.float32(1) if time[user] == best[user] else np.float32(0)
            fans += fan
            fan_load += fan * best[user]
            users += share[user]
            load += share[user] * time[user]
            doubt = share[user] * (np.float32(1) - share[user])
            variance += doubt * time[user] * time[user]
            give += doubt * min(time[user], own_time)
            small += share[user] if time[user] < half else np.float32(0)

        out = board.features[row, station, _WAITING:]
        placed = board.load[row, station] / plan.unit[row]
        out[0] = _bounded((placed + fan_load) * used / (board.size[row] + 0.0) * 0.5)
        out[1] = fans * 0.25
        out[2] = _bounded(time[0] / best[0] - 1) if len(time) > 0 else _LARGE
        out[3] = _bounded(best[0] * per_best) if len(time) > 0 else 0.0

        out = board.features[row, station, _PRICES:]
        room = ceiling - placed - own_time
        spread = math.sqrt(max(variance, 0.0)) * per_best
        reduced_cost = table[COST, station] - cheapest
        out[0] = 2 * plan.share[row, station, current]
        out[1] = table[PRICE, station] / mean_price
        out[2] = _bounded(reduced_cost * per_best * 2)
        out[3] = _bounded(reduced_cost / cheapest * 2)
        out[4] = _bounded(room * per_best * 0.5)
        out[5] = _bounded(room / ceiling * 4)
        out[6] = _bounded((room - load) * per_best * 2)
        out[7] = _bounded((room - load) * per_best / (spread + 0.05))
        out[8] = _bounded(spread)
        out[9] = _bounded(give * per_best)
        out[10] = users * 0.5
        out[11] = _bounded(load * per_best / (users + 0.01))
        out[12] = small
        out[13] = 2 * share[0] if len(time) > 0 else 0.0
        out[14] = _bounded(share[0] * time[0] * per_best) if len(time) > 0 else 0.0
        out[15] = _bounded(share[1] * time[1] * per_best) if len(time) > 1 else 0.0
        out[16] = _bounded((level - peak) * per_best)


@vector_part
def squash(board: Board, row: int) -> None:
    """Map every feature into [-1, 1]."""
    for station in range(board.features.shape[1]):
        out = board.features[row, station]
        for index in range(len(out)):
            out[index] = out[index] / (np.float32(1) + abs(out[index]))
