"""How much of its demand each user gets, tick by tick, and what load that gives each cell."""

import math
from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.handover.channel import Channel
from femto_gym.handover.procedure import received
from femto_gym.handover.settings import TICKS
from femto_gym.handover.state import ABSENT, NONE, Network, episode
from femto_gym.radio.rates import efficiency

_SETTLING = 10  # rounds of loads and interference, before the first period

# The rows of the scratch array, which has a column for each cell. The first two have one for each
# user.
_NEED, _WAITING, _DEMAND, _COUNT, _LEVEL, _FREE, _SHORT, _LACK, _SLOPE, SCRATCH_ROWS = range(10)


@inlined
def band_needed(channel: Channel, cell: Any, sinr: float, demand_bps: float) -> float:
    """The share of a cell's band that meets a user's demand. It is inf if the link is too weak."""
    if sinr < channel.least_sinr:
        return math.inf
    per_hz = min(efficiency(channel.law, sinr), channel.backhaul[cell])
    return float(demand_bps / channel.bandwidth_hz[cell] / per_hz)


@kernel
def _share_out(network: Network, tick: int, channel: Channel, scratch: Floats) -> None:
    """Find each cell's level, which is the most band that a user gets, and what each then lacks.

    Users get equal shares, and what one does not need goes to the others.
    """
    # An unsigned index spares the check for a negative one.
    server, need, waiting = network.server[tick], scratch[_NEED], scratch[_WAITING]
    demand, count, level = scratch[_DEMAND], scratch[_COUNT], scratch[_LEVEL]
    free, short = scratch[_FREE], scratch[_SHORT]
    for cell in range(len(network.cells)):
        demand[cell] = count[cell] = 0.0
    for index in range(len(server)):
        user, own, needed = network.users[index], np.uint64(server[index]), math.inf
        if server[index] != NONE:
            needed = band_needed(channel, own, network.data_sinr[tick, index], user.demand_bps)
        if needed < math.inf:
            demand[own] += needed
            count[own] += 1
        else:
            user.unserved += user.state != ABSENT
            user.all_interrupted += user.state != ABSENT and server[index] == NONE
        need[index] = needed
    for cell in range(len(network.cells)):
        free[cell], short[cell] = 1.0, count[cell]
        level[cell] = 1 / count[cell] if demand[cell] > 1 else math.inf
    left, before = 0, -1
    for index in range(len(server)):
        if need[index] < math.inf and demand[np.uint64(server[index])] > 1:
            waiting[left], left = index, left + 1
    while left != before:
        before, left = left, 0
        for place in range(before):
            who = np.uint64(np.int64(waiting[place]))
            own = np.uint64(server[who])
            if need[who] > level[own]:
                waiting[left], left = waiting[place], left + 1
            elif short[own] > 1:
                free[own], short[own] = free[own] - need[who], short[own] - 1
                level[own] = free[own] / short[own]
    for place in range(left):
        who = np.uint64(np.int64(waiting[place]))
        network.users[who].unserved += 1 - level[np.uint64(server[who])] / need[who]


@kernel
def _add_harm(network: Network, tick: int, scratch: Floats) -> None:
    """Estimate what the others of its cell would gain from each user's band."""
    server, need, level = network.server[tick], scratch[_NEED], scratch[_LEVEL]
    lack, slope, short = scratch[_LACK], scratch[_SLOPE], scratch[_SHORT]
    for cell in range(len(network.cells)):
        lack[cell] = slope[cell] = 0.0
    for user in range(len(server)):
        if need[user] < math.inf and need[user] > level[server[user]]:
            lack[server[user]] += 1 - level[server[user]] / need[user]
            slope[server[user]] += 1 / need[user]
    for user in range(len(server)):
        cell = server[user]
        if need[user] < math.inf and lack[cell] > 0:
            band, lacks = min(need[user], level[cell]), need[user] > level[cell]
            gain = band * (slope[cell] - lacks / need[user]) / max(short[cell] - lacks, 1)
            network.users[user].harm += min(gain, lack[cell] - (1 - band / need[user]))


@kernel
def serve_period(
    batch: Network,
    row: int,
    channel: Channel,
    period: int,
    with_harm: bool,
    scratch: Floats,
) -> None:
    """Serve the period that `play_period` has played. Its loads give the next its interference."""
    network, ticks = episode(batch, row), min(TICKS, channel.n_ticks - period * TICKS)
    for own in network.cells:
        own.load = own.demand = own.users = 0.0
    for user in network.users:
        user.unserved = user.harm = 0.0
    for tick in range(ticks):
        _share_out(network, tick, channel, scratch)
        for cell in range(len(network.cells)):
            own = network.cells[cell]
            own.load += min(scratch[_DEMAND, cell], 1.0)
            own.demand += scratch[_DEMAND, cell]
            own.users += scratch[_COUNT, cell]
        if with_harm:
            _add_harm(network, tick, scratch)
    for user in network.users:
        user.all_unserved += user.unserved
        user.all_ticks += ticks * (user.state != ABSENT)
    for cell in range(len(network.cells)):
        own = network.cells[cell]
        own.load, own.demand, own.users = own.load / ticks, own.demand / ticks, own.users / ticks
        network.load[cell] = own.load


@kernel
def settle_loads(batch: Network, row: int, channel: Channel) -> None:
    """Give the cells the loads that the first sample leads to, starting from none."""
    network = episode(batch, row)
    for _round in range(_SETTLING):
        for own in network.cells:
            own.demand = own.users = 0.0
        for index in range(len(network.users)):
            user = network.users[index]
            if user.cell == NONE:
                continue
            signal, _, busy = received(network, channel, 0, index, user.cell)
            need = band_needed(channel, user.cell, signal / (1 + busy), user.demand_bps)
            if need < math.inf:
                network.cells[user.cell].demand += need
                network.cells[user.cell].users += 1
        for cell in range(len(network.cells)):
            network.load[cell] = network.cells[cell].load = min(network.cells[cell].demand, 1.0)
