"""Which instance each environment of a batch plays next."""

from typing import Any

import numpy as np

from femto_gym.arrays import Ints, Keys
from femto_gym.envs.episodes import Episodes
from femto_gym.errors import InputError
from femto_gym.problem.instance import LONGEST_TIME, SHORTEST_TIME, Instance
from femto_gym.scenarios.base import KeyedScenario, Scenario, instance_of
from femto_gym.streams import episode_keys

_LINKS_AT_ONCE = 32_768  # so that a draw's temporary arrays stay in the processor's cache


class Draws:
    """Feeds `Episodes` from a scenario. An instance depends on its seed and episode number only."""

    def __init__(self, scenario: Scenario, episodes: Episodes) -> None:
        self.scenario, self._episodes = scenario, episodes
        self._seeds = np.zeros(episodes.count, np.uint64)
        self._played = np.zeros(episodes.count, np.uint64)
        self._keys = np.zeros(episodes.count, np.uint64)
        self._instances = np.full(episodes.count, None, object)

    def seed(self, rows: Ints, seeds: Keys) -> None:
        """Restart these environments' sequences of instances."""
        self._seeds[rows], self._played[rows] = seeds, 0

    def begin_next(self, rows: Ints) -> None:
        """Start each of these environments on its next instance."""
        self._keys[rows] = keys = episode_keys(self._seeds[rows], self._played[rows])
        self._played[rows] += np.uint64(1)
        scenario = self.scenario
        if not isinstance(scenario, KeyedScenario):
            for row, key in zip(rows, keys, strict=True):
                self.begin_with(np.array([row]), instance_of(scenario, key))
            return
        self._instances[rows] = None
        at_once = max(_LINKS_AT_ONCE // (self._episodes.n_stations * self._episodes.n_users), 1)
        for start in range(0, len(rows), at_once):
            part = slice(start, start + at_once)
            times = scenario.service_times(keys[part])
            best = times.min(axis=1)
            usable = ((best >= SHORTEST_TIME) & (best <= LONGEST_TIME)).all(axis=1)
            if not usable.all() and not scenario.pads:
                scenario.instance(int(keys[part][usable.argmin()]))  # raises, naming the user
            self._episodes.begin(rows[part], times, scenario.packet_bits(keys[part]))

    def begin_with(self, rows: Ints, instance: Any) -> None:
        """Start these environments on a given instance."""
        if not isinstance(instance, Instance):
            raise InputError(f"expected a femto_gym.Instance, not a {type(instance).__name__}")
        shape = (self._episodes.n_stations, self._episodes.n_users)
        if instance.service_time.shape != shape:
            raise InputError(
                f"the instance has {instance.n_stations} stations and {instance.n_users} users, "
                f"but the environment has {shape[0]} and {shape[1]}; "
                "make it with matching n_stations and n_users"
            )
        self._instances[rows] = instance
        times = np.broadcast_to(instance.service_time, (len(rows), *shape))
        self._episodes.begin(rows, times, instance.packet_bits)

    def instance(self, row: int) -> Instance:
        """The instance that an environment is playing."""
        if self._instances[row] is None:
            self._instances[row] = instance_of(self.scenario, self._keys[row])
        instance: Instance = self._instances[row]
        return instance
