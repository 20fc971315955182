"""What a controller has measured so far: the queues now, and running means over past arrivals.

A table has a row per quantity and a column per station, so that kernels take eight at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Floats32, record_type
from femto_gym.compiled.jit import inlined
from femto_gym.compiled.lanes import LANES, at_most, least, load, load_doubles, most, store, total
from femto_gym.radio.rates import lane_efficiencies
from femto_gym.traffic.queues import bits_left, busy_time
from femto_gym.traffic.state import NONE, Queues

# How many arrivals for each station the running means remember.
LONG_MEMORY, _SHORT_MEMORY = 50, 3

_STRONGEST = 1e30  # Sums of such gains stay within float32.

# BACKHAUL is the efficiency at which a link is as fast as its station's backhaul.
INDEX, CARRIER, MACRO, BACKHAUL, CANDIDATE, POWER, FILES = range(7)
# BACKLOG is a station's work with all stations interfering, and RESIDUAL what remains of its files
# in service at their present rates. DRAIN adds the waiting bits at PACE, its time per bit so far.
BACKLOG, RESIDUAL, DRAIN, PACE = range(7, 11)
# Running means over the arrivals.
UTILISATION, RECENT_UTILISATION, MEAN_FILES, DEMAND, COVERAGE, INTAKE, MEAN_POWER = range(11, 18)
# Rows for `features`. SENT is the waiting files' likely progress since the last report.
TIME, AHEAD, WAIT, BEHIND, SENT, _ROWS = range(18, 24)

OVERALL = record_type(
    gap="f8",  # between arrivals
    bits="f8",
    bits_squared="f8",
    rate="f8",  # of each file's strongest link, with all stations interfering
)


class Counters(NamedTuple):
    """B counts episodes, M stations and L power levels."""

    overall: Any  # (B,) of OVERALL: running means over the whole network
    table: Floats32  # (B, rows, M in whole lanes)
    # (B, L, M + 1, M in whole lanes): the loss of rate to each station at each level. A row is for
    # one station's recent files, and the last for all files.
    losses: Floats32
    pairs: Floats32  # (B, M, 3, LANES): scratch
    block: Floats32  # (B, features · LANES): scratch


def new_counters(count: int, n_stations: int, n_levels: int, n_features: int) -> Counters:
    """Counters that have seen nothing."""
    padded = -(-n_stations // LANES) * LANES
    table = np.zeros((count, _ROWS, padded), np.float32)
    pairs = np.zeros((count, n_stations, 3, LANES), np.float32)
    losses = np.zeros((count, n_levels, n_stations + 1, padded), np.float32)
    block = np.zeros((count, n_features * LANES), np.float32)
    return Counters(np.zeros(count, OVERALL), table, losses, pairs, block)


@inlined
def gains(queues: Queues, file: int, first: int) -> Any:
    """What a file's user receives from the stations from `first` on, over the noise."""
    return least(load_doubles(queues.gain[file], first), _STRONGEST)


@inlined
def _equal(lanes: Any, number: float) -> Any:
    return at_most(lanes, number) * at_most(number, lanes)


@inlined
def rivals_of(table: Floats32, first: int, station: int) -> Any:
    """1 for the stations from `first` on that share this station's band, and 0 for itself."""
    shared = _equal(load(table, (CARRIER, first)), table[CARRIER, station])
    return shared - _equal(load(table, (INDEX, first)), station)


@inlined
def interference_from(queues: Queues, table: Floats32, first: int, station: int) -> Any:
    """What a station at full power adds for the current file, at the stations from `first` on."""
    return queues.gain[queues.network.arrived, station] * rivals_of(table, first, station)


@inlined
def efficiency(queues: Queues, sinr: Any, backhaul: Any) -> Any:
    """The efficiencies of eight links in bit/s/Hz. None is 0, so they may be divided by."""
    return most(least(lane_efficiencies(queues.law, sinr), backhaul), 1e-9)


@inlined
def rate_lost(queues: Queues, gain: float, backhaul: float, interference: Any, added: Any) -> Any:
    """The share of a link's rate that `added` interference takes."""
    gain, without = min(gain, _STRONGEST), most(interference, 1)
    slowed = efficiency(queues, gain / (without + added), backhaul)
    return 1 - slowed / efficiency(queues, gain / without, backhaul)


@inlined
def count_file(queues: Queues, overall: Any, best_rate: float) -> None:
    """Take the current file into the means over the network."""
    file, n_stations = queues.network.arrived, len(queues.stations)
    bits, share = queues.files[file].bits, 1 / (file + 1)
    # Before there is a gap to measure, the guess is a network at half its capacity.
    gap = 2 * bits / (best_rate * n_stations)
    if file > 0:
        gap = queues.files[file].arrival - queues.files[file - 1].arrival
    overall.gap += max(share, 1 / (LONG_MEMORY * n_stations)) * (gap - overall.gap)
    overall.bits += share * (bits - overall.bits)
    overall.bits_squared += share * (bits * bits - overall.bits_squared)
    overall.rate += share * (best_rate - overall.rate)


@inlined
def measure_queues(queues: Queues, overall: Any, table: Floats32, mask: Bools) -> None:
    """Write the rows of the present state. Times are in units, and sizes in mean files."""
    network, per_unit, per_file = queues.network, overall.rate / overall.bits, 1 / overall.bits
    if network.arrived == 0:
        for station in range(table.shape[1]):
            table[INDEX, station], table[CARRIER, station] = station, NONE
        for station in range(len(mask)):
            own = queues.stations[station]
            table[CARRIER, station], table[MACRO, station] = own.carrier, own.is_macro
            table[BACKHAUL, station] = own.backhaul_bps / own.bandwidth_hz
    for station in range(len(mask)):
        own = queues.stations[station]
        table[CANDIDATE, station], table[FILES, station] = mask[station], own.files
        table[POWER, station], table[BACKLOG, station] = own.power, own.work * per_unit
        table[RESIDUAL, station], table[DRAIN, station] = 0.0, 0.0
    for place in range(network.n_services):
        service = queues.services[place]
        left = bits_left(service, network.now)
        table[BACKLOG, service.station] += left * per_unit / service.full_rate
        table[RESIDUAL, service.station] += left * per_unit / service.rate
        table[DRAIN, service.station] += left * per_file  # until the next loop has used it
    for station in range(len(mask)):
        own = queues.stations[station]
        busy = busy_time(own, network.now)
        sent = max((own.joined_bits - own.bits) * per_file - table[DRAIN, station], 0.0)
        table[PACE, station] = pace = (busy * per_unit + 1) / (sent + 1)  # 1, before any is sent
        table[DRAIN, station] = table[RESIDUAL, station] + own.bits * per_file * pace


@inlined
def allow_for_age(queues: Queues, overall: Any, table: Floats32) -> None:
    """Take the time since the last report off the estimates of what a station has left."""
    network, now = queues.network, queues.files[queues.network.arrived].arrival
    for first in range(0, len(queues.stations), LANES):
        store(table, (SENT, first), 0.0)
    for place in range(network.n_services if now > network.now else 0):
        service = queues.services[place]
        began = max(network.now, queues.files[service.file].arrival)
        passed = (now - began) * overall.rate / overall.bits
        table[SENT, service.station] = max(table[SENT, service.station], passed)
    for station in range(len(queues.stations) if now > network.now else 0):
        passed, residual = table[SENT, station], table[RESIDUAL, station]
        table[DRAIN, station] = max(table[DRAIN, station] - passed, 0.0)
        table[RESIDUAL, station] = max(residual - passed, 0.0)
        table[SENT, station] = max(passed - residual, 0.0)


@inlined
def _follow(table: Floats32, row: int, first: int, weight: float, value: Any) -> None:
    mean = load(table, (row, first))
    store(table, (row, first), mean + weight * (value - mean))


@inlined
def count_arrival(
    queues: Queues, table: Floats32, losses: Floats32, levels: Floats, best: int
) -> None:
    """Take into the stations' means where the last file went, and what the current one finds."""
    file, n_stations, candidates = queues.network.arrived, len(queues.stations), 0.0
    slow = 1 / min(file + 1, LONG_MEMORY * n_stations)
    quick = 1 / min(file + 1, _SHORT_MEMORY * n_stations)
    if file > 0:
        _count_choice(queues, table, losses, levels, file - 1, slow)
    for first in range(0, n_stations, LANES):
        candidates += total(load(table, (CANDIDATE, first)))
    for first in range(0, n_stations, LANES):
        files = load(table, (FILES, first))
        _follow(table, UTILISATION, first, slow, least(files, 1))
        _follow(table, RECENT_UTILISATION, first, quick, least(files, 1))
        _follow(table, MEAN_FILES, first, slow, files)
        _follow(table, DEMAND, first, slow, _equal(load(table, (INDEX, first)), best))
        _follow(table, COVERAGE, first, slow, load(table, (CANDIDATE, first)) / candidates)
        _follow(table, MEAN_POWER, first, slow, load(table, (POWER, first)))


@inlined
def _count_choice(
    queues: Queues, table: Floats32, losses: Floats32, levels: Floats, file: int, weight: float
) -> None:
    chosen, usual = queues.files[file].station, 1.0
    signal = queues.gain[file, chosen] * queues.files[file].power
    for first in range(0, len(queues.stations), LANES):
        heard = gains(queues, file, first) * rivals_of(table, first, chosen)
        usual += total(heard * load(table, (MEAN_POWER, first)))
    for first in range(0, len(queues.stations), LANES):
        heard = gains(queues, file, first) * rivals_of(table, first, chosen)
        without = usual - heard * load(table, (MEAN_POWER, first))
        for level in range(len(levels)):
            added, own = heard * levels[level], losses[level]
            lost = rate_lost(queues, signal, table[BACKHAUL, chosen], without, added)
            _follow(own, chosen, first, 1 / max(table[FILES, chosen] - 1, 1), lost)
            _follow(own, len(own) - 1, first, weight, lost * (queues.network.idle_silent * 1.0))
        _follow(table, INTAKE, first, weight, _equal(load(table, (INDEX, first)), chosen))
