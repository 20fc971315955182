"""The features that `lookahead` adds to those of `local`: the waiting users, and their plan."""

import math
from typing import NamedTuple

import numpy as np

from femto_gym.compiled.fields import store_fields
from femto_gym.compiled.jit import inlined_fastmath
from femto_gym.envs.placement.local import LOCAL_FEATURES
from femto_gym.problem.state import (
    EXPECTED,
    OWN_COST,
    OWN_TIME,
    PRICE,
    SHORTEST,
    STALE,
    Plan,
    State,
    cell_of,
    cells_from,
    is_sparse,
)

_FIRST = len(LOCAL_FEATURES)
_FAN_LOAD, _USERS, _VARIANCE, _GIVE = range(4)  # in `Plan.sums`
_HOPELESS = 12.0  # times the user's best time; nobody makes way for such a link


class Lookahead(NamedTuple):
    """What the observation `lookahead` adds to one station's block.

    These describe a plan, which gives each waiting user a share of each station, and each station a
    price. It follows each placement without a solver. For the makespan it is a smooth form of the
    dual of the paper's LP (8), with extra terms for large users. For the latency it is a smooth
    equilibrium of the exact marginal costs. For proportional fairness, each time is first
    multiplied by the expected number of users. The level is the mean of the expected loads,
    weighted by the prices, or the highest placed load if that is more.
    """

    fan_load: float  #: The load if it took the waiting users that are fastest here, over the level.
    next_slowdown: float  #: The next user's `slowdown`.
    next_size: float  #: The next user's best time over the current user's.
    share: float  #: The current user's share of this station in the plan.
    regret: float  #: The link's cost in the plan, less the least such cost.
    price: float  #: The station's price over the mean price.
    reduced_cost: float  #: Price times time, less the least such product, over the best time.
    relative_cost: float  #: The same over that least product.
    room: float  #: The level, less the load here with this user, over the best time.
    relative_room: float  #: The same over the level.
    slack: float  #: `room`, less the expected load of the waiting users.
    slack_in_spreads: float  #: The same in standard deviations of that expected load.
    spread: float  #: That standard deviation, over the best time.
    give: float  #: How much load the plan could still move away, over the best time.
    expected_users: float  #: How many of the waiting users the plan puts here.
    expected_size: float  #: Their mean time here, over the best time.
    next_share: float  #: The next user's share of this station.
    next_load: float  #: The load that the next user is expected to bring.
    second_load: float  #: The same for the user after that.
    margin: float  #: How far the price-weighted mean load is over the highest placed load.
    overshoot: float  #: The expected load over the level, less 1.
    planned_peak: float  #: The highest expected load if the user came here, over the level, less 1.
    #: The load here if a waiting user then made way. Only the makespan's plan lets one.
    relieved_load: float
    relieved_peak: float  #: The highest load in that case.


LOOKAHEAD_FEATURES = LOCAL_FEATURES + Lookahead._fields
PRICE_FEATURES = LOOKAHEAD_FEATURES[LOOKAHEAD_FEATURES.index("share") :]  # those from the plan


@inlined_fastmath
def relieved_load(state: State, plan: Plan, row: int, station: int, crowded: float) -> float:
    """Nobody makes way, unless the objective's `Planner` has a part to put here."""
    return crowded


@inlined_fastmath
def write_lookahead(state: State, plan: Plan, row: int) -> None:
    """Describe the users after the current one, and what the plan expects of them."""
    current, size, stations = state.cursor[row], state.size[row], state.load.shape[1]
    sparse = is_sparse(plan)
    table, per_second = plan.station[row], 1 / plan.unit[row]
    best = cheapest = least_cost = np.inf
    prices = priced_load = peak = used = highest = runner_up = 0.0
    for station in range(stations):
        best = min(best, table[OWN_TIME, station])
        cheapest = min(cheapest, table[PRICE, station] * table[OWN_TIME, station])
        least_cost = min(least_cost, table[OWN_COST, station])
        peak = max(peak, state.load[row, station] * per_second)
        own_share = plan.share[row, station, cell_of(plan, row, station, current)]
        without = table[EXPECTED, station] - own_share * table[OWN_TIME, station]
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
        own_time = table[OWN_TIME, station]
        own_share = plan.share[row, station, cell_of(plan, row, station, current)]
        sums = plan.sums[row, station]
        if not sparse or state.mask[row, station] or plan.span[row, station, STALE]:
            fan_load = users = variance = give = np.float32(0)
            first, end = cells_from(plan, row, station, current + 1, size)
            bests = plan.cell_best[row, station] if sparse else plan.best[row]
            times, shares = plan.time[row, station, first:end], plan.share[row, station, first:end]
            bests, zero = bests[first:end], np.float32(0)
            for cell in range(len(times)):
                time, share = times[cell], shares[cell]
                share = share if time >= np.float32(SHORTEST) else zero
                fan_load += time if time <= bests[cell] else zero
                users += share
                doubt = share - share * share
                variance += doubt * time * time
                give += doubt * (time if time < own_time else own_time)
            sums[_FAN_LOAD], sums[_USERS] = fan_load, users
            sums[_VARIANCE], sums[_GIVE] = variance, give
        if sparse:  # The current user's links leave with it.
            plan.span[row, station, STALE] = state.mask[row, station]
        placed, expected_users = state.load[row, station] * per_second, sums[_USERS]
        without = table[EXPECTED, station] - own_share * own_time
        crowded, spread = without + own_time, math.sqrt(max(sums[_VARIANCE], 0.0)) * per_best
        elsewhere = runner_up if without >= highest else highest
        relieved = crowded
        if own_time < _HOPELESS * best and crowded > ceiling - best:
            relieved = relieved_load(state, plan, row, station, crowded)
        room, slack = ceiling - placed - own_time, (ceiling - crowded) * per_best
        reduced_cost = table[PRICE, station] * own_time - cheapest
        following = (row, station, cell_of(plan, row, station, current + 1))
        next_time, next_share = plan.time[following], plan.share[following]
        second = (row, station, cell_of(plan, row, station, current + 2))
        second_load = plan.share[second] * plan.time[second]

        features = Lookahead(
            fan_load=(placed + sums[_FAN_LOAD]) * per_ceiling,
            next_slowdown=(next_time - next_best) * per_next,
            next_size=next_best * per_best,
            share=2 * own_share,
            regret=0.5 * (table[OWN_COST, station] - least_cost),
            price=table[PRICE, station] * per_price,
            reduced_cost=reduced_cost * per_price * per_best * 2,
            relative_cost=reduced_cost * per_cheapest * 2,
            room=room * per_best * 0.5,
            relative_room=room * per_ceiling * 4,
            slack=slack * 2,
            slack_in_spreads=slack / (spread + 0.05),
            spread=spread,
            give=sums[_GIVE] * per_best,
            expected_users=expected_users * 0.5,
            expected_size=(without - placed) * per_best / (expected_users + 0.01),
            next_share=2 * next_share * (current + 1 < size),
            next_load=next_share * next_time * per_best,
            second_load=second_load * per_best,
            margin=(level - peak) * per_best,
            overshoot=(table[EXPECTED, station] - ceiling) * per_ceiling * 20,
            planned_peak=(max(elsewhere, crowded) - ceiling) * per_ceiling * 20,
            relieved_load=(relieved - ceiling) * per_ceiling * 20,
            relieved_peak=(max(elsewhere, relieved) - ceiling) * per_ceiling * 20,
        )
        store_fields(state.features[row, station], _FIRST, features)
