"""Station prices: the dual of LP (8), found without an LP solver."""

import math

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.compiled.jit import compiled

_FIRST_STEP, _LAST_STEP = 0.5, 5e-4


def find_prices(service_time: Floats, most_rounds: int = 300) -> Floats:
    """Positive prices that add up to 1 and nearly maximise `price_bound`.

    Each round sends every user to its cheapest station, then raises the price of the stations that
    got more than their share, by a step that shrinks geometrically.
    """
    rounds = int(np.clip(1e8 / service_time.size, 40, most_rounds))
    return _ascend(np.array(service_time, order="C"), rounds)


@compiled
def _ascend(service_time: Floats, rounds: int) -> Floats:
    n_stations, n_users = service_time.shape
    prices = np.full(n_stations, 1 / n_stations)
    best_prices, best_bound = prices.copy(), 0.0
    cost, cheapest = np.empty(n_users), np.zeros(n_users, np.int64)
    load = np.empty(n_stations)
    for done in range(rounds):
        cost[:] = np.inf
        for station in range(n_stations):
            price, time = prices[station], service_time[station]
            for user in range(n_users):
                offer = price * time[user]
                cheapest[user] = station if offer < cost[user] else cheapest[user]
                cost[user] = offer if offer < cost[user] else cost[user]
        load[:] = 0.0
        bound = total = 0.0
        for user in range(n_users):
            load[cheapest[user]] += service_time[cheapest[user], user]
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
    return best_prices
