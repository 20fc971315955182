"""What a controller of live traffic can measure, beside its observation."""

from typing import Any

from femto_gym.arrays import Bools, Floats32, Ints
from femto_gym.envs.traffic.views import Local
from femto_gym.traffic.state import Queues


class TrafficSensors:
    """Rules read the episodes through this alone. Its arrays follow the steps, and are not copies.

    Attributes:
        count: The episodes, which every array has a row for.
    """

    def __init__(self, batch: Any) -> None:
        self._batch, self.count = batch, batch.count

    @property
    def masks(self) -> Bools:
        """(count, stations): the current file's candidates."""
        masks: Bools = self._batch.state.mask
        return masks

    @property
    def queues(self) -> Queues:
        """The stations' queues, and the powers of the files that have arrived.

        The records after the current file are those of later files, which no rule may read.
        """
        queues: Queues = self._batch.queues
        return queues

    @property
    def features(self) -> Floats32 | None:
        """(count, stations, features): the observation `local`, if the environment computes it."""
        return self._batch.seen.features if isinstance(self._batch.seen, Local) else None

    @property
    def episodes(self) -> Ints:
        """(count,): how many episodes each row has begun."""
        episodes: Ints = self._batch.episodes
        return episodes
