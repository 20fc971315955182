"""Judging an agent for cell control during training, against the tuned rules on the same days."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from baselines.learned.agent import Agent
from baselines.learned.control.acting import as_rule
from baselines.learned.control.players import Players, Task
from baselines.learned.recipe import Score
from baselines.rules.control.counters import Rule, play
from baselines.rules.control.tuned import RULES, tuned_rule
from femto_gym.arrays import Floats
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.control.env import make_batch

_DAYS_AT_ONCE = 12


class _Days:
    def __init__(self, task: Task, count: int, wrapper: Any) -> None:
        self._keys = held_out_keys("validation", count)
        self._batch = make_batch(min(count, _DAYS_AT_ONCE), *task)
        self._traces = [self._batch.generator.trace(key) for key in self._keys.tolist()]
        self._wrapped = wrapper and Players(1, task, wrapper)
        self.reference = self.of_rule("always-on")

    def _costs(self, rule: Rule) -> Floats:
        """In ms."""
        return play(self._batch, self._traces, rule) @ (1.0, self._batch.control.energy_weight)

    def of_rule(self, method: str) -> Floats:
        return self._costs(tuned_rule(self._batch, method))

    def of_agent(self, agent: Agent) -> Floats:
        rule, costs = as_rule(agent), np.zeros(len(self._keys))
        if not self._wrapped:
            return self._costs(rule)
        for day, key in enumerate(self._keys[:, None]):
            blocks = self._wrapped.begin(key)
            for _ in range(self._batch.control.n_periods):
                blocks, cost = self._wrapped.step(rule(blocks))
                costs[day] += cost.sum()
        return costs


class ControlValidation:
    """The mean cost ranks, so that a rare collapse counts in full. Gaps are geometric means."""

    gap_to = "tuned always-on"

    def __init__(self, tasks: Sequence[Task], count: int, wrapper: Any) -> None:
        self._days = [_Days(task, task.fitting(count), wrapper) for task in tasks]

    def _score(self, costs: Sequence[Floats]) -> Score:
        pairs = list(zip(self._days, costs, strict=True))
        rank = np.mean([own.mean() / days.reference.mean() for days, own in pairs])
        gap = np.expm1(np.mean([np.log(own / days.reference).mean() for days, own in pairs]))
        return Score(float(rank), float(np.mean([own.mean() for own in costs])) / 1e3, float(gap))

    @cached_property
    def rivals(self) -> dict[str, float]:
        scores = {name: self._score([days.of_rule(name) for days in self._days]) for name in RULES}
        return {name: score.gap or 0.0 for name, score in scores.items()}

    def __call__(self, agent: Agent) -> Score:
        return self._score([days.of_agent(agent) for days in self._days])
