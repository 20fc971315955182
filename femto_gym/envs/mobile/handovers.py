"""Who is attached where from frame to frame, and what changing station costs."""

from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.scenarios.world import Dynamics


def with_interruption(time: Floats, serving: Ints, handover_time: float) -> Floats:
    """Add the handover to `time` (..., stations, users) where a user would leave `serving`."""
    serving = serving[..., None, :]
    changes = (serving >= 0) & (serving != np.arange(time.shape[-2])[:, None])
    interrupted: Floats = time + handover_time * changes
    return interrupted


class Handovers:
    """The attachments of `count` networks. A user that was not served last frame has none (-1)."""

    def __init__(self, dynamics: Dynamics, count: int, n_users: int) -> None:
        self._dynamics = dynamics
        self.serving = np.full((count, n_users), -1)
        self._left = np.full((count, n_users), -1)  # the station before the last handover
        self._since = np.zeros((count, n_users), np.int64)  # frames since then

    def clear(self, rows: Ints) -> None:
        """Detach everyone."""
        self.serving[rows] = self._left[rows] = -1

    def record(self, rows: Ints, assignment: Ints) -> dict[str, Any]:
        """Take a frame's assignment (rows, users), and count its handovers and ping-pongs."""
        serving, left, since = self.serving[rows], self._left[rows], self._since[rows] + 1
        moved = (serving >= 0) & (assignment >= 0) & (assignment != serving)
        back = moved & (assignment == left) & (since <= self._dynamics.ping_pong_frames)
        self._left[rows] = np.where(moved, serving, np.where(assignment < 0, -1, left))
        self._since[rows] = since * ~moved
        self.serving[rows] = assignment
        return {"handovers": moved.sum(axis=1), "ping_pongs": back.sum(axis=1)}
