"""The teacher for imitation: a near-optimal choice from any state of a batch of episodes."""

from dataclasses import replace

import numpy as np

from baselines.environments import Environment
from baselines.exact import exact_of, search
from baselines.solvers import call
from femto_gym.arrays import Ints
from femto_gym.envs.placement.batch import PlacementBatch

_EFFORT = 0.2  # of a search that must ask a Python objective for every move


class Expert:
    """Keeps a plan per episode, and plans again where the student took another station."""

    def __init__(self, environment: Environment, batch: PlacementBatch) -> None:
        self._environment, self._batch = environment, batch
        self._plans = np.zeros_like(batch.placements.order)  # by position
        exact = exact_of(batch.task.objective)
        self._teacher = (exact and exact.teacher) or search

    def __call__(self) -> Ints:
        """The station for each current user. Call it before every step."""
        state = self._batch.state
        rows, cursor = np.arange(len(self._plans)), state.cursor
        strayed = self._plans[rows, cursor - 1] != state.chosen[rows, cursor - 1]
        for row in np.flatnonzero(((cursor == 0) | strayed) & (cursor < state.size)).tolist():
            self._plans[row] = self.plan(row)[self._batch.placements.order[row]]
        choice: Ints = self._plans[rows, np.minimum(cursor, self._plans.shape[1] - 1)]
        return choice

    def plan(self, row: int) -> Ints:
        """A station for every user of a row, with the placed ones where they are."""
        batch, placements = self._batch, self._batch.placements
        time, placed = self._environment.teacher_times(batch, row), batch.assignment(row)
        free = (placed < 0) | (np.arange(len(time))[:, None] == placed)
        pinned = replace(batch.instance(row), service_time=np.where(free, time, np.inf))
        plan = call(self._teacher, pinned, objective=batch.task.objective, effort=_EFFORT)
        stations = np.zeros(placements.n_users, np.int64)
        stations[placements.present(row)] = plan.assignment
        return stations
