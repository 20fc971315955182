"""The procedure under fixed A3 settings, without an environment."""

from typing import Any

import numpy as np

from femto_gym.arrays import Ints
from femto_gym.compiled.jit import entry_point
from femto_gym.errors import check_count, check_kind
from femto_gym.handover.channel import Channel, channel_of
from femto_gym.handover.events import Event, Events, events_of
from femto_gym.handover.procedure import MOST_EVENTS, begin_period, play_period
from femto_gym.handover.settings import A3, Handover, ticks_of
from femto_gym.handover.signals import Signals
from femto_gym.handover.state import NEVER, Network, new_network, procedure_of

NO_TARGETS = np.empty(0, np.int64)  # A3 decides.


def simulate(
    signals: Signals, rule: A3 | None = None, handover: Handover | None = None, *, seed: int = 0
) -> Events:
    """The events of all users under one A3 rule, by default `A3()`.

    Args:
        handover: The filter, the measurement error and the timers. The signals give the rest.
        seed: For the measurement errors, unless the signals have their own.
    """
    rule, handover = A3() if rule is None else rule, Handover() if handover is None else handover
    check_kind("signals", signals, Signals)
    check_kind("rule", rule, A3)
    check_kind("handover", handover, Handover)
    check_count("seed", seed, least=0)
    size, rules = (signals.n_stations, signals.n_users), procedure_of(handover)
    channel = channel_of(signals, handover.error_db(signals.is_exact), seed, *size)
    network, log, found = new_network(1, *size), new_log(signals.n_users), list[Ints]()
    begin(network, 0, signals, channel, handover)
    network.cells["offset_db"] = rule.offset_db
    network.cells["trigger_ticks"] = ticks_of(rule.time_to_trigger)
    network.cells["bias_db"] = rule.small_cell_db * ~channel.is_macro
    fixed: Any = network, 0, channel, rules
    play: Any = entry_point(play_period, *fixed, 0, NO_TARGETS, log)
    measure: Any = entry_point(begin_period, *fixed, 0)
    for period in range(len(channel.measured) - 1):
        play(*fixed, period, NO_TARGETS, log)
        measure(*fixed, period + 1)
        found.append(logged(log))
    return events_of(found)


def recorded_handovers(signals: Signals) -> Events:
    """The changes of the cell that a log says served. None is counted across a user's absence."""
    found = Events()
    for user, cells in enumerate(() if signals.serving is None else signals.serving.T):
        there = signals.active[:, user]
        known, visit = np.flatnonzero((cells >= 0) & there), np.cumsum(~there)
        changes = (np.diff(cells[known]) != 0) & (np.diff(visit[known]) == 0)
        for before, after in zip(known[:-1][changes], known[1:][changes], strict=True):
            time = round(float(after - 0.5) * signals.tick, 2)
            found.append(Event(time, user, "handover", int(cells[before]), int(cells[after])))
    return Events(sorted(found))


def new_log(users: int) -> Ints:
    """Room for the events of a period."""
    return np.zeros((1 + MOST_EVENTS * users, len(Event._fields)), np.int64)


def logged(log: Ints) -> Ints:
    """A copy of the events that a period has written there."""
    return log[1 : 1 + log[0, 0]].copy()


def begin(
    network: Network, row: int, signals: Signals, channel: Channel, handover: Handover
) -> None:
    """Put each user of a row on its strongest cell that has room."""
    demands = handover.with_demands(signals.user_data, signals.n_users)["demand_bps"]
    network.users[row] = network.cells[row] = network.load[row] = 0
    network.users["demand_bps"][row, : signals.n_users] = demands
    network.cells["quota"][row], rules = np.inf, procedure_of(handover)
    if signals.quota is not None:
        network.cells["quota"][row, : signals.n_stations] = signals.quota
    entry_point(begin_period, network, row, channel, rules, 0)(network, row, channel, rules, 0)
    network.users[row]["t310_end"] = NEVER
