"""`proportional-fair`: each station shares its time equally, and Σ log rate is to be greatest.

A user among K at its station needs K · t for its packet. The value is the geometric mean of that
time, so its logarithm adds up user by user: N ln(value) = Σ ln t + Σ K ln K.

In the plan, a link costs t times the users that its station expects. Waiting users shift their
shares towards their cheapest links, all at once and a little per step.
"""

import math
from typing import Any

import numpy as np

from femto_gym.compiled.jit import inlined, inlined_fastmath
from femto_gym.compiled.lanes import LANES, at_most, least, load, most, splat, store, total
from femto_gym.objectives.base import Kernels, Objective, Planner
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.state import (
    EXPECTED,
    GIVE,
    OWN_COST,
    PRICE,
    SHORTEST,
    USERS,
    Plan,
    State,
)

_FIRST_PASSES = 12
_STEP = 0.4  # of the shares towards their target
_CROWD = GIVE  # the row of `Plan.station` for how many users a station expects


@inlined
def _write_rises(state: State, row: int) -> None:
    """exp(N · rise − 1) / N in seconds, which is about K · t / N."""
    time = state.time[row, state.cursor[row]]
    for station in range(len(time)):
        crowding = math.exp(_crowding(state.history[row, USERS, station]) - 1)
        state.rise[row, station] = time[station] * crowding / state.size[row]


@inlined
def _charge(state: State, row: int, station: int) -> float:
    time, others = state.own_time[row, state.cursor[row]], state.history[row, USERS, station] - 1
    rise: float = (math.log(1e3 * time) + _crowding(others)) / state.size[row]
    state.cost[row] += rise
    return rise


@inlined
def _crowding(users: float) -> float:
    """The rise of K ln K when one more joins K users."""
    return (users + 1) * math.log(users + 1) - users * math.log(max(users, 1e-30))


@inlined_fastmath
def _start_plan(state: State, plan: Plan, row: int) -> None:
    plan.station[row, _CROWD] = 1.0
    for done in range(_FIRST_PASSES):
        _share_out(state, plan, row, _STEP if done else 1.0)


@inlined_fastmath
def _update_plan(state: State, plan: Plan, row: int) -> None:
    """Follow the last placement, price the current user's links, and estimate the final cost."""
    current, size, table = state.cursor[row], state.size[row], plan.station[row]
    _count(state, plan, row)
    cheapest = _share_out(state, plan, row, _STEP)
    # The dual of the relaxation, whose terms are each user's cheapest link and each station's K.
    estimate = state.cost[row] * size + (size - current) * math.log(1e3 * plan.unit[row]) + cheapest
    for station in range(plan.time.shape[1]):
        placed, crowd = state.history[row, USERS, station], table[_CROWD, station]
        others = crowd - plan.share[row, station, current]
        table[PRICE, station] = price = math.exp(_crowding(max(others, 0.0)) - 1)
        table[OWN_COST, station] = 20 * math.log(price * plan.time[row, station, current])
        estimate += crowd * math.log(max(crowd, 1.0)) - placed * math.log(max(placed, 1.0))
        estimate -= (crowd - placed) * math.log(plan.sums[row, station, LANES])
    plan.estimate[row] = estimate / size / plan.unit[row]


@inlined_fastmath
def _share_out(state: State, plan: Plan, row: int, step: float) -> float:
    """Move the shares towards their target. Returns Σ ln(cheapest link) over the waiting users."""
    stations, sums, logs = plan.time.shape[1], plan.sums, 0.0
    for station in range(stations):
        sums[row, station, LANES] = plan.station[row, _CROWD, station] + 0.5  # for the estimate
    for user in range(state.cursor[row] // LANES * LANES, state.size[row], LANES):
        cheapest = plain = splat(np.inf)
        for station in range(stations):
            link = (row, station, user)
            time, crowd = most(load(plan.time, link), SHORTEST), sums[row, station, LANES]
            cost = time * most(crowd - load(plan.share, link), 0.37)
            store(plan.cost, link, cost)
            cheapest, plain = least(cheapest, cost), least(plain, time * crowd)
        weights = splat(0)
        for station in range(stations):
            weight = most(cheapest / load(plan.cost, (row, station, user)), 0.1)
            for _ in range(4):
                weight = weight * weight
            store(sums, (row, station, 0), weight)
            weights = weights + weight
        waiting = at_most(SHORTEST, load(plan.best, (row, user)))
        for station in range(stations):
            link = (row, station, user)
            share = load(plan.share, link) * (1 - step)
            share = share + load(sums, (row, station, 0)) * step / weights
            store(plan.share, link, share * waiting * at_most(1e-6, share))
        store(sums, (row, 0, 0), plain * waiting + (1 - waiting))
        product = 1.0
        for lane in range(LANES):
            product *= sums[row, 0, lane]
        logs += math.log(product)
    _count(state, plan, row)
    return logs


@inlined_fastmath
def _count(state: State, plan: Plan, row: int) -> None:
    """Each station's expected users and load."""
    for station in range(plan.time.shape[1]):
        users = expected = splat(0)
        for user in range(state.cursor[row] // LANES * LANES, state.size[row], LANES):
            time = load(plan.time, (row, station, user))
            share = load(plan.share, (row, station, user)) * at_most(SHORTEST, time)
            users, expected = users + share, expected + share * time
        placed = state.load[row, station] / plan.unit[row]
        plan.station[row, _CROWD, station] = state.history[row, USERS, station] + total(users)
        plan.station[row, EXPECTED, station] = placed + total(expected)


class ProportionalFair(Objective):
    """The geometric mean over users of K · t. The return is −ln(value in ms)."""

    name, unit = "proportional-fair", "s"
    kernels = Kernels(_write_rises, _charge)
    planner = Planner(_start_plan, _update_plan)
    reward_per_cost = 1.0

    def value(self, instance: Instance, assignment: Assignment) -> float:
        """A user that waits counts as 1 ms, which adds nothing to the return."""
        placed = np.flatnonzero(assignment >= 0)
        stations = assignment[placed]
        shared = instance.service_time[stations, placed] * np.bincount(stations)[stations]
        return float(self.value_of(np.log(1e3 * shared).sum() / instance.n_users))

    def bound(self, instance: Instance) -> float:
        """Every user at its best time, in equal crowds."""
        crowd = max(instance.n_users / instance.n_stations, 1.0)
        return float(crowd * np.exp(np.log(instance.best_time).mean()))

    def value_of(self, cost: Any) -> Any:
        return 1e-3 * np.exp(cost)
