"""What a controller knows if its measurements have errors, or if the queues report only at times.

That is a second `Queues`, with the measured powers. Its clock stands at the last report. Files join
it as they are assigned, and none makes progress until the next report.
"""

import numpy as np

from femto_gym.compiled.jit import inlined, kernel
from femto_gym.traffic.queues import bits_left, next_arrival, run, serve
from femto_gym.traffic.state import Queues
from femto_gym.traffic.waiting import enqueue


@inlined
def _note_finishes(queues: Queues, known: Queues) -> None:
    for place in range(known.network.n_services):
        file = known.services[place].file
        known.files[file].finish = queues.files[file].finish
    for station in range(len(known.stations)):
        for index in range(known.stations[station].n_blocks):
            line = known.directory[station, index]
            for place in range(line.count):
                file = known.blocks[line.block, place].file
                known.files[file].finish = queues.files[file].finish


@kernel
def _report(queues: Queues, known: Queues) -> None:
    """Tell which files each station holds and sends, and their bits. Rates are as measured."""
    _note_finishes(queues, known)
    network, copy = queues.network, known.network
    copy.now, copy.present, copy.n_services = network.now, network.present, network.n_services
    copy.used_blocks = copy.free_block = 0
    for station in range(len(queues.stations)):
        known.stations[station] = queues.stations[station]
        own = known.stations[station]
        own.work, own.bits, own.n_blocks = 0.0, 0.0, 0
        for index in range(queues.stations[station].n_blocks):
            line = queues.directory[station, index]
            for place in range(line.count):
                entry = queues.blocks[line.block, place]
                known.files[entry.file].remaining = entry.bits
                enqueue(known, station, entry.file, entry.bits / known.files[entry.file].full_rate)
    for place in range(network.n_services):
        service = queues.services[place]
        known.files[service.file].remaining = bits_left(service, network.now)
        serve(known, place, service.file)
        known.services[place].began = service.began


@inlined
def run_and_report(queues: Queues, known: Queues, period: float) -> float:
    """`run` until the next arrival, with the last report that is due by then."""
    until, spent = next_arrival(queues), 0.0
    due = until - until % period if period > 0 and until < np.inf else until
    if period == 0 or due > known.network.now:
        spent = run(queues, due)
        _report(queues, known)
    return spent + run(queues, until)


def take_as_true(queues: Queues, known: Queues, row: int, now: float) -> None:
    """Make a row's true state the one that the controller knows, as if it were that of `now`."""
    for true, reported in zip(queues, known, strict=True):
        true[row] = reported[row]
    age = now - known.network["now"][row]
    queues.network["now"][row] = now
    for name in ("since", "began", "finish"):
        queues.services[name][row] += age
    for name in ("busy_since", "power_since"):
        queues.stations[name][row] += age


def copy_known(source: Queues, copy: Queues, n_files: int) -> None:
    """Copy the state of a batch of one, with its first files alone."""
    blocks, lines = source.network["used_blocks"][0], source.stations["n_blocks"].max()
    parts = {"files": n_files, "gain": n_files, "permitted": n_files, "blocks": blocks}
    parts["services"] = source.network["n_services"][0]
    for name, count in parts.items():
        getattr(copy, name)[:, :count] = getattr(source, name)[:, :count]
    copy.network[:], copy.stations[:] = source.network, source.stations
    copy.directory[:, :, :lines] = source.directory[:, :, :lines]
