"""The environments that an agent trains in. Neighbours play the same trace."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from baselines.learned.wrapped import Blocks
from baselines.seeding import training_keys
from femto_gym.arrays import Floats, Floats32, Ints, Keys
from femto_gym.envs.traffic.env import TrafficAssociationEnv, make_batch
from femto_gym.scenarios import Scenario
from femto_gym.traffic import Traffic

COPIES = 8

_SETTLED = 50  # arrivals after which an episode's mean latency so far is a fair scale


class Players:
    """`count` episodes of one task, seen as blocks (count, stations, features).

    Under a user's wrapper each has an environment of its own, and else they share one batch.
    """

    def __init__(
        self, count: int, scenario: Scenario, traffic: Traffic, wrapper: Any, **keywords: Any
    ) -> None:
        self.count, self._wrapped = count, list[Blocks]()
        if wrapper is None:
            self.batches = [make_batch(count, scenario, traffic, **keywords)]
            self.per_station = True
        else:
            cores = [
                TrafficAssociationEnv(scenario, traffic=traffic, **keywords) for _ in range(count)
            ]
            self._wrapped = [Blocks(core, wrapper) for core in cores]
            self.batches = [core.batch for core in cores]
            self.per_station = self._wrapped[0].per_station
        self.n_stations, self.n_arrivals = scenario.n_stations, traffic.n_arrivals

    def begin(self, keys: Keys) -> Floats32:
        """Start these keys' episodes, and return their first blocks."""
        if not self._wrapped:
            self.batches[0].begin_keys(np.arange(self.count), keys)
            return self._blocks(self.batches[0].observe())
        pairs = zip(self._wrapped, keys.tolist(), strict=True)
        return self._blocks([env.reset(options={"key": key})[0] for env, key in pairs])

    def step(self, actions: Ints) -> tuple[Floats32, Floats]:
        """The next blocks, and the environment's own rewards."""
        if self._wrapped:
            seen = [env.step(action)[0] for env, action in zip(self._wrapped, actions, strict=True)]
            return self._blocks(seen), np.array([batch.state.reward[0] for batch in self.batches])
        self.batches[0].advance(actions, 0, self.count)
        return self._blocks(self.batches[0].observe()), self.batches[0].state.reward

    def _blocks(self, observations: Any) -> Floats32:
        return np.reshape(observations, (self.count, self.n_stations, -1))


class Copies(VecEnv):
    """Several tasks' `Players` side by side, with empty blocks for the stations that some lack.

    Rewards are in units of a trace's mean latency so far, over all its copies. So the gradient is
    that of the logarithm of an episode's latency, and no congested network drowns the others.
    """

    render_mode = None

    def __init__(self, tasks: Sequence[Players]) -> None:
        self._tasks, self._rng = tasks, np.random.default_rng(0)
        edges = np.cumsum([0, *(task.count for task in tasks)])
        self._rows = [slice(*pair) for pair in itertools.pairwise(edges)]
        n_stations = max(task.n_stations for task in tasks)
        n_features = tasks[0].begin(np.zeros(tasks[0].count, np.uint64)).shape[2]
        self.n_features = n_features
        self._shape = (int(edges[-1]), n_stations, n_features)
        self._actions, self._steps = np.zeros(edges[-1], np.int64), 0
        self._charged = np.zeros(edges[-1] // COPIES)
        seen = spaces.Box(-np.inf, np.inf, (n_stations * n_features,), np.float32)
        super().__init__(self._shape[0], seen, spaces.Discrete(n_stations))

    def draw_from(self, rng: np.random.Generator) -> None:
        """Let this generator decide the episodes to come."""
        self._rng = rng

    def reset(self) -> Any:
        self._steps, self._charged[:] = 0, 0.0
        keys = training_keys(self._rng, len(self._charged)).repeat(COPIES)
        pairs = zip(self._tasks, self._rows, strict=True)
        return self._joined([task.begin(keys[rows]) for task, rows in pairs])

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        pairs = zip(self._tasks, self._rows, strict=True)
        blocks, rewards = zip(
            *(task.step(self._actions[rows]) for task, rows in pairs), strict=True
        )
        reward = np.concatenate(rewards).reshape(-1, COPIES)
        self._steps += 1
        self._charged -= reward.mean(axis=1)
        per_step = self._charged[:, None] / self._steps + 1e-300
        reward *= min((self._steps + 10) / (_SETTLED + 10), 1) / per_step
        over = self._steps == self._tasks[0].n_arrivals
        observation = self.reset() if over else self._joined(blocks)
        ended = np.full(self.num_envs, over)
        return observation, reward.ravel().astype(np.float32), ended, [{}] * self.num_envs

    def _joined(self, blocks: Sequence[Floats32]) -> Floats32:
        if len(blocks) == 1:
            return blocks[0].reshape(self.num_envs, -1)
        joined = np.zeros(self._shape, np.float32)
        for own, rows in zip(blocks, self._rows, strict=True):
            joined[rows, : own.shape[1]] = own
        return joined.reshape(self.num_envs, -1)

    def close(self) -> None:
        """There is nothing to close."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: there are no separate environments")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise AttributeError(f"cannot call {method_name!r}: there are no separate environments")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
