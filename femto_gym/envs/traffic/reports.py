"""What a controller knows if its measurements have errors, or if the queues report only at times.

That is a second `Queues`, with the measured powers. Its clock stands at the last report. Files join
it as they are assigned, and none makes progress until the next report.
"""

import numpy as np

from femto_gym.compiled.jit import inlined, kernel
from femto_gym.traffic.queues import bits_left, next_arrival, note_started, run, serve
from femto_gym.traffic.state import NONE, UNLISTED, Queues
from femto_gym.traffic.waiting import enqueue, withdraw


@inlined
def _is_waiting(queues: Queues, file: int) -> bool:
    record = queues.files[file]
    own = queues.stations[record.station]
    if own.n_blocks == 0 or not np.isnan(record.finish):
        return False
    return bool(queues.services[own.service].file != file)


@inlined
def _report_file(queues: Queues, known: Queues, file: int) -> None:
    true, record = queues.files[file], known.files[file]
    withdraw(known, record.station, file, record.remaining / record.full_rate)
    record.finish, record.remaining = true.finish, true.remaining
    if _is_waiting(queues, file):
        enqueue(known, record.station, file, record.remaining / record.full_rate)


@kernel
def _report(queues: Queues, known: Queues) -> None:
    """Tell which files each station holds and sends, and their bits. Rates are as measured.

    A file that has only waited since the last report, in truth and as known, is right already.
    So the work does not grow with the queues.
    """
    network, copy = queues.network, known.network
    for place in range(copy.n_services):
        note_started(queues, known.services[place].file)
    while network.last_started != NONE:
        file, record = network.last_started, queues.files[network.last_started]
        network.last_started, record.started_before = record.started_before, UNLISTED
        _report_file(queues, known, file)
    copy.now, copy.present, copy.n_services = network.now, network.present, network.n_services
    for station in range(len(queues.stations)):
        own = known.stations[station]
        waiting = own.work, own.bits, own.n_blocks
        known.stations[station] = queues.stations[station]
        own.work, own.bits, own.n_blocks = waiting
    for place in range(network.n_services):
        service = queues.services[place]
        note_started(queues, service.file)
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
        true[row : row + 1] = reported[row : row + 1]  # All rows share the law.
    age = now - known.network["now"][row]
    queues.network["now"][row] = now
    for name in ("since", "began", "finish"):
        queues.services[name][row] += age
    for name in ("busy_since", "power_since"):
        queues.stations[name][row] += age
