"""`hindsight`: each user plans its cells over the true signals to come. It shows a task's room."""

from typing import Annotated, Any

import numpy as np

from baselines.playing.episodes import BatchPolicy
from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import allocating_kernel, inlined
from femto_gym.envs.handover.sensors import HandoverSensors
from femto_gym.errors import InputError
from femto_gym.handover.channel import Channel
from femto_gym.handover.procedure import received
from femto_gym.handover.service import band_needed
from femto_gym.handover.settings import TICKS
from femto_gym.handover.state import CONNECTED, NEVER, NONE, Network, Procedure, episode
from femto_gym.settings import Count, Interval

_Weight = Annotated[float, Interval(ge=0, le=100)]


def hindsight(env: Any, *, periods: Count, band_cost: _Weight, crowd_cost: _Weight) -> BatchPolicy:
    """The cheapest way through each user's choices over so many `periods`, at the present loads.

    It does not use the episode's end.

    Args:
        band_cost: What the use of a whole band costs, as it interferes, in users without service.
        crowd_cost: The weight of what the other users of a cell would lose.
    """
    if env.action != "target":
        raise InputError("hindsight needs the action 'target'")
    sensors: HandoverSensors = env.sensors
    options = periods, float(band_cost), float(crowd_cost)

    def choose(_: Any, masks: Any) -> Any:
        actions = np.zeros(sensors.choices.shape[:2], np.int64)
        for row, choices in enumerate(sensors.choices):
            _plan(*sensors.truth(row), choices, options, actions[row])
        return actions

    return choose


@allocating_kernel
def _plan(
    batch: Network,
    row: int,
    channel: Channel,
    rules: Procedure,
    period: int,
    choices: Ints,
    options: tuple[int, float, float],
    actions: Ints,
) -> None:
    """Dynamic programming, in periods without service. Each user knows the earlier ones' moves."""
    network, (periods, band_cost, crowd_cost) = episode(batch, row), options
    demand, count = network.cells["demand"].copy(), network.cells["users"].copy()
    move, fail = (rules.handover_cost + rules.execution) / TICKS, rules.failure_cost / TICKS
    for index in range(len(choices)):
        user, cells = network.users[index], choices[index][choices[index] != NONE]
        if user.state != CONNECTED:
            continue
        ahead: Floats = np.zeros(len(cells))  # the least cost from here on, by the user's cell
        need, is_bad = np.zeros(len(cells)), np.zeros(len(cells), np.bool_)
        own_need = _link(network, channel, rules, period, index, cells[0])[0]
        demand[cells[0]] -= min(own_need, demand[cells[0]])
        count[cells[0]] = max(count[cells[0]] - 1, 0)
        for then in range(period + periods, period, -1):
            best = ahead.min() + move
            for place, cell in enumerate(cells):
                need[place], is_bad[place] = _link(network, channel, rules, then, index, cell)
                band = min(need[place], max(1 - demand[cell], 1 / (count[cell] + 1)))
                lost = count[cell] * (1 / max(demand[cell], 1) - 1 / max(demand[cell] + band, 1))
                ahead[place] = min(ahead[place], best + fail * is_bad[place])
                ahead[place] += 1 - band / need[place] + band_cost * band + crowd_cost * lost
                ahead[place] += is_bad[place] * rules.failure_cost / rules.t310
        for place in range(1, len(cells)):
            fails = is_bad[place] or user.t310_end != NEVER
            ahead[place] += move + fail * fails if network.cells[cells[place]].room > 0 else np.inf
        place = actions[index] = int(ahead.argmin())
        demand[cells[place]] += need[place] if need[place] < np.inf else 0.0
        count[cells[place]] += 1


@inlined
def _link(
    network: Network, channel: Channel, rules: Procedure, period: int, index: int, cell: int
) -> tuple[float, bool]:
    """At a period's start: the share of the band that a user needs, and whether T310 would run."""
    sample = min(period * TICKS // channel.stride, len(channel.power) - 1)
    signal, full, busy = received(network, channel, sample, index, cell)
    need = band_needed(channel, cell, signal / (1 + busy), network.users[index].demand_bps)
    return need, signal < rules.q_out * (1 + full)
