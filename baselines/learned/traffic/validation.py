"""Judging a traffic agent during training, against tuned range expansion on the same traces."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from baselines.learned.agent import Agent
from baselines.learned.recipe import Score
from baselines.learned.traffic.copies import Players
from baselines.learned.traffic.mixture import Part
from baselines.rules.traffic.choice import play
from baselines.rules.traffic.tuned import tuned_rule
from femto_gym.arrays import Floats
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.traffic.env import make_batch

_RIVALS = ("marginal", "alpha-optimal", "value-function", "linear")


class _Task:
    def __init__(self, part: Part, count: int, wrapper: Any, observation: str) -> None:
        self._keys, self.share = held_out_keys("validation", count), part.share
        self._batch = make_batch(count, part.scenario, part.traffic)
        self._traces = [self._batch.generator.trace(key) for key in self._keys.tolist()]
        self._wrapped = wrapper and Players(count, *part[1:], wrapper, observation=observation)
        self.reference = self.of_rule("range-expansion")

    def of_rule(self, method: str) -> Floats:
        return play(self._batch, self._traces, tuned_rule(self._batch, method))

    def of_agent(self, agent: Agent) -> Floats:
        if not self._wrapped:
            return play(self._batch, self._traces, lambda: agent.choose(self._batch.observe()))
        blocks, returns = self._wrapped.begin(self._keys), np.zeros(len(self._keys))
        for _ in range(self._wrapped.n_arrivals):
            blocks, reward = self._wrapped.step(agent.choose(blocks))
            returns += reward
        return returns / -1e3


class TrafficValidation:
    """Gaps are geometric means, over the traces and by their shares over the tasks."""

    gap_to = "tuned range expansion"

    def __init__(self, parts: Sequence[Part], count: int, wrapper: Any, observation: str) -> None:
        self._tasks = [
            _Task(part, math.ceil(part.share * count), wrapper, observation) for part in parts
        ]

    def _score(self, latencies: Sequence[Floats]) -> Score:
        pairs = list(zip(self._tasks, latencies, strict=True))
        rank = sum(task.share * np.log(own / task.reference).mean() for task, own in pairs)
        value = sum(task.share * own.mean() for task, own in pairs)
        return Score(float(rank), float(value), math.expm1(rank))

    @cached_property
    def rivals(self) -> dict[str, float]:
        ranks = {
            method: self._score([task.of_rule(method) for task in self._tasks]).rank
            for method in _RIVALS
        }
        return {"range-expansion": 0.0} | {name: math.expm1(rank) for name, rank in ranks.items()}

    def __call__(self, agent: Agent) -> Score:
        return self._score([task.of_agent(agent) for task in self._tasks])
