"""What policies may read of an environment that places users."""

import numpy as np
from gymnasium.vector import AutoresetMode

from femto_gym.arrays import Ints
from femto_gym.envs.interface import Interface
from femto_gym.envs.placement.batch import PlacementBatch
from femto_gym.envs.placement.sensors import PlacementSensors
from femto_gym.envs.single import SingleEnv
from femto_gym.envs.vector import BatchEnv
from femto_gym.problem.instance import Instance


class PlacementEnv(SingleEnv):
    """One step places one user."""

    batch: PlacementBatch

    def __init__(self, batch: PlacementBatch, interface: Interface) -> None:
        super().__init__(batch, interface)
        self.scenario, self.task, self.objective = batch.scenario, batch.task, batch.task.objective
        self.n_stations, self.n_users = batch.scenario.n_stations, batch.scenario.n_users
        self.sensors = PlacementSensors(batch.placements, getattr(batch, "forecast", None))

    @property
    def instance(self) -> Instance:
        """The instance whose users are being placed."""
        self._require_started()
        return self.batch.instance(0)

    @property
    def assignment(self) -> Ints:
        """The stations of that instance's users so far, with -1 for those that wait."""
        self._require_started()
        return self.batch.assignment(0)

    @property
    def current_user(self) -> int | None:
        """The user of that instance that the next step places, or at the end the last one placed.

        None in a frame without users.
        """
        self._require_started()
        return self.batch.current_user(0)


class PlacementVectorEnv(BatchEnv):
    """The same for a batch. `call` gives these as single environments do."""

    batch: PlacementBatch

    def __init__(
        self,
        batch: PlacementBatch,
        interface: Interface,
        autoreset_mode: AutoresetMode | str,
        threads: int,
        max_episode_steps: int | None,
    ) -> None:
        super().__init__(batch, interface, autoreset_mode, threads, max_episode_steps)
        self.scenario, self.task, self.objective = batch.scenario, batch.task, batch.task.objective
        self.n_stations, self.n_users = batch.scenario.n_stations, batch.scenario.n_users
        self.sensors = PlacementSensors(batch.placements, getattr(batch, "forecast", None))

    @property
    def instance(self) -> tuple[Instance | None, ...]:
        """Each environment's instance; None for a frame without users."""
        self._require_started()
        sizes = enumerate(self.batch.state.size)
        return tuple(self.batch.instance(row) if size else None for row, size in sizes)

    @property
    def assignment(self) -> Ints:
        """(num_envs, users): each instance's assignment, filled up with -1."""
        padded = np.full((self.num_envs, self.n_users), -1)
        for row, own in zip(padded, self.call("assignment"), strict=True):
            row[: len(own)] = own
        return padded

    @property
    def current_user(self) -> Ints:
        """(num_envs,): each instance's current user; -1 in a frame without users."""
        return np.array([-1 if user is None else user for user in self.call("current_user")])
