"""The teacher for imitation: a near-optimal choice from any state of a batch of episodes."""

import numpy as np

from baselines.exact.latency import optimal_latency
from baselines.exact.search import search_makespan
from femto_gym.arrays import Floats, Ints
from femto_gym.envs.mobile.batch import MobileBatch
from femto_gym.envs.placement.batch import PlacementBatch
from femto_gym.problem.instance import Instance

_EFFORT = 0.3
_HORIZON = 4  # frames
_TRUST = 0.7  # in what a user's own future says, which ignores the load that others bring


class Expert:
    """Keeps a plan per episode, and plans again where the student took another station."""

    def __init__(self, feed: PlacementBatch) -> None:
        self._feed, self._placements = feed, feed.placements
        self._plans = np.zeros_like(feed.placements.order)  # by position

    def __call__(self) -> Ints:
        """The station for each current user. Call it before every step."""
        state = self._placements.state
        rows, cursor = np.arange(len(self._plans)), state.cursor
        strayed = self._plans[rows, cursor - 1] != state.chosen[rows, cursor - 1]
        for row in np.flatnonzero(((cursor == 0) | strayed) & (cursor < state.size)).tolist():
            self._plans[row, cursor[row] : state.size[row]] = self._plan(row)
        choice: Ints = self._plans[rows, np.minimum(cursor, self._plans.shape[1] - 1)]
        return choice

    def _plan(self, row: int) -> Ints:
        state = self._placements.state
        placed, size = state.cursor[row], state.size[row]
        time = state.time[row, :size].T
        if isinstance(self._feed, MobileBatch):
            time = time + _later_cost(self._feed, row)[:, self._placements.order[row, :size]]
        if self._placements.task.objective == "latency":
            pins = np.where(np.arange(size) < placed, state.chosen[row, :size], -1)
            return optimal_latency(Instance(time).pin(pins))[placed:]
        # Only loads matter, so the users of a station can be pinned as one.
        load = state.load[row]
        pinned = np.where(np.eye(len(load), dtype=bool), load, np.inf)[:, load > 0]
        times = np.hstack([time[:, placed:], pinned])
        return search_makespan(times, _EFFORT).assignment[: size - placed]


def _later_cost(frames: MobileBatch, row: int) -> Floats:
    """(stations, users): what being at a station now adds to a user's own time in the next frames.

    The teacher sees the future that the student must guess. This is a shortest path over stations
    and frames, so no station is worse than the best by more than one handover.
    """
    now = frames.frame[row]
    coming = frames.worlds[row].service_time[now + 1 : now + 1 + _HORIZON]
    later = np.zeros(coming.shape[1:])
    for time in coming[::-1]:
        total = time + _TRUST * later
        best = total.min(axis=0)
        served = best < np.inf
        later = (
            np.minimum(total - np.where(served, best, 0.0), frames.dynamics.handover_time) * served
        )
    return _TRUST * later
