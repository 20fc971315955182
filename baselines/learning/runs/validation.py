"""Scoring an agent during training, on problems that neither train it nor report on it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from baselines.exact import exact_of
from baselines.learning.agents.agent import Agent
from baselines.learning.agents.policy import policy_of
from baselines.learning.presets.base import Preset, WeightedTask
from baselines.methods import solve
from baselines.playing.episodes import BatchEpisodes, final_figures
from baselines.policies import batch_policy
from baselines.rules.control.limit import sure_share, within_limit
from femto_gym.arrays import Floats
from femto_gym.compiled.streams import held_out_keys

_PROOF_SECONDS, _MOST_SLOW_REFERENCES = 3.0, 40


class Score(NamedTuple):
    """An agent's standing.

    Attributes:
        rank: Lower is better. It uses no solver, so that no time limit can change which agent wins.
        value: The mean objective.
        gap: The mean gap to `Validation.gap_to`, or None. Where the reference takes long, it covers
            only the first instances.
        on_time: Under a service limit, the `sure_share` of the files.
    """

    rank: float
    value: float
    gap: float | None
    on_time: float | None = None


class _Problems:
    """The validation problems of one task.

    A method's figures have a row with each problem's value. Under a service limit, a second row
    has the shares of files that were on time.
    """

    def __init__(self, preset: Preset, task: WeightedTask) -> None:
        self._entry = entry = task.environment
        count = preset.fitting(task, math.ceil(task.weight * preset.settings.validation))
        keys = held_out_keys("validation", count).tolist()
        self.problems = [entry.problem(key) for key in keys]
        self._starts = [entry.start(problem, often=True) for problem in self.problems]
        self._figures = [entry.prefix + entry.goal.column]
        if entry.report.reference().on_time is not None:
            self._figures.append("on_time")
        self._episodes = preset.episodes(task, count, for_network=False)

    def of_agent(self, agent: Agent) -> Floats:
        """The figures of an agent that acts greedily."""
        policy = policy_of(agent, self._episodes.envs[0], exact=False)
        return final_figures(self._episodes, policy, self._starts, *self._figures)

    def of_rule(self, method: str) -> Floats:
        """The figures of a tuned rule."""
        task = self._entry.task
        env = task.leaving_open(task.method_names).make_vec(len(self._starts))
        policy = batch_policy(method, env, **self._entry.tuned_options(method))
        return final_figures(BatchEpisodes(env), policy, self._starts, *self._figures)


class Validation:
    """Fixed episodes, beside their optima or their reference rule. It may take a while to prepare.

    Attributes:
        gap_to: What gaps refer to. For instances that is `"optimum"`; `"bound"` if some optimum
            could not be proven in time; or `"result of search"` if there is no exact solver.
    """

    def __init__(self, preset: Preset) -> None:
        self._preset, entry = preset, preset.environment
        self._sets = [_Problems(preset, task) for task in preset.validation_tasks]
        self._weights = [task.weight for task in preset.validation_tasks]
        self._goal = entry.goal
        self._reference = reference = entry.report.reference()
        self.gap_to, self._bounds, self._optima = reference.label, np.ones(1), np.empty(0)
        self._has_rule = not entry.plannable
        if self._has_rule:
            self._of_reference = [each.of_rule(reference.method) for each in self._sets]
        elif entry.solvable:
            self._solve_all(self._sets[0].problems, entry.task.objective)

    def _solve_all(self, instances: list[Any], objective: Any) -> None:
        bounds = np.array([self._goal.bound(instance) for instance in instances])
        self._bounds = bounds if (bounds > 0).all() else self._bounds
        exact = exact_of(objective)
        if exact is None or exact.search is not None:
            instances = instances[:_MOST_SLOW_REFERENCES]
        limit = None if exact is None else _PROOF_SECONDS
        # HiGHS lets go of the interpreter lock, so a second thread halves the wait.
        found = Parallel(2 if self._goal.kernels else 1, prefer="threads")(
            delayed(solve)(instance, self._reference.method, objective, time_limit=limit)
            for instance in instances
        )
        if exact is None:
            self.gap_to, self._optima = "result of search", np.array([s.value for s in found])
        else:
            self.gap_to = "optimum" if all(s.proven_optimal for s in found) else "bound"
            self._optima = np.array([s.value if s.proven_optimal else s.lower_bound for s in found])

    @cached_property
    def rivals(self) -> dict[str, float]:
        """The rules' gaps, for the learning curve, where gaps refer to a rule."""
        gaps = {}
        report = self._preset.environment.report
        for rule in report.rivals() if self._has_rule else ():
            same = rule == self._reference.method
            values = self._of_reference if same else [each.of_rule(rule) for each in self._sets]
            gaps[rule] = self._against_rule(values).gap or 0.0
        return gaps

    def __call__(self, agent: Agent) -> Score:
        """Score an agent by greedy episodes, with masks."""
        by_task = [each.of_agent(agent) for each in self._sets]
        if self._has_rule:
            return self._against_rule(by_task)
        values, optima, gap = by_task[0][0], self._optima, None
        if optima.any():
            gap = float(self._reference.gaps(values[: len(optima)], optima).mean())
        return Score(float((values / self._bounds).mean()), float(values.mean()), gap)

    def _against_rule(self, by_task: Sequence[Floats]) -> Score:
        """The mean over the tasks, by their weights, of an agent's standing beside the rule."""
        geometric, each = self._reference.geometric, []
        for (own, *_), (rule, *_) in zip(by_task, self._of_reference, strict=True):
            gaps, rank = self._reference.gaps(own, rule), own.mean()
            gap = np.log1p(gaps).mean() if geometric else gaps.mean()
            if geometric:
                rank = own.mean() / rule.mean() if self._preset.ranks_by_mean else gap
            each.append((rank, own.mean(), gap))
        rank, value, gap = np.average(each, axis=0, weights=self._weights).tolist()
        gap = math.expm1(gap) if geometric else gap
        score = Score(rank, value, None if math.isnan(gap) else gap)
        if (limit := self._reference.on_time) is None:
            return score
        share = sure_share(by_task[0][1])
        return score._replace(rank=within_limit(rank, share, limit), on_time=share)
