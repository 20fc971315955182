"""What happens to the users' links, as a list that exports."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Ints
from femto_gym.files.export import write_csv
from femto_gym.handover.settings import TICK

KINDS = ("start", "handover", "ping-pong", "handover-failure", "link-failure", "recovery")
START, HANDOVER, PING_PONG, HANDOVER_FAILURE, LINK_FAILURE, RECOVERY = range(len(KINDS))


class Event(NamedTuple):
    """`time` is in seconds, and `kind` is one of `KINDS`.

    A link failure has the target -1, and so has a recovery that finds no room.
    """

    time: float
    user: int
    kind: str
    source: int
    target: int


class Events(list[Event]):
    """Events in the order of their times."""

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each."""
        import pandas as pd

        return pd.DataFrame(self, columns=list(Event._fields))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV file with a row for each."""
        write_csv(Path(path), list(Event._fields), self)


def events_of(periods: list[Ints]) -> Events:
    """From the kernel's rows, which have ticks and numbers for the times and the kinds."""
    rows = np.concatenate([np.empty((0, len(Event._fields)), np.int64), *periods])
    return Events(
        Event(round(tick * TICK, 2), user, KINDS[kind], source, target)
        for tick, user, kind, source, target in rows[rows[:, 0].argsort(kind="stable")].tolist()
    )
