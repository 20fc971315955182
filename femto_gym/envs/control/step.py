"""One control period: the cells take their orders, files join the queues, and all is counted."""

from typing import Any

import numpy as np

from femto_gym.arrays import Ints
from femto_gym.compiled.jit import inlined, kernel
from femto_gym.envs.control.features import observe
from femto_gym.envs.control.state import Cells
from femto_gym.traffic.control import ASLEEP
from femto_gym.traffic.queues import busy_time, episode, join, run, switch
from femto_gym.traffic.state import NONE, Queues, Records

_INDEX = 2**20 - 1  # the bits that any cell's index fits in
_UNHEARD = 0.03  # a signal over the noise, which stands in for none in a report


@inlined
def _offer(day: Any, cells: Records, state: Cells, now: float) -> None:
    """Let the cells that are awake by now take files."""
    day.next_ready = np.inf
    for cell in cells:
        cell.bias = state.levels[cell.choice, 1] * (cell.ready <= now)
        if cell.choice != ASLEEP and cell.ready > now:
            day.next_ready = min(day.next_ready, cell.ready)


@kernel
def _silence_sleepers(queues: Queues, day: Any, cells: Records) -> None:
    """Where idle stations interfere, only sleep makes one silent."""
    day.draining = 0
    for index in range(0 if queues.network.idle_silent else len(cells)):
        station, asleep = queues.stations[index], cells[index].choice == ASLEEP
        day.draining += asleep and station.files > 0
        if (station.power > 0) != (not asleep or station.files > 0):
            switch(queues, index, 1.0 - station.power)


@inlined
def _wake(cell: Any, now: float, has_slept: bool) -> None:
    """One that still holds files has not gone to sleep yet."""
    deep = now - cell.slept >= cell.deep_time
    cell.ready = now + (cell.deep_time if deep else cell.light_time) * has_slept
    cell.transition = (cell.deep_energy if deep else cell.light_energy) * has_slept
    cell.waking_w = cell.idle_w if cell.wakes_idle else cell.sleep_w if deep else cell.light_w


@inlined
def _obey(queues: Queues, state: Cells, row: int, choices: Ints, now: float) -> None:
    day, cells = state.day[row], state.cells[row]
    for index in range(len(cells)):
        cell, station, choice = cells[index], queues.stations[index], choices[index]
        if choice == ASLEEP and station.is_macro:
            state.invalid[row], choice = True, ASLEEP + 1
        if choice != ASLEEP:
            if cell.choice == ASLEEP and cell.ready <= now:  # Else it is on its way already.
                _wake(cell, now, station.files == 0)
            cell.slept = np.inf
        elif cell.wakes_idle:  # Without sleep states, there is no transition to finish first.
            cell.ready = min(cell.ready, now)
        cell.choice, cell.offset_db = choice, state.levels[choice, 0]
        cell.files = cell.bits = cell.waited = cell.uncovered = 0.0
    _offer(day, cells, state, now)
    _silence_sleepers(queues, day, cells)


@inlined
def _run(queues: Queues, day: Any, cells: Records, until: float) -> None:
    """Let time pass, with a stop wherever a cell that was told to sleep finishes a file."""
    while day.draining > 0:
        finish = np.inf
        for place in range(queues.network.n_services):
            if cells[queues.services[place].station].choice == ASLEEP:
                finish = min(finish, queues.services[place].finish)
        if finish > until:
            break
        run(queues, finish)
        _silence_sleepers(queues, day, cells)
    run(queues, until)


@inlined
def _strongest(queues: Queues, cells: Records, file: int, awake_only: bool) -> int:
    best, best_gain = 0, -1.0
    for index in range(len(cells)):
        usable = queues.permitted[file, index] & ((cells[index].bias > 0) | (not awake_only))
        if usable and queues.gain[file, index] > best_gain:
            best, best_gain = index, queues.gain[file, index]
    return best


@inlined
def _level(queues: Queues, cells: Records, file: int, index: int, floor: float) -> float:
    """A cell's power times its offset, or 0 if it is no candidate."""
    gain: float = queues.gain[file, index]
    level: float = gain * cells[index].bias
    return level if queues.permitted[file, index] & (gain >= floor) else 0.0


@inlined
def _best_two(queues: Queues, day: Any, cells: Records, file: int) -> tuple[int, int]:
    """The strongest awake candidates after offsets, or `NONE`. Ties go to the stronger one."""
    gain, floor = queues.gain[file], 0.0
    if day.weakest > 0:
        floor = day.weakest * gain[_strongest(queues, cells, file, True)]
    first, second = 0, 0
    for index in range(len(cells)):
        # Positive floats order as their bits do. With the index in the last ones, no step branches.
        bits: Any = np.float64(_level(queues, cells, file, index, floor)).view(np.int64)
        key: int = bits & ~_INDEX | index
        first, second = max(first, key), max(second, min(first, key))
    best = first & _INDEX if first > _INDEX else NONE
    runner_up = second & _INDEX if second > _INDEX else NONE
    if runner_up != NONE and first | _INDEX == second | _INDEX:  # too close for those bits
        for index in range(len(cells)):
            level, lead = _level(queues, cells, file, index, floor), gain[best] * cells[best].bias
            if (level, gain[index], best) > (lead, gain[best], index):
                best, runner_up = index, best
    return best, runner_up


@inlined
def _report(queues: Queues, state: Cells, row: int, best: int, second: int, file: int) -> None:
    cell, other = state.cells[row, best], max(second, 0)
    own, next_best = queues.gain[file, best], queues.gain[file, other] * (second != NONE)
    state.next_best[row, best, other] += second != NONE
    cell.reports += 1
    cell.noise += 1 / (own + _UNHEARD)
    cell.next_noise += 1 / (next_best + _UNHEARD)
    cell.overlap += next_best / (own + next_best)


@inlined
def _admit(queues: Queues, state: Cells, row: int, until: float) -> None:
    """Give each file that comes before `until` to its cell."""
    network, day, cells = queues.network, state.day[row], state.cells[row]
    while network.arrived < network.n_files and queues.files[network.arrived].arrival < until:
        file, record = network.arrived, queues.files[network.arrived]
        if record.arrival >= day.next_ready:
            _offer(day, cells, state, record.arrival)
        best, second = _best_two(queues, day, cells, file)
        _run(queues, day, cells, record.arrival)
        if best == NONE:
            cells[_strongest(queues, cells, file, False)].uncovered += 1
            day.late += day.uncovered_latency > day.deadline
            record.station, record.finish = NONE, record.arrival + day.uncovered_latency
            network.arrived += 1
            continue
        join(queues, best, 1.0)
        cells[best].files += 1
        _report(queues, state, row, best, second, file)
        state.pending[row, day.n_pending] = file
        day.n_pending += 1


@inlined
def _count_files(queues: Queues, state: Cells, row: int, start: float, end: float) -> None:
    """Add up each cell's time in the system since `start`, and the bits of its finished files."""
    day, cells, pending, kept = state.day[row], state.cells[row], state.pending[row], 0
    for place in range(day.n_pending):
        record = queues.files[pending[place]]
        cell, finished = cells[record.station], not np.isnan(record.finish)
        cell.waited += (record.finish if finished else end) - max(record.arrival, start)
        cell.bits += record.bits * finished
        day.late += record.finish - record.arrival > day.deadline
        pending[kept] = pending[place]
        kept += not finished
    day.n_pending = kept


@inlined
def _transition_energy(cell: Any, waking: float, ends: bool) -> float:
    """Take the joules of waking for `waking` seconds, at no more than the power of sending."""
    joules: float = cell.transition
    if not ends:
        joules = min(joules, (cell.busy_w - cell.waking_w) * waking)
    cell.transition -= joules
    return joules


@inlined
def _rest_energy(cell: Any, working: bool, start: float, period: float) -> float:
    """What a cell uses in a period besides its busy time.

    One that is told to sleep first finishes its work, or its waking.
    """
    rest, stop = period - cell.busy, start + period
    waking = max(min(cell.ready, stop) - start, 0.0)
    resting_w = cell.sleep_w if cell.choice == ASLEEP else cell.idle_w
    if cell.choice == ASLEEP and not working:
        cell.slept = min(cell.slept, max(start + cell.busy, cell.ready))
    light = max(min(cell.slept + cell.deep_time, stop) - max(cell.slept, start), 0.0)
    joules = resting_w * rest + (cell.waking_w - resting_w) * waking
    joules += (cell.light_w - resting_w) * light
    return float(joules + _transition_energy(cell, waking, cell.ready <= stop))


@inlined
def _count_energy(queues: Queues, day: Any, cells: Records, start: float, in_period: bool) -> None:
    """After the day's last period, only the cells that still work are counted."""
    for index in range(len(cells)):
        cell, total = cells[index], busy_time(queues.stations[index], queues.network.now)
        busy, cell.busy_before = total - cell.busy_before, total
        if in_period:
            cell.busy = busy
            cell.energy = _rest_energy(cell, queues.stations[index].files > 0, start, day.period)
        cell.energy += cell.busy_w * busy


@inlined
def _charge(queues: Queues, state: Cells, row: int) -> None:
    day, cells = state.day[row], state.cells[row]
    for index in range(len(cells)):
        cell, played = cells[index], state.played[row, state.cursor[row], index]
        waited = cell.waited + cell.uncovered * day.uncovered_latency
        cell.cost = (1e3 * waited + day.energy_weight * cell.energy) / queues.network.n_files
        state.reward[row] -= cell.cost
        day.waited += waited
        day.energy += cell.energy
        day.uncovered += int(cell.uncovered)
        played.choice, played.energy = cell.choice, cell.energy
        played.utilisation = cell.busy / day.period


@kernel
def advance(batch: Queues, state: Cells, choices: Ints, first: int, end: int) -> None:
    """Play a period of the days from `first` to `end`. Choices of -1 only observe."""
    for row in range(first, end):
        queues, day, cells = episode(batch, row), state.day[row], state.cells[row]
        state.reward[row], state.invalid[row], day.late = 0.0, False, 0
        period = state.cursor[row]
        if period == state.size[row]:
            continue
        if choices[row, 0] >= 0:
            start, stop = day.start + period * day.period, day.start + (period + 1) * day.period
            last = period + 1 == state.size[row]
            _obey(queues, state, row, choices[row], start)
            _admit(queues, state, row, np.inf if last else stop)
            _run(queues, day, cells, max(stop, queues.network.now) if last else stop)
            _count_energy(queues, day, cells, start, True)
            if last:
                _run(queues, day, cells, np.inf)
                _count_energy(queues, day, cells, start, False)
            _count_files(queues, state, row, start, stop)
            _charge(queues, state, row)
            day.all_late += day.late
            state.cursor[row] += 1
        observe(queues, state, row)
