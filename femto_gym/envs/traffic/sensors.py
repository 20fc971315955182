"""What a controller of live traffic can measure, beside its observation."""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.envs.traffic.views import Local
from femto_gym.traffic.state import Queues, write_gains


class Futures(NamedTuple):
    """K futures of H files each, among U users of M stations."""

    arrival: Floats  # (K, H), on the queues' clock
    user: Ints  # (K, H)
    bits: Floats  # (K, H)
    gain: Floats  # (U, M), as in `Queues`
    permitted: Bools  # (U, M)


class TrafficSensors:
    """Rules read the episodes through this alone. Its arrays follow the steps, and are not copies.

    Attributes:
        count: The episodes, which every array has a row for.
        levels: The shares of full power. An action is station · len(levels) + level.
        weakest: The least power of a candidate, over that of the strongest.
    """

    def __init__(self, batch: Any) -> None:
        self._batch, self.count, self.weakest = batch, batch.count, batch.weakest
        self.levels: Floats = batch.levels

    @property
    def masks(self) -> Bools:
        """(count, stations): the current file's candidates."""
        masks: Bools = self._batch.candidates
        return masks

    @property
    def queues(self) -> Queues:
        """The stations' queues as last reported, and the measured powers of the files so far.

        The records after the current file are those of later files, which only `hindsight` reads.
        For a method that is being judged they are placeholders.
        """
        queues: Queues = self._batch.known_queues
        return queues

    @property
    def features(self) -> Floats32 | None:
        """(count, actions, features): the observation `local`, if the environment computes it."""
        return self._batch.seen.features if isinstance(self._batch.seen, Local) else None

    @property
    def episodes(self) -> Ints:
        """(count,): how many episodes each row has begun."""
        episodes: Ints = self._batch.episodes
        return episodes

    def futures(self, row: int, rng: np.random.Generator, shape: tuple[int, int]) -> Futures:
        """The files that would follow the current one in so many forks, without making those."""
        batch = self._batch
        (users, draw), now = batch.forecast(row), batch.clock(row)[0]
        times, user, bits = draw(rng, now, shape)
        write_gains(users, batch.radio, slice(None), gain := np.empty(users.permitted.T.shape))
        arrival = times - now + self.queues.network["now"][row]
        return Futures(arrival, user, bits, gain, users.permitted.T.copy())
