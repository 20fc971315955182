"""Judging an agent during training, on problems that neither train it nor report on it."""

import numpy as np
from joblib import Parallel, delayed

from baselines.environments import Environment
from baselines.exact import exact_of, optimal, search
from baselines.learned.agent import Agent
from baselines.learned.recipe import Score
from baselines.learned.settings import TrainSettings
from baselines.learned.wrapped import Blocks
from baselines.rollout import play_keys
from baselines.solution import Solution
from femto_gym.arrays import Floats
from femto_gym.compiled.streams import held_out_keys
from femto_gym.objectives import as_objective
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import Scenario
from femto_gym.schedules import schedule

_PROOF_SECONDS, _MOST_SLOW_REFERENCES = 3.0, 40


class Validation:
    """Fixed episodes, with their optima where a solver gives those.

    Attributes:
        gap_to: `"optimum"`; `"bound"` if some optimum could not be proven in time; or `"result of
            search"` for an objective that has no exact solver.
    """

    def __init__(
        self, settings: TrainSettings, scenario: Scenario, environment: Environment
    ) -> None:
        self._settings, self._objective = settings, as_objective(settings.objective)
        self._keys = held_out_keys("validation", settings.validation)
        self.rivals: dict[str, float] = {}
        self._figure = environment.prefix + self._objective.column
        if settings.wrapper is None:
            self._batch = environment.make_batch(len(self._keys), scenario, **settings.keywords)
        else:
            self._env = Blocks(environment.make(scenario, **settings.keywords), settings.wrapper)
        self.gap_to, self._scale, self._reference = "optimum", np.ones(1), np.empty(0)
        if environment.solvable:
            self._solve_all([environment.problem(scenario, key) for key in self._keys.tolist()])

    def _solve_all(self, instances: list[Instance]) -> None:
        bounds = np.array([self._objective.bound(instance) for instance in instances])
        self._scale = bounds if (bounds > 0).all() else self._scale
        exact = exact_of(self._settings.objective)
        quick = exact is not None and exact.search is None
        # HiGHS lets go of the interpreter lock, so a second thread halves the wait.
        found = Parallel(2 if self._objective.kernels else 1, prefer="threads")(
            delayed(self._solve)(instance, exact is not None)
            for instance in instances[: None if quick else _MOST_SLOW_REFERENCES]
        )
        unproven = [exact is not None and not each.proven_optimal for each in found]
        pairs = zip(found, unproven, strict=True)
        self._reference = np.array([s.lower_bound if open_ else s.value for s, open_ in pairs])
        self.gap_to = (
            "result of search" if exact is None else "bound" if any(unproven) else "optimum"
        )

    def _solve(self, instance: Instance, exactly: bool) -> Solution:
        objective = self._settings.objective
        if exactly:
            found = optimal(instance, objective=objective, time_limit=_PROOF_SECONDS)
        else:
            found = search(instance, objective=objective)
        return Solution(
            instance, "", objective, schedule(instance, found.assignment), found.lower_bound
        )

    def __call__(self, agent: Agent) -> Score:
        """Greedy rollouts, with masks."""
        if self._settings.wrapper is None:
            values = play_keys(self._batch, self._keys, agent.choose, self._figure)
        else:
            values = self._play_wrapped(agent)
        gap, reference = None, self._reference
        if reference.size and reference.all():
            gap = float(((values[: len(reference)] - reference) / abs(reference)).mean())
        return Score(float((values / self._scale).mean()), float(values.mean()), gap)

    def _play_wrapped(self, agent: Agent) -> Floats:
        values = []
        for key in self._keys.tolist():
            (observation, info), over = self._env.reset(options={"key": key}), False
            while not over:
                observation, _, *ends, info = self._env.step(agent.choose(observation[None])[0])
                over = any(ends)
            values.append(info[self._figure])
        return np.array(values)
