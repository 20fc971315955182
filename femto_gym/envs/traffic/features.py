"""The `local` observation: a block of features per station. docs/traffic.md defines each.

Each is a count or a ratio x, shown as log₂(1 + x). Times are in `unit`s: that of a mean file on a
mean best link, as measured so far. So they mean the same on any network and at any file size.
"""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats32
from femto_gym.compiled.fields import store_fields
from femto_gym.compiled.jit import kernel, part, vector_part
from femto_gym.envs.traffic.counters import (
    Counters,
    activity,
    count_arrival,
    measure_queues,
    rate_lost,
)
from femto_gym.envs.traffic.step import strongest
from femto_gym.traffic.queues import bits_left, episode, full_rate, link_rate
from femto_gym.traffic.state import FCFS, PS, SRPT, Queues, Records
from femto_gym.traffic.waiting import no_longer_than

LARGEST = 16.0  # of any feature


class LinkFeatures(NamedTuple):
    """The current file at a station. All are 0 where the mask is."""

    candidate: float
    weakness: float
    time: float
    time_now: float
    time_soon: float
    time_usual: float
    wait: float
    latency: float
    delay: float
    harm: float
    wake_harm: float
    lasting_harm: float
    rival_backlog: float


class StationFeatures(NamedTuple):
    """A station, whatever the file."""

    macro: float
    busy: float
    files: float
    backlog: float
    residual: float
    utilisation: float
    recent_utilisation: float
    mean_files: float
    demand: float
    coverage: float
    intake: float
    exposure: float


class NetworkFeatures(NamedTuple):
    """The same in every block."""

    size: float
    size_spread: float
    crowd: float
    experience: float
    idle_silent: float
    unordered: float
    interrupts: float


LOCAL_FEATURES = LinkFeatures._fields + StationFeatures._fields + NetworkFeatures._fields
_STATION = len(LinkFeatures._fields)
_NETWORK = _STATION + len(StationFeatures._fields)


@part
def _queue_around(queues: Queues, own: Any, station: int, time: float) -> tuple[float, float]:
    """The work that a file of `time` would wait for, and the wait that it would add to others."""
    discipline, files = queues.network.discipline, queues.stations[station].files
    if discipline == FCFS or files == 0:
        return own.backlog, 0.0
    if discipline == PS:
        shared = 0.0
        for place in range(queues.network.n_services):
            service = queues.services[place]
            if service.station == station:
                bits = bits_left(service, queues.network.now)
                shared += min(bits / queues.files[service.file].full_rate, time)
        return shared, shared
    shorter, work = no_longer_than(queues.files, queues.stations[station], time)
    if discipline == SRPT and time < own.in_service:
        return work, (files - shorter) * time
    return work + own.in_service, (files - 1 - shorter) * time


@part
def _harm(queues: Queues, counters: Records, station: int, span: float) -> tuple[float, float]:
    """The files elsewhere, each times the share of its station's rate that this station takes.

    The second sum counts each for as long as both stations have work, if this one has `span`.
    """
    network, own = queues.network, queues.stations[station]
    harm = lasting = 0.0
    for place in range(network.n_services if network.idle_silent else 0):
        service = queues.services[place]
        other, added = queues.stations[service.station], queues.gain[service.file, station]
        if service.station == station or other.carrier != own.carrier:
            continue
        without = max(service.interference - added * own.transmitting, 1.0)
        lost = rate_lost(network, queues.gain[service.file, service.station], without, added)
        lost *= 1 if network.discipline == PS else other.files
        harm += lost
        lasting += lost * min(counters[service.station].backlog, span)
    return harm, lasting


@part
def _link(
    queues: Queues, counters: Records, station: int, best: int, horizon: float, per_unit: float
) -> LinkFeatures:
    """`horizon` is the file's best time: a rival with less work than that will soon be silent."""
    network, file = queues.network, queues.network.arrived
    gain, bits, carrier = (
        queues.gain[file],
        queues.files[file].bits,
        queues.stations[station].carrier,
    )
    everyone = now = soon = usual = 1.0  # the interference, with the noise
    rivals, per_horizon = 0.0, 1 / horizon
    for index in range(len(counters)):
        other = queues.stations[index]
        heard = gain[index] * ((index != station) & (other.carrier == carrier))
        active, backlog = activity(queues, counters, index), counters[index].backlog
        everyone += heard
        now += heard * other.transmitting
        soon += heard * (active + (1 - active) * min(backlog * per_horizon, 1.0))
        usual += heard * active
        rivals += heard * backlog
    time = bits / link_rate(network, gain[station], everyone)
    time_soon = bits / link_rate(network, gain[station], soon)
    own = counters[station]
    wait, delay = _queue_around(queues, own, station, time)
    speed = own.residual / own.in_service if own.in_service > 0 else 1.0
    harm, lasting = _harm(queues, counters, station, own.backlog * speed + time_soon)
    return LinkFeatures(
        candidate=1.0,
        weakness=gain[best] / gain[station] - 1,
        time=time * per_unit,
        time_now=bits / link_rate(network, gain[station], now) * per_unit,
        time_soon=time_soon * per_unit,
        time_usual=bits / link_rate(network, gain[station], usual) * per_unit,
        wait=wait * per_unit,
        latency=(wait * speed + time_soon) * per_unit,
        delay=delay * per_unit,
        harm=harm,
        wake_harm=harm * (not queues.stations[station].transmitting),
        lasting_harm=lasting * per_unit,
        rival_backlog=rivals / everyone * per_unit,
    )


@part
def _describe(queues: Queues, overall: Any, counters: Records, mask: Bools, out: Floats32) -> None:
    network, file, n_stations = queues.network, queues.network.arrived, len(counters)
    best, bits = strongest(queues, file), queues.files[file].bits
    best_rate = full_rate(queues, file, best)
    measure_queues(queues, counters)
    count_arrival(queues, overall, counters, mask, best, best_rate)
    per_unit = overall.rate / overall.bits
    arrivals = 1 / max(overall.gap * per_unit, 1e-6)  # in one unit
    shared = NetworkFeatures(
        size=bits / overall.bits,
        size_spread=max(overall.bits_squared / overall.bits**2 - 1, 0.0),
        crowd=network.present / n_stations,
        experience=min(file / (50 * n_stations), 1.0),
        idle_silent=1.0 * network.idle_silent,
        unordered=1.0 * (network.discipline == FCFS),
        interrupts=1.0 * (network.discipline == SRPT or network.discipline == PS),
    )
    for station in range(n_stations):
        own, block = counters[station], out[station]
        if mask[station]:
            link = _link(queues, counters, station, best, bits / best_rate, per_unit)
            store_fields(block, 0, link)
        else:
            for index in range(_STATION):
                block[index] = 0.0
        features = StationFeatures(
            macro=1.0 * queues.stations[station].is_macro,
            busy=1.0 * (queues.stations[station].files > 0),
            files=1.0 * queues.stations[station].files,
            backlog=own.backlog * per_unit,
            residual=own.residual * per_unit,
            utilisation=own.utilisation,
            recent_utilisation=own.recent_utilisation,
            mean_files=own.mean_files,
            demand=own.demand * arrivals,
            coverage=own.coverage * arrivals,
            intake=own.intake * arrivals,
            exposure=own.exposure * arrivals,
        )
        store_fields(block, _STATION, features)
        store_fields(block, _NETWORK, shared)


@vector_part
def _compress(values: Floats32) -> None:
    """log₂(1 + x) to seven digits, in a form that compiles to vector instructions."""
    for index in range(len(values)):
        value = min(max(values[index], np.float32(0)) + np.float32(1), np.float32(2**LARGEST))
        bits = np.float32(value).view(np.int32)
        exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)  # 0x3F3504F3 is √½
        mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
        ratio = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
        square = ratio * ratio
        series = np.float32(2.8853913) + square * (
            np.float32(0.9614706) + square * np.float32(0.5989739)
        )
        values[index] = np.float32(exponent) + ratio * series


@kernel
def describe(
    batch: Queues,
    counters: Counters,
    mask: Bools,
    out: Floats32,
    flat: Floats32,
    first: int,
    end: int,
) -> None:
    """Count each episode's current file, and write its features.

    Args:
        out, flat: The same memory, as (B, M, features) and as (B, M · features).
    """
    for row in range(first, end):
        queues, values = episode(batch, row), flat[row]
        if queues.network.arrived == queues.network.n_files:
            for index in range(len(values)):
                values[index] = 0.0
            continue
        _describe(queues, counters.overall[row], counters.stations[row], mask[row], out[row])
        _compress(values)
