"""The features of the `local` and `lookahead` observations. docs/environment.md defines each.

All are ratios of times, or counts, so they mean the same in any unit and at any size. The kernels
write raw values in the order of the names below, which fill whole lanes; `squash` then maps each x
to x / (1 + |x|).
"""

import math
from typing import Any

import numpy as np

from femto_gym.compiled.jit import part, vector_part
from femto_gym.compiled.lanes import LANES, at_most, least, load, most, splat, store, total
from femto_gym.envs.kernels.makespan_plan import relieved_load
from femto_gym.envs.kernels.state import EXPECTED, OWN_COST, OWN_TIME, PRICE, SHORTEST, Board, Plan

LOCAL_FEATURES = (
    *("permitted", "known", "slowdown", "extra_rise", "relative_rise", "load", "headroom", "users"),
    *("popularity", "quality", "user_size", "progress", "crowd", "time", "excess_load", "stations"),
)
WAITING_FEATURES = ("fan_load", "next_slowdown", "next_size")
PRICE_FEATURES = (
    *("share", "regret", "price", "reduced_cost", "relative_cost", "room", "relative_room"),
    *("slack", "slack_in_spreads", "spread", "give", "expected_users", "expected_size"),
    *("next_share", "next_load", "second_load", "margin", "overshoot", "planned_peak"),
    *("relieved_load", "relieved_peak"),
)
LOOKAHEAD_FEATURES = LOCAL_FEATURES + WAITING_FEATURES + PRICE_FEATURES

_WAITING = len(LOCAL_FEATURES)
_PRICES = _WAITING + len(WAITING_FEATURES)

# Rows of `Board.history`. SEEN holds the sum of the best times in its first entry.
USERS, POPULARITY, QUALITY, SEEN = range(4)

_LARGE = 2.0**25  # squashes to exactly 1 in float32
_HOPELESS = 12.0  # times the user's best time; nobody makes way for such a link


def permitted(features: Any) -> Any:
    """(batch, stations): the action mask, from an array or tensor (batch, stations, features)."""
    return features[:, :, 0] > 0.5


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

    per_best, per_seen = 1 / best, 1 / (current + 1)
    per_typical = (current + 1) / history[SEEN, 0]
    per_rise = 1 / max(least_rise, best / board.size[row])
    per_load, mean_load = known / (total_load + best), total_load / known
    per_popularity = known / popularity
    waiting = board.size[row] - current - 1
    progress, crowd = current / (waiting + 1), waiting / (4 * known)
    for station in range(stations):
        out = board.features[row, station]
        placed, extra = board.load[row, station], board.rise[row, station] - least_rise
        out[0] = _LARGE if board.mask[row, station] else 0.0
        out[1] = _LARGE if history[QUALITY, station] > 0 else 0.0
        out[2] = (time[station] - best) * per_best
        out[3] = extra * per_typical * 4
        out[4] = extra * per_rise * 4
        out[5] = placed * per_load
        out[6] = (peak - placed - time[station]) * per_typical * 0.5
        out[7] = history[USERS, station] * per_seen * known
        out[8] = history[POPULARITY, station] * per_popularity
        out[9] = history[QUALITY, station] * per_seen * 3
        out[10] = best * per_typical
        out[11] = progress
        out[12] = crowd
        out[13] = time[station] * per_typical * 0.5
        out[14] = (placed - mean_load) * per_typical * 0.5
        out[15] = known * 0.125


@vector_part
def write_lookahead(board: Board, plan: Plan, row: int, makespan: bool) -> None:
    """Describe the users after the current one, and what the plan expects of them."""
    current, size, stations = board.cursor[row], board.size[row], board.load.shape[1]
    table, per_second = plan.station[row], 1 / plan.unit[row]
    best = cheapest = least_cost = np.inf
    prices = priced_load = peak = used = highest = runner_up = 0.0
    for station in range(stations):
        best = min(best, table[OWN_TIME, station])
        cheapest = min(cheapest, table[PRICE, station] * table[OWN_TIME, station])
        least_cost = min(least_cost, table[OWN_COST, station])
        peak = max(peak, board.load[row, station] * per_second)
        without = (
            table[EXPECTED, station] - plan.share[row, station, current] * table[OWN_TIME, station]
        )
        highest, runner_up = max(highest, without), max(runner_up, min(highest, without))
        if table[EXPECTED, station] > 0:
            prices += table[PRICE, station]
            priced_load += table[PRICE, station] * table[EXPECTED, station]
            used += 1
    level = priced_load / prices
    ceiling = max(level, peak)
    per_best, per_price, per_ceiling = 1 / best, used / prices, 1 / ceiling
    per_cheapest, next_best = 1 / cheapest, plan.best[row, current + 1]
    per_next = 1 / max(next_best, SHORTEST)

    for station in range(stations):
        own_time, own_share = table[OWN_TIME, station], plan.share[row, station, current]
        fan_load = users = variance = give = splat(0)
        for user in range((current + 1) // LANES * LANES, size, LANES):
            time = load(plan.time, (row, station, user))
            share = load(plan.share, (row, station, user)) * at_most(SHORTEST, time)
            fan_load = fan_load + time * at_most(time, load(plan.best, (row, user)))
            users = users + share
            doubt = share - share * share
            variance = variance + doubt * time * time
            give = give + doubt * least(time, own_time)
        placed, expected_users = board.load[row, station] * per_second, total(users)
        without = table[EXPECTED, station] - own_share * own_time
        crowded, spread = without + own_time, math.sqrt(max(total(variance), 0.0)) * per_best
        elsewhere = runner_up if without >= highest else highest
        relieved = crowded
        if makespan and own_time < _HOPELESS * best and crowded > ceiling - best:
            relieved = relieved_load(board, plan, row, station, crowded)
        room, slack = ceiling - placed - own_time, (ceiling - crowded) * per_best
        reduced_cost = table[PRICE, station] * own_time - cheapest
        next_time, next_share = (
            plan.time[row, station, current + 1],
            plan.share[row, station, current + 1],
        )
        second_load = plan.share[row, station, current + 2] * plan.time[row, station, current + 2]

        out = board.features[row, station]
        out[_WAITING] = (placed + total(fan_load)) * per_ceiling
        out[_WAITING + 1] = (next_time - next_best) * per_next
        out[_WAITING + 2] = next_best * per_best
        out[_PRICES] = 2 * own_share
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
        out[_PRICES + 11] = expected_users * 0.5
        out[_PRICES + 12] = (without - placed) * per_best / (expected_users + 0.01)
        out[_PRICES + 13] = 2 * next_share if current + 1 < size else 0.0
        out[_PRICES + 14] = next_share * next_time * per_best
        out[_PRICES + 15] = second_load * per_best
        out[_PRICES + 16] = (level - peak) * per_best
        out[_PRICES + 17] = (table[EXPECTED, station] - ceiling) * per_ceiling * 20
        out[_PRICES + 18] = (max(elsewhere, crowded) - ceiling) * per_ceiling * 20
        out[_PRICES + 19] = (relieved - ceiling) * per_ceiling * 20
        out[_PRICES + 20] = (max(elsewhere, relieved) - ceiling) * per_ceiling * 20


@part
def squash(board: Board, row: int) -> None:
    """Map every feature into [-1, 1]."""
    for station in range(board.features.shape[1]):
        for first in range(0, board.features.shape[2], LANES):
            value = least(most(load(board.features, (row, station, first)), -_LARGE), _LARGE)
            store(board.features, (row, station, first), value / (1 + most(value, 0 - value)))
