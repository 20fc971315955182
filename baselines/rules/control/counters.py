"""What the rules share: the observation by name, the levels of the offsets, and playing days."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Floats32, Ints
from femto_gym.envs.control.batch import ControlBatch
from femto_gym.envs.control.features import CELL_FEATURES, Features
from femto_gym.traffic import Control, Trace

# From blocks (days, cells, features) to choices (days, cells).
Rule = Callable[[Floats32], Ints]


def by_name(blocks: Floats32) -> Any:
    """`Features` whose fields are arrays (days, cells)."""
    return Features._make(blocks.transpose(2, 0, 1))


def nearest_choice(control: Control, offset_db: Any) -> Ints:
    """The choices whose levels are nearest to these offsets."""
    levels = np.array(control.offsets_db)
    choices: Ints = 1 + ((levels[1:] + levels[:-1]) / 2).searchsorted(offset_db)
    return choices


def as_policy(rule: Rule, batch: ControlBatch) -> Callable[[Any], Any]:
    """From a single environment's observation to an action of its kind."""
    shape = (1, batch.n_stations, len(CELL_FEATURES))
    return lambda observation: batch.actions.action_for(rule(np.reshape(observation, shape))[0])


def play(batch: ControlBatch, traces: Sequence[Trace], rule: Rule) -> Floats:
    """(traces, 2): each day's mean latency in ms, and its joules per file."""
    found = []
    for first in range(0, len(traces), batch.count):
        rows = np.arange(min(batch.count, len(traces) - first))
        batch.begin_traces(rows, traces[first : first + batch.count])
        for _ in range(batch.control.n_periods):
            batch.advance(np.ascontiguousarray(rule(batch.state.features)), 0, len(rows))
        day, files = batch.state.day[rows], batch.queues.network["n_files"][rows]
        found.append(np.column_stack([1e3 * day["waited"], day["energy"]]) / files[:, None])
    return np.concatenate(found)
