"""The observation: each cell's counters. It shows nothing of the files to come."""

import math
from typing import Any, NamedTuple

from femto_gym.compiled.fields import store_fields
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.envs.control.state import Cells
from femto_gym.traffic.control import ASLEEP, MOST_OFFSET_DB
from femto_gym.traffic.state import Queues, Records

HALF_FILES = 10.0  # a second and cell, at which those features are 0.5

_KEPT = 0.8  # of a usual value, from one period to the next


class Features(NamedTuple):
    """One cell's block in cell control. Each feature lies from -1 to 1.

    "0.5 for 10" means that a value x appears as x / (x + 10). A usual value is a running mean, in
    which each period counts 0.8 times as much as the next. A file's second cell is the next best
    after the one that served it. A cell's neighbours are weighted by how often each was the second
    cell of its files.
    """

    small_cell: float  #: 1 for a small cell.
    started: float  #: 0 at midnight, when nothing has been counted, and 1 afterwards.
    asleep: float  #: 1 if the cell was told to sleep.
    waking: float  #: 1 if it was told to wake, and takes no files yet.
    offset: float  #: Its offset over 30 dB.
    utilisation: float  #: The share of the last period in which it held a file.
    files: float  #: Its arrivals a second in the last period; 0.5 for 10.
    throughput: float  #: The throughput of its finished files; 0.5 for 1 bit/s/Hz.
    queue: float  #: Its files at the end of the period; 0.5 for 5.
    mean_queue: float  #: Its mean number of files in the period; 0.5 for 2.
    uncovered: float  #: The uncovered files a second that hear it best; 0.5 for 1.
    usual_utilisation: float  #: Its usual utilisation while awake.
    usual_share: float  #: Its usual number of files while awake; 0.5 for that of a mean cell.
    usual_efficiency: float  #: Its usual throughput while busy; 0.5 for 3 bit/s/Hz.
    reports: float  #: The files that it has had so far; 0.5 for 50.
    noise: float  #: Those files' mean of the noise over its signal; 0.5 for 0.2.
    next_noise: float  #: The same for each file's second cell; 0.5 for 1.
    overlap: float  #: The second cell's mean share of both signals; 0.5 for 0.2.
    neighbour_utilisation: float  #: Its neighbours' mean `utilisation`.
    neighbour_usual_utilisation: float  #: Their usual utilisation.
    neighbour_offset: float  #: Their mean `offset`.
    neighbour_asleep: float  #: The share of them that sleep.
    network_files: float  #: The network's arrivals a second and cell; 0.5 for 10.
    time: float  #: The share of the day that has passed.
    time_sin: float  #: The sine of that time's angle on a 24-hour clock.
    time_cos: float  #: Its cosine.
    energy_weight: float  #: What staying awake costs; 0.5 if that equals half a waiting file.
    wake_time: float  #: The time that it takes to wake; 0.5 for one period.


CELL_FEATURES = Features._fields


@inlined
def _against(value: float, half: float) -> float:
    """From 0 to 1, with 0.5 at `half`."""
    return value / (value + half) if value > 0 else 0.0


@inlined
def _remember(day: Any, cells: Records, network_files: float) -> None:
    """A sleeping cell keeps what it knew when it was last awake."""
    for cell in cells:
        utilisation = cell.busy / day.period
        cell.usual_utilisation = _KEPT * cell.usual_utilisation + (1 - _KEPT) * utilisation
        if cell.bias > 0:
            cell.awake_periods = _KEPT * cell.awake_periods + 1
            cell.awake_utilisation = _KEPT * cell.awake_utilisation + utilisation
            cell.awake_files = _KEPT * cell.awake_files + cell.files
            cell.awake_network_files = _KEPT * cell.awake_network_files + network_files
            cell.awake_bits = _KEPT * cell.awake_bits + cell.bits


@inlined
def _of_neighbours(state: Cells, row: int, own: int) -> tuple[float, float, float, float]:
    """Means over the cells that came second for a cell's files; at first, over all others."""
    cells, busy, usual, offset, asleep, total = state.cells[row], 0.0, 0.0, 0.0, 0.0, 1e-300
    for index in range(len(cells)):
        other, weight = cells[index], (state.next_best[row, own, index] + 1e-3) * (index != own)
        busy += weight * other.busy
        usual += weight * other.usual_utilisation
        offset += weight * other.offset_db
        asleep += weight * (other.choice == ASLEEP)
        total += weight
    return busy / total, usual / total, offset / total, asleep / total


@kernel
def observe(queues: Queues, state: Cells, row: int) -> None:
    """Write a day's features, once for each period."""
    day, cells, period = state.day[row], state.cells[row], state.cursor[row]
    now, time = day.start + period * day.period, period / state.size[row]
    network_files = 0.0
    for cell in cells:
        network_files += (cell.files + cell.uncovered) / len(cells)
    _remember(day, cells, network_files)
    done = (1 - _KEPT**period) or 1.0
    time_sin, time_cos = math.sin(2 * math.pi * time), math.cos(2 * math.pi * time)
    for index in range(len(cells)):
        cell, station = cells[index], queues.stations[index]
        symbols = station.bandwidth_hz * day.period
        busy, usual, offset_db, asleep = _of_neighbours(state, row, index)
        features = Features(
            small_cell=1.0 - station.is_macro,
            started=1.0 * (period > 0),
            asleep=1.0 * (cell.choice == ASLEEP),
            waking=1.0 * (cell.choice != ASLEEP) * (cell.ready > now),
            offset=cell.offset_db / MOST_OFFSET_DB,
            utilisation=min(cell.busy / day.period, 1.0),
            files=_against(cell.files / day.period, HALF_FILES),
            throughput=_against(cell.bits / symbols, 1.0),  # bit/s/Hz
            queue=_against(station.files, 5.0),
            mean_queue=_against(cell.waited / day.period, 2.0),
            uncovered=_against(cell.uncovered / day.period, 1.0),  # a second
            usual_utilisation=min(cell.awake_utilisation / max(cell.awake_periods, 1.0), 1.0),
            usual_share=_against(cell.awake_files, cell.awake_network_files),
            usual_efficiency=_against(cell.awake_bits / symbols, 3 * cell.awake_utilisation),
            reports=_against(cell.reports, 50.0),
            noise=_against(cell.noise, 0.2 * cell.reports),
            next_noise=_against(cell.next_noise, cell.reports),
            overlap=_against(cell.overlap, 0.2 * cell.reports),
            neighbour_utilisation=min(busy / day.period, 1.0),
            neighbour_usual_utilisation=min(usual / done, 1.0),
            neighbour_offset=offset_db / MOST_OFFSET_DB,
            neighbour_asleep=asleep,
            network_files=_against(network_files / day.period, HALF_FILES),
            time=time,
            time_sin=time_sin,
            time_cos=time_cos,
            # What staying awake costs, as a number of files in the system.
            energy_weight=_against(1e-3 * day.energy_weight * (cell.idle_w - cell.sleep_w), 0.5),
            wake_time=_against(cell.deep_time, day.period),
        )
        store_fields(state.features[row, index], 0, features)
