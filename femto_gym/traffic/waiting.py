"""Each station's waiting files, sorted in blocks: a B-tree of two levels.

A station's directory lists its blocks, and a block its files, both with the next to be served last.
So leaving moves nothing, and joining moves at most one block, however far an overloaded queue
grows. A binary tree does as well on paper, but waits for memory at every level.
"""

from typing import Any

from femto_gym.compiled.jit import inlined
from femto_gym.traffic.state import BLOCK, FCFS, Queues

_HALF = BLOCK // 2


@inlined
def _before(queues: Queues, time: float, file: int, other_time: float, other_file: int) -> bool:
    """Whether a file is served before another."""
    if queues.network.discipline == FCFS or time == other_time:
        return file < other_file
    return time < other_time


@inlined
def _new_block(queues: Queues) -> int:
    """One that was emptied, or else an unused one. An emptied one names the next in its `file`."""
    network = queues.network
    block: int = network.free_block
    if block < network.used_blocks:
        network.free_block = queues.blocks[block, 0].file
    else:
        network.used_blocks = network.free_block = block + 1
    return block


@inlined
def _summarise(queues: Queues, line: Any, count: int) -> None:
    entries = queues.blocks[line.block]
    line.time, line.file, line.count, line.work = entries[0].time, entries[0].file, count, 0.0
    line.bits = 0.0
    for place in range(count):
        line.work += entries[place].time
        line.bits += entries[place].bits


@inlined
def _split(queues: Queues, station: int, index: int) -> None:
    own, directory = queues.stations[station], queues.directory[station]
    for later in range(own.n_blocks, index, -1):
        directory[later] = directory[later - 1]
    own.n_blocks += 1
    old, new = directory[index], directory[index + 1]
    new.block = _new_block(queues)
    for place in range(_HALF):
        queues.blocks[new.block, place] = queues.blocks[old.block, _HALF + place]
    _summarise(queues, old, _HALF)
    _summarise(queues, new, _HALF)


@inlined
def _index_of(queues: Queues, station: int, file: int, time: float) -> int:
    """The line of a station's directory whose block holds a file, or would hold it."""
    directory = queues.directory[station]
    index, beyond = 0, queues.stations[station].n_blocks
    while beyond - index > 1:
        middle = (index + beyond) // 2
        line = directory[middle]
        if file == line.file or _before(queues, time, file, line.time, line.file):
            index = middle
        else:
            beyond = middle
    return index


@inlined
def _drop_line(queues: Queues, station: int, index: int) -> None:
    """Take an emptied block out of a station's directory, and free it."""
    network, own, directory = queues.network, queues.stations[station], queues.directory[station]
    block = directory[index].block
    queues.blocks[block, 0].file, network.free_block = network.free_block, block
    own.n_blocks -= 1
    for later in range(index, own.n_blocks):
        directory[later] = directory[later + 1]
    if own.n_blocks == 0:
        own.work = own.bits = 0.0


@inlined
def _refill(queues: Queues, station: int, index: int) -> None:
    """Keep a block half full, with one file of the next block, or with all if they fit."""
    line, following = queues.directory[station, index], queues.directory[station, index + 1]
    entries, others = queues.blocks[line.block], queues.blocks[following.block]
    moved = following.count if following.count <= _HALF else 1
    for place in range(moved):
        entries[line.count + place] = others[place]
    for place in range(moved, following.count):
        others[place - moved] = others[place]
    _summarise(queues, line, line.count + moved)
    _summarise(queues, following, following.count - moved)
    if following.count == 0:
        _drop_line(queues, station, index + 1)


@inlined
def enqueue(queues: Queues, station: int, file: int, time: float) -> None:
    """Add a file, whose remaining time with all stations interfering is `time`."""
    own, directory = queues.stations[station], queues.directory[station]
    if own.n_blocks == 0:
        own.n_blocks, directory[0].block = 1, _new_block(queues)
        _summarise(queues, directory[0], own.n_blocks - 1)
    index = _index_of(queues, station, file, time)
    line = directory[index]
    entries, place = queues.blocks[line.block], line.count
    while place > 0:
        other = entries[place - 1]
        if _before(queues, time, file, other.time, other.file):
            break
        entries[place], place = other, place - 1
    bits = queues.files[file].remaining
    entries[place].time, entries[place].bits, entries[place].file = time, bits, file
    line.time, line.file = entries[0].time, entries[0].file
    line.count, line.work, line.bits = line.count + 1, line.work + time, line.bits + bits
    own.work, own.bits = own.work + time, own.bits + bits
    if line.count == BLOCK:
        _split(queues, station, index)


@inlined
def dequeue(queues: Queues, station: int) -> int:
    """Remove and return the file that is next."""
    own = queues.stations[station]
    line = queues.directory[station, own.n_blocks - 1]
    line.count -= 1
    entry = queues.blocks[line.block, line.count]
    file: int = entry.file
    line.work, line.bits = line.work - entry.time, line.bits - entry.bits
    own.work, own.bits = own.work - entry.time, own.bits - entry.bits
    if line.count == 0:
        _drop_line(queues, station, own.n_blocks - 1)
    return file


@inlined
def withdraw(queues: Queues, station: int, file: int, time: float) -> None:
    """Remove a file that was enqueued with `time`, if it is still waiting."""
    own = queues.stations[station]
    if own.n_blocks == 0:
        return
    index = _index_of(queues, station, file, time)
    line = queues.directory[station, index]
    entries, place = queues.blocks[line.block], line.count - 1
    while place >= 0 and entries[place].file != file:
        place -= 1
    if place < 0:
        return
    own.work, own.bits = own.work - time, own.bits - entries[place].bits
    for later in range(place + 1, line.count):
        entries[later - 1] = entries[later]
    _summarise(queues, line, line.count - 1)
    if line.count == 0:
        _drop_line(queues, station, index)
    elif line.count < _HALF and index + 1 < own.n_blocks:
        _refill(queues, station, index)


@inlined
def no_longer_than(queues: Queues, station: int, time: float) -> tuple[int, float, float]:
    """The count, work and bits of the files that take at most `time`, in a queue kept by time."""
    count, work, bits = 0, 0.0, 0.0
    for index in range(queues.stations[station].n_blocks - 1, -1, -1):
        line = queues.directory[station, index]
        if line.time <= time:
            count, work, bits = count + line.count, work + line.work, bits + line.bits
            continue
        entries, place = queues.blocks[line.block], line.count - 1
        while entries[place].time <= time:
            work, bits = work + entries[place].time, bits + entries[place].bits
            count, place = count + 1, place - 1
        break
    return count, work, bits
