"""`makespan`: the largest load of a station.

Its plan finds station prices without an LP solver. The waiting users spread over the stations by a
soft minimum of their links' costs, as in belief propagation. A link costs price · time, as in the
dual of LP (8), plus two things that the LP cannot see: time² over the variance of the station's
other load, since a large user fits only where others can make way, and a barrier beyond the
station's room. Damped Newton steps move the prices until each station's expected load plus a slack
of 1 / price meets one level.

Times are in medians of the users' best times. The constants were tuned for the rule that follows
the largest share, on the paper's scenarios and `3gpp-hetnet`. They are part of the observation, so
a change needs a new version of the environment.
"""

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import inlined, inlined_fastmath
from femto_gym.compiled.lanes import (
    LANES,
    at_most,
    least,
    load,
    most,
    smallest,
    splat,
    store,
    total,
)
from femto_gym.objectives.base import Kernels, Objective, Planner
from femto_gym.problem.bounds import average_load_bound, longest_user_bound
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.state import (
    EXPECTED,
    FORBIDDEN,
    GIVE,
    LONGEST,
    OWN_COST,
    OWN_TIME,
    PRICE,
    ROOM,
    VARIANCE,
    Plan,
    State,
)

# How many passes
_FIRST_PASSES, _MOST_PASSES = 24, 8
_RAMP = 20  # passes over which lumpiness comes in, so that the plan does not set too early
_SURE, _LEVEL_ENOUGH, _RIVAL, _FAR_AHEAD = 0.97, 0.28, 4.0, 3.0

# A link's cost
_MEAN_PRICE = 2.1
_LUMPINESS, _OWN_VARIANCE, _BARRIER = 1.95, 0.03, 30.0
_BLUR = 0.32  # softens the choices of large users, which would otherwise swing
_STEP = 0.33  # of the shares towards their target

# The prices' step
_SLACK, _SLACK_SPREAD, _MARGIN = 1.7, 2.5, 0.25
_GAIN, _SATURATION, _SLACK_GIVE, _LEAST_GIVE = 4.5, 2.0, 7.5, 0.02

_PEAK_WEIGHT = 0.4  # in the estimate, of the highest expected load against the priced mean

# Offsets into `Plan.sums`.
_LOAD, _VARIANCE, _GIVE, _WEIGHT = range(0, 4 * LANES, LANES)


@inlined
def _write_rises(state: State, row: int) -> None:
    time, rise = state.time[row, state.cursor[row]], state.rise[row]
    for station in range(len(time)):
        rise[station] = max(state.load[row, station] + time[station] - state.cost[row], 0.0)


@inlined
def _charge(state: State, row: int, station: int) -> float:
    state.cost[row] = max(state.cost[row], state.load[row, station])
    return float(state.rise[row, station])


@inlined_fastmath
def _start_plan(state: State, plan: Plan, row: int) -> None:
    """Find the first prices."""
    for station in range(plan.time.shape[1]):
        plan.station[row, PRICE, station] = _MEAN_PRICE
        plan.station[row, VARIANCE, station] = FORBIDDEN
        plan.station[row, ROOM, station] = LONGEST
    for done in range(_FIRST_PASSES):
        _share_out(state, plan, row, _STEP if done else 1.0, _LUMPINESS * min(done / _RAMP, 1.0))
        _reprice(state, plan, row)


@inlined_fastmath
def _update_plan(state: State, plan: Plan, row: int) -> None:
    """Follow the last placement, for longer if the current user's choice is open and matters."""
    current = state.cursor[row]
    for _ in range(_MOST_PASSES):
        _share_out(state, plan, row, _STEP, _LUMPINESS)
        overshoot = _reprice(state, plan, row)
        surest, rivals = 0.0, 0
        for station in range(plan.time.shape[1]):
            surest = max(surest, plan.share[row, station, current])
            cost = plan.station[row, PRICE, station] * plan.time[row, station, current]
            rivals += cost < _RIVAL * _MEAN_PRICE * plan.best[row, current]
        if overshoot < 0 or (surest > _SURE and (overshoot < _LEVEL_ENOUGH or rivals < 2)):
            break
    for station in range(plan.time.shape[1]):
        plan.station[row, OWN_COST, station] = plan.cost[row, station, current]


@inlined_fastmath
def _share_out(state: State, plan: Plan, row: int, step: float, lumpiness: float) -> None:
    """Move the shares towards their target, and sum each station's load and its variance."""
    stations, table, sums = plan.time.shape[1], plan.station[row], plan.sums
    for station in range(stations):
        for offset in range(_LOAD, _WEIGHT, LANES):
            store(sums, (row, station, offset), 0)
    for user in range(state.cursor[row] // LANES * LANES, state.size[row], LANES):
        sharpness = 1 / (1 + _BLUR * load(plan.best, (row, user)))
        cheapest = splat(np.inf)
        for station in range(stations):
            link = (row, station, user)
            time, share = load(plan.time, link), load(plan.share, link)
            square = time * time
            others = table[VARIANCE, station] + square * (_OWN_VARIANCE - share * (1 - share))
            lump = (lumpiness - 2 * lumpiness * share) * square / most(others, 1e-3)
            barrier = _BARRIER * most(time - table[ROOM, station], 0)
            cost = sharpness * (table[PRICE, station] * time + lump + barrier)
            store(plan.cost, link, cost)
            cheapest = least(cheapest, cost)
        weights = splat(0)
        for station in range(stations):
            # (1 − x / 8)⁸ stands in for e⁻ˣ.
            weight = most(1 + (cheapest - load(plan.cost, (row, station, user))) * 0.125, 0)
            for _ in range(3):
                weight = weight * weight
            store(sums, (row, station, _WEIGHT), weight)
            weights = weights + weight
        scale = step / weights
        for station in range(stations):
            link = (row, station, user)
            share = load(plan.share, link) * (1 - step)
            share = share + load(sums, (row, station, _WEIGHT)) * scale
            share = share * at_most(1e-6, share)  # Subnormal numbers are slow.
            store(plan.share, link, share)
            time = load(plan.time, link)
            expected = share * time
            variance = expected * (time - expected)
            _add(plan, (row, station, _LOAD), expected)
            _add(plan, (row, station, _VARIANCE), variance)
            _add(plan, (row, station, _GIVE), variance * sharpness)


@inlined_fastmath
def _add(plan: Plan, index: tuple[int, int, int], lanes: object) -> None:
    store(plan.sums, index, load(plan.sums, index) + lanes)


@inlined_fastmath
def _reprice(state: State, plan: Plan, row: int) -> float:
    """One step of the prices.

    Returns how far the highest expected load is above the priced mean, or -1 if one station's
    load already decides the makespan.
    """
    stations, table, per_second = plan.time.shape[1], plan.station[row], 1 / plan.unit[row]
    level = says = priced_load = prices = used = peak = highest = runner_up = doubt = 0.0
    for station in range(stations):
        placed, price = state.load[row, station] * per_second, table[PRICE, station]
        expected = placed + total(load(plan.sums, (row, station, _LOAD)))
        variance = total(load(plan.sums, (row, station, _VARIANCE)))
        give = max(total(load(plan.sums, (row, station, _GIVE))), 0.0) * price
        slack = 1 / price
        table[EXPECTED, station], table[ROOM, station] = expected, -placed
        table[VARIANCE, station] = variance + (_SLACK_SPREAD * slack) ** 2
        table[GIVE, station] = give = give + _SLACK_GIVE * slack + _LEAST_GIVE
        peak, runner_up = max(peak, placed), max(runner_up, min(highest, expected))
        if expected > highest:
            highest, doubt = expected, variance
        if expected > 0:
            # A station's say in the level is how much load its price can move.
            level += price * give * (expected + _SLACK * slack)
            says += price * give
            priced_load += price * expected
            prices += price
            used += 1
    level, mean = level / says, priced_load / prices
    plan.estimate[row] = max(mean + _PEAK_WEIGHT * (highest - mean), peak)

    prices = 0.0
    for station in range(stations):
        price = table[PRICE, station]
        excess = table[EXPECTED, station] + _SLACK / price - level
        rest = table[GIVE, station] + _SATURATION * abs(excess)
        price *= (rest + _GAIN * max(excess, 0.0)) / (rest - _GAIN * min(excess, 0.0))
        table[PRICE, station] = price = min(max(price, 1e-3), 1e4)
        table[ROOM, station] += max(level - _MARGIN, peak)
        if table[EXPECTED, station] > 0:
            prices += price
    scale = _MEAN_PRICE * used / prices
    for station in range(stations):
        table[PRICE, station] *= scale
    decided = highest <= peak + 1e-3 or (highest > runner_up + _FAR_AHEAD and doubt < _FAR_AHEAD)
    return -1.0 if decided else highest - mean


@inlined_fastmath
def _relieved_load(state: State, plan: Plan, row: int, station: int, crowded: float) -> float:
    """How low a station's load of `crowded` gets if one waiting user makes way.

    The station that takes that user counts too, if it ends up the higher of the two.
    """
    current, table = state.cursor[row], plan.station[row]
    lowest = splat(crowded)
    for user in range((current + 1) // LANES * LANES, state.size[row], LANES):
        planned_here = at_most(0.5, load(plan.share, (row, station, user)))
        left = crowded - planned_here * load(plan.time, (row, station, user))
        for other in range(plan.time.shape[1]):
            if other != station:
                own_part = plan.share[row, other, current] * table[OWN_TIME, other]
                taken = (table[EXPECTED, other] - own_part) + load(plan.time, (row, other, user))
                lowest = least(lowest, most(left, taken))
    return float(smallest(lowest))


class Makespan(Objective):
    """Eq. (5). Its least value also gives the best max-min rate."""

    name, unit, column = "makespan", "s", "makespan"
    kernels = Kernels(_write_rises, _charge)
    planner = Planner(_start_plan, _update_plan, _relieved_load)

    def value(self, instance: Instance, assignment: Assignment) -> float:
        placed = np.flatnonzero(assignment >= 0)
        time = instance.service_time[assignment[placed], placed]
        return float(np.bincount(assignment[placed], time).max())

    def bound(self, instance: Instance) -> float:
        """Lemmas 1 and 2."""
        return max(average_load_bound(instance), longest_user_bound(instance))

    def scale(self, best_time: Floats, users: Ints, stations: Ints) -> Floats:
        scale: Floats = np.maximum(best_time.sum(axis=1) / stations, best_time.max(axis=1))
        return scale
