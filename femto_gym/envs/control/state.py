"""What cell control keeps beside the queues.

B counts episodes, M cells, N files, P periods and A a cell's choices. Times are the queues'.
"""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Floats32, Ints, record_type
from femto_gym.traffic import Control, Traffic
from femto_gym.traffic.power import CellPower
from femto_gym.traffic.state import Records

DAY = record_type(
    start="f8",
    period="f8",  # its length
    deadline="f8",
    uncovered_latency="f8",
    energy_weight="f8",
    weakest="f8",  # a candidate's least power over the strongest's; 0 if offsets never reach it
    next_ready="f8",  # when the next waking cell takes files
    draining="i8",  # cells that were told to sleep, and must be silenced once they are empty
    n_pending="i8",
    waited="f8",  # the seconds of all files so far
    energy="f8",
    uncovered="i8",
    late="i8",  # files of the last period
    all_late="i8",
)
CELL = record_type(
    **dict.fromkeys(CellPower._fields, "f8"),
    slept="f8",  # when it falls or fell asleep; infinite while told to be awake, or working
    waking_w="f8",  # what it draws until it is ready
    transition="f8",  # the joules of waking that it has yet to draw
    choice="i8",
    offset_db="f8",
    ready="f8",  # when it has woken
    bias="f8",  # its offset as a factor; 0 while it takes no files
    busy_before="f8",  # its busy time up to the present period
    # The counters of the last period.
    busy="f8",
    files="f8",
    bits="f8",
    waited="f8",
    uncovered="f8",  # files that heard it best
    energy="f8",
    cost="f8",  # its part of minus the reward
    # Sums in which each period counts less than the next.
    awake_periods="f8",
    awake_utilisation="f8",
    awake_files="f8",
    awake_network_files="f8",
    awake_bits="f8",
    usual_utilisation="f8",
    # Sums over its files so far, from what their users report.
    reports="f8",
    noise="f8",  # over its signal
    next_noise="f8",  # over the signal of the cell that came second
    overlap="f8",  # that cell's share of both signals
)
PLAYED = record_type(choice="i2", utilisation="f4", energy="f8")


class Cells(NamedTuple):
    """A batch of days."""

    day: Any  # (B,) of DAY
    cells: Records  # (B, M) of CELL
    next_best: Floats32  # (B, M, M): a cell's files so far, by the cell that came second for them
    pending: Ints  # (B, N): the files that have joined and were unfinished at the last count
    played: Records  # (B, P, M) of PLAYED
    levels: Floats  # (A, 2): each choice's offset in dB, and as a factor
    features: Floats32  # (B, M, features)
    reward: Floats  # (B,)
    invalid: Bools  # (B,)
    cursor: Ints  # (B,): periods that were played
    size: Ints  # (B,)
    mask: Bools  # (B, M · A)


def new_cells(
    control: Control, traffic: Traffic, count: int, n_cells: int, n_files: int, n_features: int
) -> Cells:
    """Days that have not begun."""
    day, offsets, window = np.zeros(count, DAY), control.offsets_db, traffic.candidate_db
    for name in ("uncovered_latency", "energy_weight"):
        day[name] = getattr(control, name)
    day["deadline"] = control.deadline or np.inf
    if window is not None and offsets[-1] - offsets[0] >= window:
        day["weakest"] = 10 ** (-window / 10) * (1 - 1e-12)
    return Cells(
        day,
        np.zeros((count, n_cells), CELL),
        np.zeros((count, n_cells, n_cells), np.float32),
        np.zeros((count, n_files), np.int64),
        np.zeros((count, control.n_periods, n_cells), PLAYED),
        np.array([(0.0, 0.0), *((level, 10 ** (level / 10)) for level in offsets)]),
        np.zeros((count, n_cells, n_features), np.float32),
        reward=np.zeros(count),
        invalid=np.zeros(count, bool),
        cursor=np.zeros(count, np.int64),
        size=np.zeros(count, np.int64),
        mask=np.ones((count, n_cells * (len(offsets) + 1)), bool),
    )


def begin_day(
    state: Cells,
    row: int,
    control: Control,
    is_macro: Bools,
    powers: Floats,
    start: float,
    duration: float,
) -> None:
    """All cells are awake at the lowest offset, and have counted nothing.

    Args:
        powers: (cells, fields): each one's `CellPower`.
    """
    day, cells = state.day[row], state.cells[row]
    day["start"], day["period"] = start, duration / control.n_periods
    day["n_pending"] = day["waited"] = day["energy"] = day["uncovered"] = day["all_late"] = 0
    cells[:] = 0
    for name, values in zip(CellPower._fields, powers.T, strict=True):
        cells[name] = values
    cells["slept"] = np.inf
    cells["choice"], cells["offset_db"], cells["ready"] = 1, control.offsets_db[0], start
    state.next_best[row] = 0
    state.cursor[row], state.size[row] = 0, control.n_periods
    state.mask[row, :: len(state.levels)] = ~is_macro
