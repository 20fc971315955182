"""The arrays that the queue kernels work on. B counts episodes, M stations and N files.

Times count from an episode's first arrival, so that a recorded clock's size costs no precision.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from femto_gym.arrays import Bools, Floats, record_type
from femto_gym.errors import InputError
from femto_gym.radio import Radio, RateTable, Shannon
from femto_gym.radio.link import NEPERS_PER_DB, PER_STATION
from femto_gym.traffic.model import DISCIPLINES, FULL_POWER, Traffic
from femto_gym.traffic.trace import Trace

Records = NDArray[Any]

SPT, SRPT, FCFS, PS = map(DISCIPLINES.index, ("spt", "srpt", "fcfs", "ps"))
NONE = -1  # in place of an index
UNLISTED = -2  # in place of a link, for a file that is not in the chain of started files
BLOCK = 32  # waiting files


NETWORK = record_type(
    now="f8",
    bandwidth_hz="f8",  # that of the widest band
    n_files="i8",
    arrived="i8",  # files that have joined a queue
    present="i8",  # of those, the unfinished ones
    used_blocks="i8",
    free_block="i8",  # the first of a chain of emptied blocks, which ends at `used_blocks`
    n_services="i8",
    last_started="i8",  # the head of a chain of the files in service at any time since a report
    discipline="i8",
    idle_silent="?",  # whether a station stops interfering once it holds no file
    rated="?",  # whether gains are bit/s/Hz, and not powers
)
STATION = record_type(
    busy_time="f8",  # of the busy periods that have ended
    busy_since="f8",
    files="i8",  # waiting or in service
    work="f8",  # the waiting files' times
    bits="f8",  # and their bits
    joined_bits="f8",  # of all files that it has got
    n_blocks="i8",  # in its directory
    service="i8",  # where in `services` its file is; not kept under `ps`
    power="f8",  # with which it interferes now, as a share of its full power
    power_since="f8",
    saved="f8",  # the seconds of full power that lower levels have saved until then
    bandwidth_hz="f8",
    backhaul_bps="f8",
    carrier="i4",
    is_macro="?",
)
FILE = record_type(
    arrival="f8",
    bits="f8",
    finish="f8",  # NaN until then
    full_rate="f8",  # at its station and level, with all other stations at full power
    remaining="f8",  # bits, while it waits
    power="f8",  # its level, as a share of full power
    station="i8",
    started_before="i8",  # the next file in the chain from `last_started`
)
ENTRY = record_type(
    time="f8",  # `bits` over the file's full rate
    bits="f8",  # what remains of a waiting file
    file="i8",
)
LINE = record_type(
    time="f8",  # of the block's first entry, which it serves last
    file="i8",
    work="f8",  # the sum of its times
    bits="f8",
    count="i4",
    block="i4",
)
SERVICE = record_type(
    finish="f8",  # if nothing changes
    remaining="f8",  # bits at the time `since`
    since="f8",
    began="f8",
    speed="f8",  # bit/s: `rate`, or under `ps` its share of it
    rate="f8",
    full_rate="f8",  # as in its file's record, which is further away in memory
    interference="f8",  # with the noise, in units of the noise
    power="f8",  # as in its file's record
    file="i8",
    station="i8",
)


class Queues(NamedTuple):
    """A batch of networks. Inside the kernels, `episode` strips the first axis."""

    network: Any  # (B,) of NETWORK
    stations: Records  # (B, M) of STATION
    files: Records  # (B, N) of FILE
    services: Records  # (B, M) of SERVICE, or (B, N) under `ps`: the files being sent
    directory: Records  # (B, M, blocks) of LINE
    blocks: Records  # (B, blocks, BLOCK) of ENTRY
    law: Floats  # (1, ...): the `RateLaw` of all
    gain: Floats  # (B, N, M): received power over the noise of its station's band
    permitted: Bools  # (B, N, M)


def rate_of(traffic: Traffic, radio: Radio) -> Shannon | RateTable:
    """The law by which files are sent, in live traffic and under cell control."""
    radio.check_plain("live traffic and cell control")
    if isinstance(radio.rate, Shannon | RateTable):
        traffic.refuse_with(["the radio's rate (--rate)"])
        return radio.rate
    return Shannon(max_efficiency=traffic.max_efficiency)


def new_queues(traffic: Traffic, radio: Radio, count: int, n_stations: int, n_files: int) -> Queues:
    """Networks with no file to come."""
    network = np.zeros(count, NETWORK)
    network["discipline"] = DISCIPLINES.index(traffic.discipline)
    network["idle_silent"] = traffic.interference == "busy"
    blocks = 2 * n_files // BLOCK  # All but each station's last are at least half full.
    return Queues(
        network,
        np.zeros((count, n_stations), STATION),
        np.zeros((count, n_files), FILE),
        np.zeros((count, n_files if traffic.discipline == "ps" else n_stations), SERVICE),
        np.zeros((count, n_stations, blocks + 1), LINE),
        np.zeros((count, blocks + n_stations, BLOCK), ENTRY),
        rate_of(traffic, radio).law[None].copy(),
        np.zeros((count, n_files, n_stations)),
        np.zeros((count, n_files, n_stations), bool),
    )


def lengthened(queues: Queues, traffic: Traffic, radio: Radio, n_files: int) -> Queues:
    """The same networks, with room for more files."""
    larger = new_queues(traffic, radio, len(queues.stations), queues.stations.shape[1], n_files)
    for new, old in zip(larger, queues, strict=True):
        new[tuple(map(slice, old.shape))] = old
    return larger


def spare_queues(queues: Queues) -> Queues:
    """Networks with the same links and a state of their own."""
    *state, gain, permitted = queues
    return Queues._make([*map(np.copy, state), gain, permitted])


def for_known_rates(radio: Radio) -> Radio:
    """A radio without what cannot apply to links that are known only by their speed."""
    return replace(radio, rate=None, bandwidth_hz=np.max(radio.bandwidth_hz))


def load_trace(queues: Queues, row: int, trace: Trace, radio: Radio) -> None:
    """Empty a network's queues, and give it these files to come."""
    network, stations = queues.network[row], queues.stations[row]
    network["now"] = network["arrived"] = network["present"] = 0
    network["used_blocks"] = network["free_block"] = network["n_services"] = 0
    network["n_files"], network["rated"] = trace.n_files, trace.rate is not None
    if trace.rate is None:
        radio.check_stations(trace.carrier, trace.n_stations)
    elif radio != for_known_rates(radio):
        raise InputError(
            "these links have rates and no received powers, so the radio's rate and a "
            "bandwidth_hz per station do not apply"
        )
    for name in PER_STATION:
        stations[name] = radio.per_station(name, trace.n_stations)
    network["bandwidth_hz"], network["last_started"] = max(stations["bandwidth_hz"]), NONE
    stations["busy_time"] = stations["files"] = stations["work"] = stations["n_blocks"] = 0
    stations["bits"] = stations["joined_bits"] = stations["saved"] = stations["power_since"] = 0
    stations["service"] = NONE
    stations["is_macro"], stations["power"] = trace.is_macro, not network["idle_silent"]
    labels = trace.carrier if trace.rate is None else np.arange(trace.n_stations)
    stations["carrier"] = radio.bands(labels, trace.n_stations)
    load_files(queues, row, trace, radio, slice(trace.n_files), trace.arrival_time[0])


def load_files(
    queues: Queues, row: int, trace: Trace, radio: Radio, some: slice, first_time: float
) -> None:
    """Take some files that are still to come from a trace. The clock starts at `first_time`."""
    files = queues.files[row, some]
    files["arrival"], files["bits"] = trace.arrival_time[some] - first_time, trace.bits[some]
    queues.permitted[row, some] = trace.permitted.T[some]
    write_gains(trace, radio, some, queues.gain[row, some])


def write_gains(trace: Trace, radio: Radio, some: slice, out: Floats) -> None:
    """(files, stations): some of a trace's links, as `Queues.gain` holds them."""
    if trace.rate is not None:
        np.divide(trace.rate.T[some], radio.bandwidth_hz, out=out)
        return
    assert trace.rx_power_dbm is not None
    np.subtract(trace.rx_power_dbm.T[some], radio.noise_dbm, out=out)
    out *= NEPERS_PER_DB
    np.exp(out, out=out)


def check_powers(has_powers: bool, traffic: Traffic) -> None:
    """Refuse what needs received powers, on links that are known only by their speed."""
    lacking = "these links have service times or rates and no received powers, so"
    if not has_powers and traffic.interference == "busy":
        raise InputError(
            f"{lacking} nothing says how stations slow each other; "
            "use interference='always' (--interference always)"
        )
    if not has_powers and (traffic.power_db != FULL_POWER or traffic.measurement_error_db):
        raise InputError(f"{lacking} power_db and measurement_error_db do not apply")
