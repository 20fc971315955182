"""A station's waiting files in order of service: a treap, whose nodes are the files' records.

Each node knows the count and the work of its subtree. So joining, leaving, and asking what a new
file would wait for all take logarithmic time, however far an overloaded queue grows.
"""

from typing import Any

import numpy as np

from femto_gym.compiled.jit import part, subroutine
from femto_gym.traffic.state import NONE, Records


@part
def _priority(file: int) -> np.uint64:
    """As good as random, and the same in every run."""
    bits = np.uint64(file) * np.uint64(0x9E3779B97F4A7C15)
    return (bits ^ (bits >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)


@part
def _recount(files: Records, file: int) -> None:
    node = files[file]
    node.count, node.work = 1, node.time
    for child in (node.left, node.right):
        if child != NONE:
            node.count += files[child].count
            node.work += files[child].work


@part
def _replace_child(files: Records, station: Any, parent: int, old: int, new: int) -> None:
    if new != NONE:
        files[new].parent = parent
    if parent == NONE:
        station.waiting = new
    elif files[parent].left == old:
        files[parent].left = new
    else:
        files[parent].right = new


@subroutine
def enqueue(files: Records, station: Any, file: int, by_time: bool) -> None:
    """Add a file in order of arrival or, `by_time`, of its time and then of arrival."""
    node = files[file]
    node.left = node.right = NONE
    node.count, node.work = 1, node.time
    parent, place, before = NONE, station.waiting, False
    while place != NONE:
        parent, other = place, files[place]
        other.count += 1
        other.work += node.time
        before = node.time < other.time if by_time and node.time != other.time else file < place
        place = other.left if before else other.right
    node.parent = parent
    if parent == NONE:
        station.waiting = file
    elif before:
        files[parent].left = file
    else:
        files[parent].right = file

    while node.parent != NONE and _priority(file) > _priority(node.parent):
        parent, above = node.parent, files[node.parent]
        _replace_child(files, station, above.parent, parent, file)
        if above.left == file:
            moved, node.right = node.right, parent
            above.left = moved
        else:
            moved, node.left = node.left, parent
            above.right = moved
        above.parent = file
        if moved != NONE:
            files[moved].parent = parent
        node.count, node.work = above.count, above.work
        _recount(files, parent)


@part
def first_under(files: Records, root: int) -> int:
    """The first file of a subtree, or NONE."""
    while root != NONE and files[root].left != NONE:
        root = files[root].left
    return root


@part
def following(files: Records, file: int) -> int:
    """The file that waits behind this one, or NONE."""
    if files[file].right != NONE:
        return first_under(files, files[file].right)
    while files[file].parent != NONE and files[files[file].parent].right == file:
        file = files[file].parent
    parent: int = files[file].parent
    return parent


@subroutine
def dequeue(files: Records, station: Any) -> int:
    """Remove and return the first waiting file."""
    file = first_under(files, station.waiting)
    parent = files[file].parent
    _replace_child(files, station, parent, file, files[file].right)
    while parent != NONE:
        _recount(files, parent)
        parent = files[parent].parent
    return file


@part
def no_longer_than(files: Records, station: Any, time: float) -> tuple[int, float]:
    """The count and the work of the files that take at most `time`, in a queue kept by time."""
    count, work, place = 0, 0.0, station.waiting
    while place != NONE:
        node = files[place]
        if node.time > time:
            place = node.left
            continue
        count, work, place = count + 1, work + node.time, node.right
        if node.left != NONE:
            count, work = count + files[node.left].count, work + files[node.left].work
    return count, work
