"""The graph network's passes over observations, or over an instance."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats32, Ints
from femto_gym.envs.placement.placements import Placements

# `score_links` with its weights: from times and held links to the links' scores.
Network = Callable[[Floats32, Bools], Floats32]

_LINKS_AT_ONCE = 8000  # so that a pass stays in the processor's cache
_MOST_PASSES = 200  # for one instance


def cropped(time: Floats32, rows: Ints) -> Iterator[tuple[Ints, slice, slice]]:
    """Groups of these rows that are alike in size, with the stations and users that they have."""
    linked: Any = time[rows] > 0
    stations, users = (
        has.shape[1] - has[:, ::-1].argmax(axis=1) for has in (linked.any(2), linked.any(1))
    )
    left = np.lexsort((users, stations))
    while left.size:
        widest = np.maximum.accumulate(stations[left]) * np.maximum.accumulate(users[left])
        count = max(np.count_nonzero(widest * np.arange(1, left.size + 1) <= _LINKS_AT_ONCE), 1)
        group, left = left[:count], left[count:]
        yield rows[group], slice(stations[group].max()), slice(users[group].max())


def held_links(assignment: Ints, n_stations: int) -> Bools:
    """(batch, stations, users): true where a placed user is at its station."""
    held: Bools = assignment[:, None] == np.arange(n_stations)[:, None]
    return held


def _link_scores(network: Network, time: Floats32, assignment: Ints, rows: Ints) -> Floats32:
    scores, held = np.zeros(time.shape, np.float32), held_links(assignment, time.shape[1])
    for group in cropped(time, rows):
        scores[group] = network(time[group], held[group])
    return np.where(time > 0, scores, -np.inf)


def _of_users(scores: Floats32, user: Ints) -> Floats32:
    """After the last user, any column will do."""
    own: Floats32 = scores[np.arange(len(user)), :, np.minimum(user, scores.shape[2] - 1)]
    return own


def observed_scores(network: Network, observations: Any) -> Floats32:
    """(batch, stations), from a batch of observations. Masked stations get -inf."""
    time, user = np.asarray(observations["service_time"], np.float32), observations["user"]
    choosing = (user < time.shape[2]) & (np.count_nonzero(_of_users(time, user), axis=1) > 1)
    scores = _link_scores(network, time, observations["assignment"], np.flatnonzero(choosing))
    return _of_users(scores, user)


class RolloutScores:
    """The same for rows that all play one instance. A large one places several users a pass."""

    def __init__(self, network: Network) -> None:
        self._network, self._scores = network, np.empty(0, np.float32)

    def __call__(self, placements: Placements) -> Floats32:
        """Call it before every step."""
        if placements.state.cursor[0] % math.ceil(placements.n_users / _MOST_PASSES) == 0:
            time = placements.service_times(slice(1))
            # A power of two changes no ratio, and brings any unit into the range of float32.
            scaled = np.ldexp(time, -np.frexp(time.min(axis=1).max())[1]).clip(1e-30, 1e30)
            shown = np.where(time < np.inf, scaled, 0).astype(np.float32)
            placed, rows = placements.assignment(slice(None)), np.arange(placements.count)
            shown = np.broadcast_to(shown, (len(rows), *shown.shape[1:]))
            # The first row on its own, so that the batch's size cannot tip a near tie of it.
            self._scores = _link_scores(self._network, shown, placed, rows[:1])
            if len(rows) > 1:
                self._scores[1:] = _link_scores(self._network, shown, placed, rows[1:])[1:]
        return _of_users(self._scores, placements.current_users())
