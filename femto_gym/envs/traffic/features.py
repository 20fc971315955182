"""The `local` observation: a block of features per station. docs/traffic.md defines each.

Each is a count or a ratio x, shown as log₂(1 + x). The unit of time is that of a mean file on a
mean strongest link, as measured so far. So they mean the same on any network and at any file size.
"""

from typing import Any, NamedTuple

from femto_gym.arrays import Bools, Floats32
from femto_gym.compiled.jit import kernel, part
from femto_gym.compiled.lanes import (
    LANES,
    at_most,
    least,
    load,
    log2,
    most,
    splat,
    store,
    store_columns,
    total,
)
from femto_gym.envs.traffic import counters as rows
from femto_gym.envs.traffic.counters import (
    Counters,
    count_arrival,
    count_file,
    efficiency,
    gains,
    measure_queues,
    rate_lost,
    rivals_of,
)
from femto_gym.envs.traffic.step import strongest
from femto_gym.traffic.queues import bits_left, episode, full_rate
from femto_gym.traffic.state import FCFS, PS, SRPT, Queues
from femto_gym.traffic.waiting import no_longer_than

LARGEST = 16.0  # of any feature


class Features(NamedTuple):
    """Each field is the lanes of eight stations."""

    # The current file at the station. These are 0 where the mask is.
    candidate: Any
    weakness: Any
    time: Any
    time_now: Any
    time_soon: Any
    time_usual: Any
    wait: Any
    latency: Any
    delay: Any
    harm: Any
    wake_harm: Any
    lasting_harm: Any
    rival_backlog: Any
    # The station.
    macro: Any
    busy: Any
    files: Any
    backlog: Any
    residual: Any
    utilisation: Any
    recent_utilisation: Any
    mean_files: Any
    demand: Any
    coverage: Any
    intake: Any
    exposure: Any
    # The same in every block.
    size: Any
    size_spread: Any
    crowd: Any
    experience: Any
    idle_silent: Any
    by_arrival: Any
    interrupts: Any


LOCAL_FEATURES = Features._fields


@part
def _queue_around(queues: Queues, station: int, time: float) -> tuple[float, float]:
    """The work that a file of `time` would wait for, and the wait that it would add to others."""
    network, own = queues.network, queues.stations[station]
    if own.files == 0:
        return 0.0, 0.0
    if network.discipline == PS:
        shared = 0.0
        for place in range(network.n_services):
            service = queues.services[place]
            if service.station == station:
                shared += min(bits_left(service, network.now) / service.full_rate, time)
        return shared, shared
    service = queues.services[own.service]
    sending = bits_left(service, network.now) / service.full_rate
    if network.discipline == FCFS:
        return own.work + sending, 0.0
    ahead, work = no_longer_than(queues, station, time)
    if network.discipline == SRPT and time < sending:
        return work, (own.files - ahead) * time
    return work + sending, (own.files - 1 - ahead) * time


@part
def _interference(queues: Queues, table: Floats32, first: int, horizon: float) -> tuple[Any, ...]:
    """What the current file would meet at each station, with the noise.

    With all rivals; with those that transmit; with those that will for `horizon`, and the others
    as usual; and with all as usual. Last, the rivals' backlogs, each times its interference.
    """
    everyone = now = soon = usual = splat(1)
    backlogs, per_horizon = splat(0), 1 / horizon
    for station in range(len(queues.stations)):
        heard = queues.gain[queues.network.arrived, station] * rivals_of(table, first, station)
        active, backlog = table[rows.ACTIVITY, station], table[rows.BACKLOG, station]
        everyone = everyone + heard
        now = now + heard * table[rows.TRANSMITTING, station]
        soon = soon + heard * (active + (1 - active) * min(backlog * per_horizon, 1.0))
        usual = usual + heard * active
        backlogs = backlogs + heard * backlog
    return everyone, now, soon, usual, backlogs


@part
def _harm(queues: Queues, table: Floats32, first: int, span: Any) -> tuple[Any, Any]:
    """The files elsewhere, each times the share of its station's rate that a station takes.

    The second sum counts each for as long as both stations have work, if this one has `span`.
    """
    network, transmitting = queues.network, load(table, (rows.TRANSMITTING, first))
    harm = lasting = splat(0)
    for place in range(network.n_services if network.idle_silent else 0):
        service = queues.services[place]
        added = gains(queues, service.file, first) * rivals_of(table, first, service.station)
        gain = queues.gain[service.file, service.station]
        lost = rate_lost(queues, gain, service.interference - added * transmitting, added)
        lost = lost * (1.0 if network.discipline == PS else table[rows.FILES, service.station])
        harm = harm + lost
        lasting = lasting + lost * least(span, table[rows.BACKLOG, service.station])
    return harm, lasting


@part
def _write(
    queues: Queues, overall: Any, table: Floats32, first: int, best: int, out: Floats32
) -> None:
    network, file, n_stations = queues.network, queues.network.arrived, len(out)
    candidate, gain = load(table, (rows.CANDIDATE, first)), gains(queues, file, first)
    time, wait = load(table, (rows.TIME, first)) * candidate, load(table, (rows.WAIT, first))
    backlog, residual = load(table, (rows.BACKLOG, first)), load(table, (rows.RESIDUAL, first))
    speed = residual / most(load(table, (rows.IN_SERVICE, first)), 1e-30)
    time_now = time_soon = time_usual = rival_backlog = harm = lasting = splat(0)
    if total(candidate) > 0:
        everyone, now, soon, usual, backlogs = _interference(
            queues, table, first, table[rows.TIME, best]
        )
        bits = time * efficiency(queues, gain / everyone)
        time_now = bits / efficiency(queues, gain / now)
        time_soon = bits / efficiency(queues, gain / soon)
        time_usual = bits / efficiency(queues, gain / usual)
        rival_backlog = backlogs / everyone
        harm, lasting = _harm(queues, table, first, backlog * speed + time_soon)
    arrivals = 1 / max(overall.gap * overall.rate / overall.bits, 1e-6)  # in one unit of time
    features = Features(
        candidate=candidate,
        weakness=candidate * (queues.gain[file, best] / most(gain, 1e-30) - 1),
        time=time,
        time_now=time_now,
        time_soon=time_soon,
        time_usual=time_usual,
        wait=candidate * wait,
        latency=candidate * wait * speed + time_soon,
        delay=candidate * load(table, (rows.DELAY, first)),
        harm=candidate * harm,
        wake_harm=candidate * harm * (1 - load(table, (rows.TRANSMITTING, first))),
        lasting_harm=candidate * lasting,
        rival_backlog=candidate * rival_backlog,
        macro=load(table, (rows.MACRO, first)),
        busy=at_most(1, load(table, (rows.FILES, first))),
        files=load(table, (rows.FILES, first)),
        backlog=backlog,
        residual=residual,
        utilisation=load(table, (rows.UTILISATION, first)),
        recent_utilisation=load(table, (rows.RECENT_UTILISATION, first)),
        mean_files=load(table, (rows.MEAN_FILES, first)),
        demand=load(table, (rows.DEMAND, first)) * arrivals,
        coverage=load(table, (rows.COVERAGE, first)) * arrivals,
        intake=load(table, (rows.INTAKE, first)) * arrivals,
        exposure=load(table, (rows.EXPOSURE, first)) * arrivals,
        size=splat(queues.files[file].bits / overall.bits),
        size_spread=splat(overall.bits_squared / overall.bits**2 - 1),
        crowd=splat(network.present / n_stations),
        experience=splat(min(file / (rows.LONG_MEMORY * n_stations), 1.0)),
        idle_silent=splat(network.idle_silent),
        by_arrival=splat(network.discipline == FCFS),
        interrupts=splat((network.discipline == SRPT) | (network.discipline == PS)),
    )
    store_columns(out, first, features)


@part
def _describe(queues: Queues, overall: Any, table: Floats32, mask: Bools, out: Floats32) -> None:
    file = queues.network.arrived
    best, bits = strongest(queues, file), queues.files[file].bits
    best_rate = full_rate(queues, file, best)
    count_file(queues, overall, best_rate)
    per_unit = overall.rate / overall.bits
    measure_queues(queues, table, mask, per_unit)
    count_arrival(queues, table, best)
    for station in range(len(mask)):
        if mask[station]:
            time = bits / (best_rate if station == best else full_rate(queues, file, station))
            wait, delay = _queue_around(queues, station, time)
            table[rows.TIME, station] = min(time * per_unit, 1e30)
            table[rows.WAIT, station] = min(wait * per_unit, 1e30)
            table[rows.DELAY, station] = min(delay * per_unit, 1e30)
    for first in range(0, len(mask), LANES):
        _write(queues, overall, table, first, best, out)


@kernel
def describe(
    batch: Queues, counters: Counters, mask: Bools, out: Floats32, first: int, end: int
) -> None:
    """Count each episode's current file, and write its features. After the last, all are 0."""
    for row in range(first, end):
        queues = episode(batch, row)
        running = queues.network.arrived < queues.network.n_files
        if running:
            _describe(queues, counters.overall[row], counters.table[row], mask[row], out[row])
        highest = 2**LARGEST if running else 1.0
        for station in range(out.shape[1]):
            for feature in range(0, len(LOCAL_FEATURES), LANES):
                value = most(load(out, (row, station, feature)), 0)  # NaN becomes 0 too.
                store(out, (row, station, feature), log2(least(1 + value, highest)))
