"""`latency`: the mean completion time when each station serves its shortest user first (SPT).

Under SPT the total latency is Σ t + Σ min(t, s) over the pairs that share a station. The plan
relaxes that: under shares p, a link costs its user t + Σⱼ p[m,j] · min(t, t[m,j]).
Waiting users take turns to shift their shares towards their cheapest links, and each shift updates
the costs of the others.
"""

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import inlined, inlined_as_source, inlined_fastmath
from femto_gym.objectives.base import Kernels, Objective, Planner
from femto_gym.problem.assignments import checked_assignment, serve_in_order
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.state import (
    EXPECTED,
    GIVE,
    OWN_COST,
    OWN_TIME,
    PRICE,
    STALE,
    Plan,
    State,
    cell_of,
    cells_from,
    is_sparse,
)

_FIRST_SWEEPS = 3
_TURNS = 2  # waiting users that respond to each placement
_SOFTNESS = 3.0  # a link gets no share if it costs this many of the user's best times too much
_NEGLIGIBLE = 0.01
_WAITING_LOAD = 4  # in `Plan.sums`, behind what the features keep there


@inlined
def _write_rises(state: State, row: int) -> None:
    """A user adds t + Σ min(t, s), over the times s that the station holds."""
    position = state.cursor[row]
    time, rise = state.time[row, position], state.rise[row]
    for station in range(len(time)):
        rise[station] = time[station]
    chosen, own_time = state.chosen[row], state.own_time[row]
    for placed in range(position):
        at = np.uint64(chosen[placed])  # Unsigned, it needs no check for counting from the end.
        rise[at] += time[at] if time[at] < own_time[placed] else own_time[placed]
    for station in range(len(time)):
        rise[station] /= state.size[row]


@inlined
def _charge(state: State, row: int, station: int) -> float:
    state.cost[row] += state.rise[row, station]
    return float(state.rise[row, station])


@inlined_as_source
def _start_plan(state: State, plan: Plan, row: int) -> None:
    """Add the users one by one, then let them settle."""
    size = state.size[row]
    for station in range(plan.time.shape[1]):
        for user in range(plan.time.shape[2]):
            plan.cost[row, station, user] = plan.time[row, station, user]
    plan.estimate[row] = 0.0
    for _ in range(_FIRST_SWEEPS):
        for user in range(size):
            _respond(state, plan, row, user)


@inlined_fastmath
def _update_plan(state: State, plan: Plan, row: int) -> None:
    """Follow the last placement, and price the current user's links."""
    current, size, stations = state.cursor[row], state.size[row], plan.time.shape[1]
    if current > 0:
        for station in range(stations):
            share = np.float32(station == state.chosen[row, current - 1])
            time = plan.station[row, OWN_TIME, station]
            _set_share(state, plan, row, station, current - 1, time, share)
    waiting = size - current - 1
    turns = min(_TURNS, waiting)
    for turn in range(turns + 1):
        later = 1 + (current + turn) % waiting if turn < turns else 0
        _respond(state, plan, row, current + later)

    for station in range(stations):
        if not is_sparse(plan) or plan.span[row, station, STALE]:
            first, end = cells_from(plan, row, station, current, size)
            shares, times = plan.share[row, station, first:end], plan.time[row, station, first:end]
            expected = np.float32(0)
            for cell in range(len(times)):
                expected += shares[cell] * times[cell]
            plan.sums[row, station, _WAITING_LOAD] = expected
        placed = state.load[row, station] / plan.unit[row]
        own = (row, station, cell_of(plan, row, station, current))
        cost = plan.cost[own]
        plan.station[row, EXPECTED, station] = placed + plan.sums[row, station, _WAITING_LOAD]
        plan.station[row, OWN_COST, station] = 4 * cost / plan.best[row, current]
        plan.station[row, PRICE, station] = cost / plan.time[own]


@inlined_fastmath
def _respond(state: State, plan: Plan, row: int, user: int) -> None:
    stations = plan.time.shape[1]
    cheapest = np.inf
    for station in range(stations):
        cheapest = min(cheapest, plan.cost[row, station, cell_of(plan, row, station, user)])
    slope = 1 / (_SOFTNESS * plan.best[row, user])
    appeal = plan.station[row, GIVE]  # which this plan does not otherwise use
    appeals = 0.0
    for station in range(stations):
        cost = plan.cost[row, station, cell_of(plan, row, station, user)]
        appeal[station] = max(1 - (cost - cheapest) * slope, 0.0) ** 3
        appeals += appeal[station]
    # All of a user's shares move or none does, so that they always add up to 1.
    change = 0.0
    for station in range(stations):
        appeal[station] /= appeals
        change += abs(appeal[station] - plan.share[row, station, cell_of(plan, row, station, user)])
    if change > _NEGLIGIBLE:
        for station in range(stations):
            time = plan.time[row, station, cell_of(plan, row, station, user)]
            _set_share(state, plan, row, station, user, time, appeal[station])


@inlined_fastmath
def _set_share(
    state: State, plan: Plan, row: int, station: int, user: int, time: float, share: np.float32
) -> None:
    own = (row, station, cell_of(plan, row, station, user))
    change = share - plan.share[own]
    if change == 0:
        return
    plan.share[own] = share
    if is_sparse(plan):
        plan.span[row, station, STALE] = 1
    own_cost = plan.cost[own]
    plan.estimate[row] += change * own_cost / state.size[row]
    first, end = cells_from(plan, row, station, state.cursor[row], state.size[row])
    costs, times = plan.cost[row, station, first:end], plan.time[row, station, first:end]
    own_time = np.float32(time)
    for cell in range(len(costs)):
        costs[cell] += change * (times[cell] if times[cell] < own_time else own_time)
    plan.cost[own] = own_cost  # A user does not wait for itself.


class Latency(Objective):
    """The mean of eq. (20) over all users."""

    name, unit, column = "latency", "s", "mean_latency"
    kernels = Kernels(_write_rises, _charge)
    planner = Planner(_start_plan, _update_plan, sparse=True)

    def value(self, instance: Instance, assignment: Assignment) -> float:
        placed = np.flatnonzero(assignment >= 0)
        stations = checked_assignment(instance.select_users(placed), assignment[placed])
        time = instance.service_time[stations, placed]
        finish = serve_in_order(stations, time, time, instance.n_stations)[1]
        return float(finish.sum() / instance.n_users)

    def bound(self, instance: Instance) -> float:
        """The optimum if every station served every user in that user's best time."""
        place_from_last = np.arange(instance.n_users) // instance.n_stations + 1
        return float((np.sort(instance.best_time)[::-1] * place_from_last).mean())

    def scale(self, best_time: Floats, users: Ints, stations: Ints) -> Floats:
        scale: Floats = best_time.sum(axis=1) / np.minimum(np.maximum(users, 1), 2 * stations)
        return scale
