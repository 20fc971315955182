"""Which instance each environment of a batch plays next, and when its episode is over."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Ints, Keys
from femto_gym.compiled.streams import episode_keys
from femto_gym.envs.episodes import Episodes, Observation
from femto_gym.errors import InputError
from femto_gym.problem.instance import LONGEST_TIME, SHORTEST_TIME, Instance
from femto_gym.scenarios.base import KeyedScenario, Scenario, instance_of

_LINKS_AT_ONCE = 32_768  # so that a draw's temporary arrays stay in the processor's cache

# Entries for `info`: the environments that have them, and an array over those for each key.
Report = tuple[Ints, dict[str, Any]]


class Feed(ABC):
    """Gives `Episodes` their instances. An episode depends on its seed and its number only."""

    truncates = False  # whether an episode ends by truncation
    thread_safe = False

    def __init__(self, episodes: Episodes) -> None:
        self.episodes = episodes
        self._seeds = np.zeros(episodes.count, np.uint64)
        self._played = np.zeros(episodes.count, np.uint64)

    def seed(self, rows: Ints, seeds: Keys) -> None:
        """Restart these environments' sequences of episodes."""
        self._seeds[rows], self._played[rows] = seeds, 0

    def begin_next(self, rows: Ints) -> None:
        """Start the next episode of each of these environments."""
        keys = episode_keys(self._seeds[rows], self._played[rows])
        self._played[rows] += np.uint64(1)
        self.begin_keys(rows, keys)

    def observation_space(self) -> spaces.Space[Any]:
        """The space of one environment's observation."""
        return self.episodes.observation_space()

    def observe(self) -> Observation:
        """New arrays, with a leading axis over the environments."""
        return self.episodes.observe()

    @abstractmethod
    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        """Start the episodes of these keys."""

    @abstractmethod
    def begin_with(self, rows: Ints, instance: Any) -> None:
        """Start these environments on a given instance."""

    @property
    @abstractmethod
    def over(self) -> Bools:
        """(count,): which environments need a reset."""

    @abstractmethod
    def settle(self, rows: Ints) -> list[Report]:
        """Go on after the last user of an instance in these environments."""

    @abstractmethod
    def instance(self, row: int) -> Instance:
        """The instance that an environment is playing."""

    @abstractmethod
    def assignment(self, row: int) -> Ints:
        """The stations of that instance's users so far, with -1 for those that wait."""

    def render(self, row: int, mode: str) -> Any:
        """One frame. The viewers load here, so that stepping never waits for matplotlib."""
        if mode == "ansi":
            from femto_gym.viewer.text import describe

            return describe(self.instance(row), self.assignment(row))
        from femto_gym.viewer.picture import draw, pixels

        return pixels(draw(self.instance(row), self.assignment(row)))


class Draws(Feed):
    """An episode is one instance of a scenario."""

    def __init__(self, scenario: Scenario, episodes: Episodes) -> None:
        super().__init__(episodes)
        self.scenario = scenario
        self.thread_safe = isinstance(scenario, KeyedScenario)  # A user's own `draw` need not be.
        self._keys = np.zeros(episodes.count, np.uint64)
        self._instances = np.full(episodes.count, None, object)

    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        scenario, episodes = self.scenario, self.episodes
        if not isinstance(scenario, KeyedScenario):
            for row, key in zip(rows, keys, strict=True):
                self.begin_with(np.array([row]), instance_of(scenario, key))
            return
        self._keys[rows], self._instances[rows] = keys, None
        at_once = max(_LINKS_AT_ONCE // (episodes.n_stations * episodes.n_users), 1)
        for start in range(0, len(rows), at_once):
            part = slice(start, start + at_once)
            times = scenario.service_times(keys[part])
            best = times.min(axis=1)
            usable = ((best >= SHORTEST_TIME) & (best <= LONGEST_TIME)).all(axis=1)
            if not usable.all() and not scenario.pads:
                scenario.instance(int(keys[part][usable.argmin()]))  # raises, naming the user
            episodes.begin(rows[part], times, scenario.packet_bits(keys[part]))

    def begin_with(self, rows: Ints, instance: Any) -> None:
        if not isinstance(instance, Instance):
            raise InputError(f"expected a femto_gym.Instance, not a {type(instance).__name__}")
        shape = (self.episodes.n_stations, self.episodes.n_users)
        if instance.service_time.shape != shape:
            raise InputError(
                f"the instance has {instance.n_stations} stations and {instance.n_users} users, "
                f"but the environment has {shape[0]} and {shape[1]}; "
                "make it with matching n_stations and n_users"
            )
        self._instances[rows] = instance
        times = np.broadcast_to(instance.service_time, (len(rows), *shape))
        self.episodes.begin(rows, times, instance.packet_bits)

    @property
    def over(self) -> Bools:
        return self.episodes.ended

    def settle(self, rows: Ints) -> list[Report]:
        return [(rows, self.episodes.results(rows))]

    def instance(self, row: int) -> Instance:
        if self._instances[row] is None:
            self._instances[row] = instance_of(self.scenario, self._keys[row])
        instance: Instance = self._instances[row]
        return instance

    def assignment(self, row: int) -> Ints:
        assignment: Ints = self.episodes.assignment(slice(row, row + 1))[0]
        return assignment
