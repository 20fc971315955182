"""Station prices: the dual of LP (8), found without an LP solver."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import allocating_kernel, inlined, kernel

_FIRST_STEP, _LAST_STEP = 0.5, 5e-4

# A large network keeps only the links that cost at most so many times their user's cheapest. No
# other link can become the cheapest before two prices have drifted apart by that factor.
_NEAR, _LEAST_STATIONS, _MOST_KEPT = 4.0, 48, 0.125


class _NearLinks(NamedTuple):
    prices: Floats  # (stations,): at which they were chosen; NaN while there are none
    ends: Ints  # (stations,): where each station's links end in the next two
    user: NDArray[np.int32]
    time: Floats


def find_prices(service_time: Floats, most_rounds: int = 300) -> Floats:
    """Positive prices that add up to 1 and nearly maximise `price_bound`.

    Each round sends every user to its cheapest station, then raises the price of the stations that
    got more than their share, by a step that shrinks geometrically.
    """
    return prices_and_costs(service_time, most_rounds)[0]


def prices_and_costs(service_time: Floats, most_rounds: int) -> tuple[Floats, Floats]:
    """`find_prices`, and each user's least price · time at those prices."""
    rounds = int(np.clip(1e8 / service_time.size, 40, most_rounds))
    n_stations, room = len(service_time), int(_MOST_KEPT * service_time.size)
    room *= n_stations >= _LEAST_STATIONS
    unknown, ends = np.full(n_stations, np.nan), np.zeros(n_stations, np.int64)
    near = _NearLinks(unknown, ends, np.empty(room, np.int32), np.empty(room))
    return _ascend(np.require(service_time, np.float64, ["C", "A", "W"]), rounds, near)


@allocating_kernel
def _ascend(service_time: Floats, rounds: int, near: _NearLinks) -> tuple[Floats, Floats]:
    n_stations, n_users = service_time.shape
    prices = np.full(n_stations, 1 / n_stations)
    best_prices, best_bound = prices.copy(), 0.0
    cost, cheapest = np.empty(n_users), np.zeros(n_users, np.int64)
    load = np.empty(n_stations)
    for done in range(rounds):
        _choose(service_time, prices, near, cost, cheapest)
        load[:] = 0.0
        bound = total = 0.0
        for user in range(n_users):
            chosen = np.uint64(cheapest[user])  # Unsigned, it needs no check for a negative index.
            load[chosen] += service_time[chosen, user]
            bound += cost[user]
        step = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** (done / rounds)
        for station in range(n_stations):
            if bound > best_bound:
                best_prices[station] = prices[station]
            excess = min(load[station] / bound - 1, 2.0)
            prices[station] = max(prices[station] * math.exp(step * excess), 1e-30)
            total += prices[station]
        best_bound = max(best_bound, bound)
        for station in range(n_stations):
            prices[station] /= total
    _choose(service_time, best_prices, near, cost, cheapest)
    return best_prices, cost


@kernel
def _choose(times: Floats, prices: Floats, near: _NearLinks, cost: Floats, cheapest: Ints) -> None:
    """Find each user's cheapest station, and its cost there."""
    for user in range(len(cost)):
        cost[user] = np.inf
    if _suffice(near, prices):
        first = 0
        for station in range(len(prices)):
            for link in range(first, near.ends[station]):
                at, offer = np.uint64(near.user[link]), prices[station] * near.time[link]
                cheapest[at] = station if offer < cost[at] else cheapest[at]
                cost[at] = offer if offer < cost[at] else cost[at]
            first = near.ends[station]
        return
    for station in range(len(prices)):
        price, time = prices[station], times[station]
        for user in range(len(cost)):
            offer = price * time[user]
            cheapest[user] = station if offer < cost[user] else cheapest[user]
            cost[user] = offer if offer < cost[user] else cost[user]
    if len(near.time):
        _keep(times, prices, near, cost)


@inlined
def _suffice(near: _NearLinks, prices: Floats) -> bool:
    low, high = np.inf, 0.0
    for station in range(len(prices)):
        drift = prices[station] / near.prices[station]
        if math.isnan(drift):
            return False
        low, high = min(low, drift), max(high, drift)
    return high < 0.99 * _NEAR * low


@inlined
def _keep(times: Floats, prices: Floats, near: _NearLinks, cost: Floats) -> None:
    kept = 0
    for station in range(len(prices)):
        price, time = prices[station], times[station]
        if kept + len(cost) > len(near.time):
            near.prices[station] = np.nan
            return
        for user in range(len(cost)):
            if price * time[user] <= _NEAR * cost[user]:
                near.user[kept], near.time[kept] = user, time[user]
                kept += 1
        near.prices[station], near.ends[station] = price, kept
