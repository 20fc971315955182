"""Each station's waiting files, sorted in blocks: a B-tree of two levels.

A station's directory lists its blocks, and a block its files, both with the next to be served last.
So leaving moves nothing, and joining moves at most one block, however far an overloaded queue
grows. A binary tree does as well on paper, but waits for memory at every level.
"""

from typing import Any

from femto_gym.compiled.jit import inlined, kernel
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


@kernel
def enqueue(queues: Queues, station: int, file: int, time: float) -> None:
    """Add a file, whose remaining time with all stations interfering is `time`."""
    own, directory = queues.stations[station], queues.directory[station]
    if own.n_blocks == 0:
        own.n_blocks, directory[0].block = 1, _new_block(queues)
        _summarise(queues, directory[0], own.n_blocks - 1)
    index, beyond = 0, own.n_blocks
    while beyond - index > 1:
        middle = (index + beyond) // 2
        if _before(queues, time, file, directory[middle].time, directory[middle].file):
            index = middle
        else:
            beyond = middle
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
        entry.file, queues.network.free_block = queues.network.free_block, line.block
        own.n_blocks -= 1
    if own.n_blocks == 0:
        own.work = own.bits = 0.0
    return file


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
