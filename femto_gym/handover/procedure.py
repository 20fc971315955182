"""One measurement period of each user: link monitoring, A3, handovers, failures and recovery."""

from typing import Any

import numpy as np

from femto_gym.arrays import Ints
from femto_gym.compiled.jit import inlined, inlined_fastmath, kernel
from femto_gym.handover import events
from femto_gym.handover.channel import Channel
from femto_gym.handover.settings import TICKS
from femto_gym.handover.state import (
    ABSENT,
    BARRED,
    CONNECTED,
    EXECUTING,
    HISTORY,
    NEVER,
    NONE,
    PREPARING,
    RECOVERING,
    Network,
    Procedure,
    episode,
)
from femto_gym.radio.interference import interference

MOST_EVENTS = 2 * TICKS + 2  # of a user in a period

_KEPT = 0.96  # of a cell's running counts, after a period
_DOUBTFUL = 5  # periods after a log's change of cell, in which its old link may have been in use


@inlined
def filtered(earlier: float, measured: float, weight: float) -> float:
    """The filter's next value. A cell's first measurement is taken whole."""
    if earlier == -np.inf or measured == -np.inf:
        return measured
    return earlier + weight * (measured - earlier)


@kernel
def measure(network: Network, channel: Channel, weight: float, period: int) -> None:
    """Take the measurement at a period's start. That at time 0 only stands in for the first."""
    for index in range(len(network.users)):
        user, own = network.users[index], network.filtered[index]
        new = channel.measured[period - channel.first, index]
        if period > 1 and user.cell != NONE:
            move = abs(new[user.cell] - network.history[(period - 1) % HISTORY, index, user.cell])
            user.variation += 0.2 * ((move if move < 20 else 20.0) - user.variation)
            kept = network.history[period % HISTORY, index]
            for cell in range(len(own)):
                own[cell], kept[cell] = filtered(own[cell], new[cell], weight), new[cell]
            continue
        for cell in range(len(own)):
            own[cell] = new[cell]
        for place in range(HISTORY):
            for cell in range(len(own)):
                network.history[place, index, cell] = new[cell]


@inlined_fastmath
def received(
    network: Network, channel: Channel, sample: int, index: int, cell: int
) -> tuple[float, float, float]:
    """A cell's power at a user, and the other cells' on its band: in full, and by their loads."""
    power, no_noise = channel.power[sample, index], np.float32(0)
    full, busy = interference(power, range(len(power)), cell, channel.band, network.load, no_noise)
    return float(power[cell]), float(full), float(busy)


@kernel
def _strongest(network: Network, channel: Channel, index: int, tick: int, least_sinr: float) -> int:
    """The strongest cell that may serve a user and has room for it, or NONE.

    A user that a full cell has refused goes only to one that it hears, at `least_sinr` or more.
    """
    tick -= channel.first * TICKS
    sample, own = max(tick - 1, 0) // channel.stride, network.users[index].cell
    share, best, most, refused = tick / channel.stride - sample, NONE, -1.0, -1.0
    before, after = channel.power[sample, index], channel.power[sample + 1, index]
    for cell in range(len(before)):
        power = before[cell] * (1 - share) + after[cell] * share
        if power > most and channel.permitted[index, cell]:
            if cell == own or network.cells[cell].room > 0:
                best, most = cell, power
            else:
                refused = max(refused, power)
    if best == NONE or refused <= most:
        return best
    signal, others, _ = received(network, channel, sample + round(share), index, best)
    is_usable = network.filtered[index, best] > -np.inf and signal >= least_sinr * (1 + others)
    return best if is_usable else NONE


@kernel
def _enter(network: Network, index: int, state: int, until: int) -> None:
    """Every change of state ends the A3 timers."""
    user = network.users[index]
    user.state, user.until = state, until
    if user.due != NEVER:
        user.due = NEVER
        for cell in range(len(network.cells)):
            network.timers[index, cell] = NEVER


@inlined
def _join(network: Network, index: int, cell: int, last_cell: int, tick: int) -> None:
    user = network.users[index]
    user.cell, user.last_cell, user.joined, user.t310_end = cell, last_cell, tick, NEVER
    user.samples, user.short_sum, user.long_sum = 0, 0.0, 0.0
    _enter(network, index, BARRED if cell == NONE else CONNECTED, NEVER)


@kernel
def come_and_go(network: Network, channel: Channel, rules: Procedure, period: int) -> None:
    """Count each cell's room. A user that comes, or has no cell, takes the strongest with room.

    The cell that its log says served comes before the strongest.
    A user has a place at its cell, also while it recovers, and one at the target of its handover.
    """
    active = channel.active[period - channel.first]
    for own in network.cells:
        own.room = own.quota
    for index in range(len(network.users)):
        user = network.users[index]
        user.logged = channel.serving[period - channel.first, index]
        if user.logged != NONE and network.filtered[index, user.logged] == -np.inf:
            user.logged = NONE
        if not active[index] or user.state == ABSENT:
            user.cell = NONE
            _enter(network, index, ABSENT, NEVER)
        if user.cell != NONE:
            network.cells[user.cell].room -= 1
        if user.state == PREPARING or user.state == EXECUTING:
            network.cells[user.target].room -= 1
    for index in range(len(network.users)):
        if active[index] and network.users[index].cell == NONE:
            is_new = network.users[index].state == ABSENT
            least_sinr = 0.0 if is_new else rules.q_out
            cell = network.users[index].logged
            if cell == NONE or network.cells[cell].room <= 0:
                cell = _strongest(network, channel, index, period * TICKS, least_sinr)
            if cell != NONE:
                network.cells[cell].room -= 1
            if cell != NONE or is_new:
                _join(network, index, cell, NONE, period * TICKS)


@kernel
def _set_timers(network: Network, index: int, tick: int) -> None:
    user, levels, timers = network.users[index], network.filtered[index], network.timers[index]
    own, first = network.cells[user.cell], NEVER
    needed = levels[user.cell] + own.bias_db + own.offset_db
    for cell in range(len(levels)):
        if cell != user.cell and levels[cell] + network.cells[cell].bias_db > needed:
            timers[cell] = min(timers[cell], tick)
            first = min(first, timers[cell])
        else:
            timers[cell] = NEVER
    user.due = NEVER if first == NEVER else first + own.trigger_ticks


@kernel
def _best_timed(network: Network, index: int, began_by: int) -> int:
    """The best cell with room whose A3 timer began by that tick, or NONE."""
    best, most = NONE, -np.inf
    for cell in range(len(network.cells)):
        level = network.filtered[index, cell] + network.cells[cell].bias_db
        if (
            network.timers[index, cell] <= began_by
            and level > most
            and network.cells[cell].room > 0
        ):
            best, most = cell, level
    return best


@inlined
def _note(log: Ints, tick: int, index: int, kind: int, source: int, target: int) -> None:
    """The first row of `log` counts the others."""
    log[0, 0] += 1
    row = log[log[0, 0]]
    row[0], row[1], row[2], row[3], row[4] = tick, index, kind, source, target


@kernel
def _start(network: Network, rules: Procedure, log: Ints, index: int, cell: int, tick: int) -> None:
    """Take a place at the target, and begin to prepare. Without a place, the user stays."""
    if cell == NONE or network.cells[cell].room <= 0:
        return
    user = network.users[index]
    user.target = cell
    network.cells[cell].room -= 1
    _note(log, tick, index, events.START, user.cell, cell)
    _enter(network, index, PREPARING, tick + rules.preparation)


@kernel
def _fail(network: Network, rules: Procedure, log: Ints, index: int, tick: int) -> None:
    user = network.users[index]
    target = _best_timed(network, index, tick) if user.state == CONNECTED else user.target
    kind = events.LINK_FAILURE if target == NONE else events.HANDOVER_FAILURE
    _note(log, tick, index, kind, user.cell, target)
    user.charge, user.t310_end = user.charge + rules.failure_cost, NEVER
    network.cells[user.cell].failures += 1
    _enter(network, index, RECOVERING, tick + rules.recovery)


@kernel
def _end_state(
    network: Network, channel: Channel, rules: Procedure, log: Ints, index: int, tick: int
) -> None:
    """Preparation, execution or recovery has taken its time."""
    user = network.users[index]
    if user.state == RECOVERING:
        cell = _strongest(network, channel, index, tick, rules.q_out)
        if cell != NONE and cell != user.cell:
            network.cells[cell].room -= 1
        _note(log, tick, index, events.RECOVERY, user.cell, cell)
        _join(network, index, cell, NONE, tick)
    elif user.state == PREPARING and user.t310_end == NEVER:
        user.execution_sum = 0.0
        _enter(network, index, EXECUTING, tick + rules.execution)
    elif user.state == PREPARING or user.execution_sum < rules.q_out * rules.execution:
        _fail(network, rules, log, index, tick)
    else:
        back = user.target == user.last_cell and tick - user.joined < rules.ping_pong
        kind = events.PING_PONG if back else events.HANDOVER
        _note(log, tick, index, kind, user.cell, user.target)
        user.charge += rules.handover_cost
        network.cells[user.cell].handovers += 1
        network.cells[user.cell].ping_pongs += back
        _join(network, index, user.target, user.cell, tick)


@inlined
def _monitor(user: Any, window: Any, rules: Procedure, sinr: float, tick: int) -> None:
    """T310 starts on the mean SINR of 200 ms, and stops on that of 100 ms."""
    count, half, place = user.samples, TICKS // 2, tick % TICKS
    user.long_sum += sinr - (window[place] if count >= TICKS else 0.0)
    user.short_sum += sinr - (window[place - half] if count >= half else 0.0)
    window[place], user.samples = sinr, count + 1
    if user.short_sum > rules.q_in * min(count + 1, half):
        user.t310_end = NEVER
    elif user.t310_end == NEVER and user.long_sum < rules.q_out * min(count + 1, TICKS):
        user.t310_end = tick + rules.t310


@kernel
def _lift(network: Network, channel: Channel, index: int, sample: int) -> float:
    """What a user's monitored SINRs are multiplied by in the period that begins with a sample.

    The link that its log used has held, also up to a change, whose exact time no log shows. If the
    model has such a link under 0 dB, the network was quieter than the model, so all links gain.
    """
    lift, period = 1.0, sample * channel.stride // TICKS
    for cell in channel.serving[max(period - _DOUBTFUL, 0) : period + 1, index]:
        for each in range(sample, sample + TICKS // channel.stride + 1 if cell != NONE else 0):
            signal, others, _ = received(network, channel, each, index, cell)
            lift = max(lift, (1 + others) / signal) if signal > 0 else lift
    return lift


@inlined
def _play_user(
    network: Network, channel: Channel, rules: Procedure, log: Ints, index: int, first: int
) -> None:
    user = network.users[index]
    linked, sample, passed = NONE, (first - channel.first * TICKS) // channel.stride, 0
    before = after = (0.0, 0.0, 0.0)
    lift = 1.0 if user.logged == NONE else _lift(network, channel, index, sample)
    for tick in range(first + 1, min(first + TICKS, channel.n_ticks) + 1):
        if user.due < tick:
            began_by = tick - 1 - network.cells[user.cell].trigger_ticks
            _start(network, rules, log, index, _best_timed(network, index, began_by), tick - 1)
        if passed == channel.stride:
            sample, passed, linked = sample + 1, 0, NONE
        passed, cell = passed + 1, user.target if user.state == EXECUTING else user.cell
        if cell != linked:
            linked, before = cell, received(network, channel, sample, index, cell)
            after = received(network, channel, sample + 1, index, cell)
        late = passed / channel.stride
        signal = before[0] * (1 - late) + after[0] * late
        sinr = lift * signal / (1 + before[1] * (1 - late) + after[1] * late)
        if user.state <= PREPARING:
            busy = before[2] * (1 - late) + after[2] * late
            network.server[tick - first - 1, index] = cell
            network.data_sinr[tick - first - 1, index] = signal / (1 + busy)
            _monitor(user, network.window[index], rules, sinr, tick)
            if tick == user.t310_end:
                _fail(network, rules, log, index, tick)
        else:
            user.execution_sum += sinr
        if tick == user.until:
            _end_state(network, channel, rules, log, index, tick)


@kernel
def play_period(
    batch: Network,
    row: int,
    channel: Channel,
    rules: Procedure,
    period: int,
    targets: Ints,
    log: Ints,
) -> None:
    """Play a period of one episode.

    Args:
        targets: (users,): the cell that each starts towards, or NONE. If it is empty, A3 runs.
        log: Gets the events.
    """
    network, first = episode(batch, row), period * TICKS
    log[0, 0] = 0
    for own in network.cells:
        own.handovers, own.failures = _KEPT * own.handovers, _KEPT * own.failures
        own.ping_pongs *= _KEPT
    for index in range(len(network.users)):
        user = network.users[index]
        user.charge = 0.0
        for tick in range(TICKS):
            network.server[tick, index] = NONE
        if user.state == CONNECTED:
            if len(targets) == 0 and period > 0:
                _set_timers(network, index, first)
            elif len(targets):
                _start(network, rules, log, index, targets[index], first)
    for index in range(len(network.users)):
        if network.users[index].cell != NONE:
            _play_user(network, channel, rules, log, index, first)


@kernel
def begin_period(batch: Network, row: int, channel: Channel, rules: Procedure, period: int) -> None:
    """Measure, and let users come and go."""
    network = episode(batch, row)
    measure(network, channel, rules.weight, period)
    come_and_go(network, channel, rules, period)
