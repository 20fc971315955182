"""The queues of one network, from event to event. There are no time slots.

Whatever steers them alternates two calls: `join` gives the next file to a station, and `run` lets
time pass. A file's rate changes only when a station of its band changes its power.
"""

from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.compiled.jit import inlined, inlined_as_source, kernel
from femto_gym.radio.interference import interference
from femto_gym.radio.rates import efficiency
from femto_gym.traffic.state import NONE, PS, SPT, SRPT, UNLISTED, Queues
from femto_gym.traffic.waiting import dequeue, enqueue


@inlined_as_source
def episode(queues: Queues, row: int) -> Queues:
    """One network of a batch. It shares the batch's memory."""
    return Queues(
        queues.network[row],
        queues.stations[row],
        queues.files[row],
        queues.services[row],
        queues.directory[row],
        queues.blocks[row],
        queues.law[0],
        queues.gain[row],
        queues.permitted[row],
    )


@inlined
def link_rate(queues: Queues, station: int, gain: float, disturbance: float) -> float:
    """A link's rate in bit/s, against a `disturbance` of noise and interference."""
    own = queues.stations[station]
    per_hz = gain if queues.network.rated else efficiency(queues.law, gain / disturbance)
    rate: float = min(own.bandwidth_hz * per_hz, own.backhaul_bps)
    return rate


@inlined
def interference_at(queues: Queues, file: int, station: int, everyone: bool) -> float:
    """The noise, and the other stations of the band: `everyone` at full power, or as now."""
    gain, bands, powers = queues.gain[file], queues.stations["carrier"], queues.stations["power"]
    full, present = interference(gain, range(len(gain)), station, bands, powers, 1.0)
    return full if everyone else present


@inlined
def full_rate(queues: Queues, file: int, station: int, power: float) -> float:
    """A link's rate at a share of full power, with all other stations at their full power."""
    disturbance = interference_at(queues, file, station, True)
    return link_rate(queues, station, queues.gain[file, station] * power, disturbance)


@inlined
def busy_time(station: Any, now: float) -> float:
    """The seconds so far in which a station has held a file."""
    time: float = station.busy_time + (now - station.busy_since) * (station.files > 0)
    return time


@inlined
def bits_left(service: Any, now: float) -> float:
    """What remains of a file in service."""
    bits: float = max(service.remaining - (now - service.since) * service.speed, 0.0)
    return bits


@inlined
def remaining_times(queues: Queues, station: int, out: Floats) -> int:
    """Write the times with all interfering of a station's files: in service, and then in turn.

    Returns how many of them `out` had room for.
    """
    count = 0
    for place in range(queues.network.n_services):
        service = queues.services[place]
        if service.station == station and count < len(out):
            bits = bits_left(service, queues.network.now)
            out[count], count = bits / service.full_rate, count + 1
    for index in range(queues.stations[station].n_blocks - 1, -1, -1):
        line = queues.directory[station, index]
        for place in range(line.count - 1, -1, -1):
            if count == len(out):
                return count
            out[count], count = queues.blocks[line.block, place].time, count + 1
    return count


@inlined
def _retime(queues: Queues, service: Any) -> None:
    """Go on at the speed that the service's rate now gives."""
    now, speed = queues.network.now, service.rate
    if queues.network.discipline == PS:
        speed /= queues.stations[service.station].files
    service.remaining = bits_left(service, now)
    service.since, service.speed, service.finish = now, speed, now + service.remaining / speed


@inlined
def _share_anew(queues: Queues, station: int) -> None:
    for place in range(queues.network.n_services):
        if queues.services[place].station == station:
            _retime(queues, queues.services[place])


@inlined
def _switch(queues: Queues, station: int, power: float) -> None:
    own, now = queues.stations[station], queues.network.now
    change = power - own.power
    own.saved += (1 - own.power) * (now - own.power_since) * (own.power > 0)
    own.power, own.power_since = power, now
    for place in range(queues.network.n_services):
        service = queues.services[place]
        if service.station == station or queues.stations[service.station].carrier != own.carrier:
            continue
        added = queues.gain[service.file, station] * change
        if -2 * added < service.interference:
            service.interference += added
        else:  # Subtracting would cancel the weaker stations' digits.
            service.interference = interference_at(queues, service.file, service.station, False)
        signal = queues.gain[service.file, service.station] * service.power
        service.rate = link_rate(queues, service.station, signal, service.interference)
        _retime(queues, service)


@kernel
def switch(queues: Queues, station: int, power: float) -> None:
    """Give a station another share of full power, and change the other files' rates to match.

    The two most frequent callers inline `_switch`, since a call costs about as much as its work.
    """
    _switch(queues, station, power)


@inlined
def _follow_power(queues: Queues, station: int) -> None:
    """Let a station that holds files send at the level of those in service."""
    own, power = queues.stations[station], 0.0
    if queues.network.discipline == PS:
        for place in range(queues.network.n_services):
            power += queues.services[place].power * (queues.services[place].station == station)
        power /= own.files
    else:
        power = queues.services[own.service].power
    if power != own.power:
        switch(queues, station, power)


@inlined
def note_started(queues: Queues, file: int) -> None:
    """Add a file to the chain of those that the next report must tell of."""
    network, record = queues.network, queues.files[file]
    if record.started_before == UNLISTED:
        record.started_before, network.last_started = network.last_started, file


@inlined
def serve(queues: Queues, place: int, file: int) -> None:
    """Start sending a file, as entry `place` of the services."""
    network, service, record = queues.network, queues.services[place], queues.files[file]
    service.file, service.station, service.remaining = file, record.station, record.remaining
    service.since = service.began = network.now
    service.speed, service.full_rate, service.power = 0.0, record.full_rate, record.power
    service.interference = interference_at(queues, file, record.station, False)
    signal = queues.gain[file, record.station] * record.power
    service.rate = link_rate(queues, record.station, signal, service.interference)
    queues.stations[record.station].service = place
    note_started(queues, file)
    _retime(queues, service)


@kernel
def join(queues: Queues, station: int, power: float) -> None:
    """Give the next file to a station now, to be sent at this share of full power."""
    network, own = queues.network, queues.stations[station]
    file, record = network.arrived, queues.files[network.arrived]
    record.station, record.remaining, record.finish = station, record.bits, np.nan
    record.power, record.full_rate = power, full_rate(queues, file, station, power)
    record.started_before = UNLISTED
    network.arrived += 1
    network.present += 1
    own.files += 1
    own.joined_bits += record.bits
    if own.files == 1:
        own.busy_since = network.now
        if own.power != power:
            _switch(queues, station, power)
        network.n_services += 1
        serve(queues, network.n_services - 1, file)
        return
    if network.discipline == PS:
        _share_anew(queues, station)
        network.n_services += 1
        serve(queues, network.n_services - 1, file)
        _follow_power(queues, station)
        return

    service, time = queues.services[own.service], record.bits / record.full_rate
    # Taking back a start of this very instant is the same as letting all its files join first.
    if network.discipline == SRPT or (network.discipline == SPT and service.began == network.now):
        left = bits_left(service, network.now)
        if time < left / service.full_rate:
            started, file, time = file, service.file, left / service.full_rate
            queues.files[file].remaining = left
            serve(queues, own.service, started)
            _follow_power(queues, station)
    enqueue(queues, station, file, time)


@inlined
def _finish(queues: Queues, place: int) -> None:
    network, service = queues.network, queues.services[place]
    station, own = service.station, queues.stations[service.station]
    queues.files[service.file].finish = network.now
    network.present -= 1
    own.files -= 1
    if own.n_blocks > 0:
        serve(queues, place, dequeue(queues, station))
        _follow_power(queues, station)
        return
    network.n_services -= 1
    queues.services[place] = queues.services[network.n_services]
    queues.stations[service.station].service = place
    if own.files > 0:
        _share_anew(queues, station)
        _follow_power(queues, station)
        return
    own.service = NONE
    own.busy_time += network.now - own.busy_since
    if own.power != 1.0 - network.idle_silent:
        _switch(queues, station, 1.0 - network.idle_silent)


@inlined
def run_inlined(queues: Queues, until: float) -> float:
    """`run` for a step's own loop. Passing all the arrays to a kernel would slow that."""
    network, spent = queues.network, 0.0
    while network.n_services > 0:
        first, finish = 0, queues.services[0].finish
        for place in range(1, network.n_services):
            if queues.services[place].finish < finish:
                first, finish = place, queues.services[place].finish
        if finish > until:
            break
        spent += network.present * (finish - network.now)
        network.now = finish
        _finish(queues, first)
    if until < np.inf:
        spent += network.present * (until - network.now)
        network.now = until
    return spent


@kernel
def run(queues: Queues, until: float) -> float:
    """Let time pass, and return the seconds that all files together spent in the system.

    With `until` infinite, the clock stops at the last finish.
    """
    return run_inlined(queues, until)


@inlined
def next_arrival(queues: Queues) -> float:
    """When the next file comes; infinite after the last."""
    network = queues.network
    time: float = np.inf
    if network.arrived < network.n_files:
        time = queues.files[network.arrived].arrival
    return time


@inlined
def copy_state(queues: Queues, spare: Queues) -> None:
    """Give a network of `spare_queues` the present state and the next file, to play ahead."""
    network, copy = queues.network, spare.network
    copy.now, copy.bandwidth_hz, copy.rated = network.now, network.bandwidth_hz, network.rated
    copy.n_files, copy.arrived, copy.present = network.n_files, network.arrived, network.present
    copy.used_blocks, copy.free_block, copy.n_services = 0, 0, network.n_services
    for place in range(network.n_services):
        spare.services[place] = queues.services[place]
        spare.files[queues.services[place].file] = queues.files[queues.services[place].file]
    for station in range(len(queues.stations)):
        spare.stations[station] = queues.stations[station]
        for index in range(queues.stations[station].n_blocks):
            line, block = queues.directory[station, index], copy.used_blocks
            spare.directory[station, index] = line
            spare.directory[station, index].block = block
            copy.used_blocks = copy.free_block = block + 1
            for place in range(line.count):
                entry = spare.blocks[block, place] = queues.blocks[line.block, place]
                spare.files[entry.file] = queues.files[entry.file]
    if network.arrived < network.n_files:
        spare.files[network.arrived] = queues.files[network.arrived]
