"""Rewards from a cost for each file."""

from typing import NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import entry_point, kernel
from femto_gym.envs.held_data import HeldData
from femto_gym.traffic.costs import FileCost
from femto_gym.traffic.queues import copy_state, episode, run
from femto_gym.traffic.state import Queues


class _Files(NamedTuple):
    """B counts episodes and N files. Row r of a batch writes the last five from r · N on."""

    pending: Ints  # (B, N): the files that have joined, and whose cost is not final
    n_pending: Ints  # (B,)
    counted: Ints  # (B,): how many files have become pending
    row: Ints  # (B · N,)
    file: Ints
    latency: Floats
    bits: Floats
    final: Bools


@kernel
def _collect(
    batch: Queues, spare: Queues, shaping: bool, files: _Files, first: int, end: int
) -> int:
    """List the files that have just finished and, for shaping, those present if no other came."""
    place: int = first * files.pending.shape[1]
    for row in range(first, end):
        queues, pending = episode(batch, row), files.pending[row]
        count, kept = files.n_pending[row], 0
        for file in range(files.counted[row], queues.network.arrived):
            pending[count], count = file, count + 1
        if shaping:
            ahead = episode(spare, row)
            copy_state(queues, ahead)
            run(ahead, np.inf)
        for index in range(count):
            file, record = pending[index], queues.files[pending[index]]
            final = not np.isnan(record.finish)
            if final or shaping:
                finish = record.finish if final else spare.files[row, file].finish
                files.row[place], files.file[place], files.final[place] = row, file, final
                files.latency[place], files.bits[place] = finish - record.arrival, record.bits
                place += 1
            pending[kept], kept = file, kept + (not final)
        files.n_pending[row], files.counted[row] = kept, queues.network.arrived
    return place


class FileRewards:
    """A step pays for the files that finish in it. The function gets them all in one call."""

    def __init__(self, cost: FileCost, data: HeldData, count: int, n_files: int) -> None:
        self._cost, self._data = cost, data
        lists = (np.zeros(count * n_files, kind) for kind in (int, int, float, float, bool))
        self.files = _Files(np.zeros((count, n_files), int), *np.zeros((2, count), int), *lists)

    def restart(self, queues: Queues, row: int) -> None:
        """Go on from the files that a row's queues hold."""
        arrived = self.files.counted[row] = queues.network["arrived"][row]
        present = np.flatnonzero(np.isnan(queues.files["finish"][row, :arrived]))
        self.files.pending[row, : len(present)], self.files.n_pending[row] = present, len(present)

    def __call__(
        self, queues: Queues, spare: Queues | None, charged: Floats, rows: slice
    ) -> Floats:
        """The rewards of these rows. With `spare` queues they are shaped, as in `step.shape`."""
        files, count = self.files, rows.stop - rows.start
        arguments = (queues, spare or queues, spare is not None, files, rows.start, rows.stop)
        end = entry_point(_collect, *arguments)(*arguments)
        listed = slice(rows.start * files.pending.shape[1], end)
        if listed.start == end:
            return np.zeros(count)
        row = files.row[listed]
        user_data = self._data.of(row, files.file[listed])
        costs = self._cost.costs(files.latency[listed], files.bits[listed], user_data)
        costs /= queues.network["n_files"][row]
        rewards: Floats = charged[rows] - np.bincount(row - rows.start, costs, count)
        charged[rows] = np.bincount(row - rows.start, costs * ~files.final[listed], count)
        return rewards
