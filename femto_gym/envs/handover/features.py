"""Each user's choices, and the observation `local`. Both come from measurements and counters."""

import math
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats32, Ints
from femto_gym.compiled.fields import store_fields
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.handover.channel import Channel
from femto_gym.handover.service import band_needed
from femto_gym.handover.settings import TICKS
from femto_gym.handover.state import (
    ABSENT,
    CONNECTED,
    HISTORY,
    NEVER,
    NONE,
    Network,
    Procedure,
    episode,
)
from femto_gym.radio.interference import interference
from femto_gym.radio.link import NEPERS_PER_DB

NEIGHBOURS = 4  # that a user chooses from

_FAST = 35.0  # m/s
_EDGE_DB = 3.0


class UserFeatures(NamedTuple):
    """The start of a user's block under `action="target"`.

    Each feature lies from -1 to 1, and all are 0 for an absent user. "0.5 for 4" means that a value
    x appears as x / (x + 4).
    """

    connected: float  #: 1, or 0 while the user recovers or has no cell.
    speed: float  #: Its speed, divided by 35 m/s; 0 if the signals have no positions.
    variation: float  #: How much its cell's measurement changes per period, divided by 5 dB.
    t310: float  #: 0 if the timer T310 is not running. Else it rises from 0.5 to 1.
    unserved: float  #: The share of its demand that went unserved in the last period.
    stay_time: float  #: The time since it came to its cell; 0.5 for a second.


class ChoiceFeatures(NamedTuple):
    """These follow five times: for the user's own cell, and for its four strongest neighbours.

    Their names begin with `own_`, and with `neighbour_1_` to `neighbour_4_`. They are 0 where there
    is no such cell.

    Under a quota the block goes on with a `room` for each of the five: 0.5 for one place, and 1 for
    no limit. Each name of `user_data` adds `relative_data_NAME`, as in live traffic but over the
    present users. Under a utility the block ends with a `gain` for each of the five. That is what
    the user would gain from its `share` there, and 0.5 for the users' mean gain at their full
    demand.
    """

    #: The filtered lead over the user's own cell, divided by 15 dB. That cell has its SINR here.
    margin: float
    last_margin: float  #: The same from the last measurement alone.
    trend: float  #: The last measurement less the one before, divided by 10 dB.
    small_cell: float  #: 1 for a small cell.
    last_cell: float  #: 1 if going there would be a ping-pong.
    need: float  #: The share of that cell's band that would meet the demand; 0.5 for all of it.
    others_need: float  #: The same for that cell's other users together.
    others: float  #: How many those are; 0.5 for 4.
    share: float  #: The share of its demand that the user would get there, by these figures.


class CellFeatures(NamedTuple):
    """A cell's block under `action="a3"`. Under a quota it ends with `own_room`."""

    users: float  #: How many users the cell has; 0.5 for 4.
    small_cell: float  #: 1 for a small cell.
    load: float  #: The share of its band that was in use.
    need: float  #: The share of its band that would meet all its users' demand; 0.5 for all of it.
    unserved: float  #: Its users' mean `unserved`.
    speed: float  #: Their mean `speed`.
    variation: float  #: Their mean `variation`.
    at_edge: float  #: The share of them whose best neighbour is within 3 dB.
    t310: float  #: The share of them for whom T310 runs.
    neighbour_need: float  #: The mean `need` of their best neighbours.
    neighbour_small_cell: float  #: The share of those neighbours that are small cells.
    handovers: float  #: The recent handovers from this cell; 0.5 for 2 in 5 seconds.
    ping_pongs: float  #: The same for ping-pongs.
    failures: float  #: The same for failures.
    offset: float  #: The offset that it last chose, divided by 10 dB.
    time_to_trigger: float  #: The time that it last chose; 0.5 for 200 ms.


_OWN, _EACH = len(UserFeatures._fields), len(ChoiceFeatures._fields)
_CHOICES = ("own", *(f"neighbour_{place + 1}" for place in range(NEIGHBOURS)))

USER_FEATURES = UserFeatures._fields + tuple(
    f"{choice}_{name}" for choice in _CHOICES for name in ChoiceFeatures._fields
)
CELL_FEATURES = CellFeatures._fields
# Under a quota, a user's block goes on with these, and a cell's with the first.
ROOM_FEATURES = tuple(f"{choice}_room" for choice in _CHOICES)
# Under a utility, a user's block ends with what it would gain from the `share` of each choice.
GAIN_FEATURES = tuple(f"{choice}_gain" for choice in _CHOICES)
SHARES = [USER_FEATURES.index(f"{choice}_share") for choice in _CHOICES]


@inlined
def _against(value: float, half: float) -> float:
    """From 0 to 1, with 0.5 at `half`."""
    return 1 - half / (max(value, 0.0) + half)


@inlined
def _within(value: float, unit: float) -> float:
    """From -1 to 1. The difference of two unheard cells counts as 0."""
    return min(max(value / unit, -1.0), 1.0) if value == value else 0.0


@inlined
def _linear(decibels: float) -> float:
    return math.exp(np.float32(NEPERS_PER_DB * decibels))


@kernel
def offer(batch: Network, row: int, choices: Ints, mask: Bools) -> None:
    """Find each user's cell and its strongest neighbours, and which of them it may choose.

    Args:
        choices, mask: (users, 1 + NEIGHBOURS). NONE fills the places of cells that are not heard.
            At first, the choices must all be NONE.
    """
    network = episode(batch, row)
    for index in range(len(network.users)):
        user, levels, own = network.users[index], network.filtered[index], choices[index]
        weakest = np.float32(np.inf)  # No cell under all of the last choices is a new one.
        for place in range(len(own)):
            level = np.float32(-np.inf) if own[place] == NONE else levels[own[place]]
            weakest, own[place] = min(weakest, level - np.float32(0.01)), NONE
        for cell in range(0 if user.cell == NONE else len(levels)):
            if levels[cell] > weakest and cell != user.cell:
                place = NEIGHBOURS
                while place > 1 and (
                    own[place - 1] == NONE or levels[own[place - 1]] < levels[cell]
                ):
                    own[place], place = own[place - 1], place - 1
                own[place] = cell
                weakest = weakest if own[NEIGHBOURS] == NONE else levels[own[NEIGHBOURS]]
        own[0], lacks_logged = user.cell, user.logged != NONE and user.cell != NONE
        for place in range(len(own)):
            lacks_logged &= own[place] != user.logged
        if lacks_logged:  # A log may use any cell.
            own[NEIGHBOURS] = user.logged
        for place in range(len(own)):
            is_open = own[place] != NONE and network.cells[own[place]].room > 0
            mask[index, place] = place == 0 or (is_open and user.state == CONNECTED)


@inlined
def _describe_choices(
    network: Network,
    channel: Channel,
    rules: Procedure,
    period: int,
    index: int,
    cells: Ints,
    block: Any,
) -> None:
    """Only the user's choices count as its interferers. The others are weak."""
    user, levels = network.users[index], network.filtered[index]
    last = network.history[period % HISTORY, index]
    before = network.history[(period - 1) % HISTORY, index]
    power = block[-len(cells) :]  # The last of the features take its place.
    for place in range(len(cells)):
        heard = cells[place] != NONE
        power[place] = _linear(levels[cells[place]] - channel.noise_dbm) if heard else 0.0
    for place in range(len(cells)):
        cell = cells[place]
        if cell == NONE:
            store_fields(block, _OWN + place * _EACH, ChoiceFeatures(0, 0, 0, 0, 0, 0, 0, 0, 0))
            continue
        full, busy = interference(power, cells, cell, channel.band, network.load, 1.0)
        # A branch on a neighbour's SINR would be guessed wrongly half of the time.
        sinr = power[place] / busy
        need = band_needed(channel, cell, max(sinr, channel.least_sinr), user.demand_bps)
        need = need if sinr >= channel.least_sinr else math.inf
        others_need, others = network.cells[cell].demand, network.cells[cell].users
        margin, last_margin = levels[cell] - levels[user.cell], last[cell] - last[user.cell]
        if place == 0:
            others_need, others = max(others_need - min(need, 1e9), 0.0), max(others - 1, 0.0)
            margin = math.log(np.float32(power[0] / full)) / NEPERS_PER_DB
            last_margin = margin + last[cell] - levels[cell]
        stay = period * TICKS + rules.preparation + rules.execution - user.joined
        features = ChoiceFeatures(
            margin=_within(margin, 15.0),
            last_margin=_within(last_margin, 15.0),
            trend=_within(last[cell] - before[cell], 10.0),
            small_cell=1.0 - channel.is_macro[cell],
            last_cell=1.0 * ((cell == user.last_cell) & (stay < rules.ping_pong)),
            need=_against(need, 1.0),
            others_need=_against(others_need, 1.0),
            others=_against(others, 4.0),
            share=min(max(1 - others_need, 1 / (others + 1)) / need, 1.0),
        )
        store_fields(block, _OWN + place * _EACH, features)


@kernel
def describe_users(
    batch: Network,
    row: int,
    channel: Channel,
    rules: Procedure,
    period: int,
    choices: Ints,
    out: Floats32,
) -> None:
    """Write a block of `USER_FEATURES` for each user."""
    network = episode(batch, row)
    for index in range(len(network.users)):
        user, there = network.users[index], 1.0 * (network.users[index].state != ABSENT)
        left = (user.t310_end - period * TICKS) / rules.t310
        features = UserFeatures(
            connected=1.0 * (user.state == CONNECTED),
            speed=there * _within(channel.speed[period - channel.first, index], _FAST),
            variation=there * _within(user.variation, 5.0),
            t310=there * (0.0 if user.t310_end == NEVER else 1 - left / 2),
            unserved=there * user.unserved / TICKS,
            stay_time=there * _against(period * TICKS - user.joined, 5.0 * TICKS),
        )
        store_fields(out[index], 0, features)
        _describe_choices(network, channel, rules, period, index, choices[index], out[index])


@kernel
def describe_cells(
    batch: Network,
    row: int,
    channel: Channel,
    rules: Procedure,
    period: int,
    choices: Ints,
    out: Floats32,
) -> None:
    """Write a block of `CELL_FEATURES` for each cell."""
    network = episode(batch, row)
    for cell in range(len(network.cells)):
        count = unserved = speed = variation = at_edge = t310 = next_need = next_small = 0.0
        for index in range(len(network.users)):
            if choices[index, 0] != cell:
                continue
            user, levels, best = network.users[index], network.filtered[index], choices[index, 1]
            count, unserved = count + 1, unserved + user.unserved / TICKS
            speed += _within(channel.speed[period - channel.first, index], _FAST)
            variation += _within(user.variation, 5.0)
            t310 += user.t310_end != NEVER
            if best != NONE:
                at_edge += levels[best] > levels[cell] - _EDGE_DB
                next_need += _against(network.cells[best].demand, 1.0)
                next_small += not channel.is_macro[best]
        own, each = network.cells[cell], 1 / max(count, 1.0)
        features = CellFeatures(
            users=_against(count, 4.0),
            small_cell=1.0 - channel.is_macro[cell],
            load=own.load,
            need=_against(own.demand, 1.0),
            unserved=each * unserved,
            speed=each * speed,
            variation=each * variation,
            at_edge=each * at_edge,
            t310=each * t310,
            neighbour_need=each * next_need,
            neighbour_small_cell=each * next_small,
            handovers=_against(own.handovers, 2.0),
            ping_pongs=_against(own.ping_pongs, 2.0),
            failures=_against(own.failures, 2.0),
            offset=_within(own.offset_db, 10.0),
            time_to_trigger=_against(own.trigger_ticks, TICKS),
        )
        store_fields(out[cell], 0, features)
