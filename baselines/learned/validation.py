"""Judging an agent during training, on instances that neither train it nor report on it."""

from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from baselines.exact.makespan import optimal
from baselines.learned.agent import Agent
from baselines.learned.settings import TrainSettings
from baselines.rollout import play
from baselines.solution import Solution
from femto_gym.arrays import Floats
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.mobile.batch import MobileBatch
from femto_gym.objectives import as_objective
from femto_gym.problem.instance import Instance
from femto_gym.problem.schedule import schedule
from femto_gym.scenarios import Dynamics, Scenario
from femto_gym.scenarios.base import instance_of

_PROOF_SECONDS, _MOST_PROOFS = 3.0, 40


class Score(NamedTuple):
    """An agent's standing.

    Attributes:
        rank: Lower is better. It uses no solver, so that no time limit can change which agent wins.
        value: The mean objective in seconds.
        gap: The mean gap to `Validation.gap_to`, or None. Proofs for the makespan take long, so
            there it covers only the first instances.
    """

    rank: float
    value: float
    gap: float | None


class Validation:
    """Fixed instances with their optima, or fixed episodes of a moving network.

    Attributes:
        gap_to: `"optimum"`, or `"bound"` if some optimum could not be proven in time.
    """

    def __init__(
        self, settings: TrainSettings, scenario: Scenario, dynamics: Dynamics | None
    ) -> None:
        self._task, self._scenario, self._dynamics = settings.task, scenario, dynamics
        self._keys = held_out_keys("validation", settings.validation)
        self.gap_to = "optimum"
        if dynamics is not None:
            return
        instances = [instance_of(scenario, key) for key in self._keys]
        self._times = np.full((len(instances), scenario.n_stations, scenario.n_users), np.inf)
        for times, instance in zip(self._times, instances, strict=True):
            times[: instance.n_stations, : instance.n_users] = instance.service_time
        self._scale = np.array(
            [as_objective(settings.objective).bound(instance) for instance in instances]
        )
        # HiGHS lets go of the interpreter lock, so a second thread halves the wait.
        proofs = instances[: _MOST_PROOFS if settings.objective == "makespan" else None]
        optima = Parallel(2, prefer="threads")(
            delayed(_solve)(instance, settings.objective) for instance in proofs
        )
        self._reference = np.array([s.value if s.proven_optimal else s.lower_bound for s in optima])
        self.gap_to = "optimum" if all(s.proven_optimal for s in optima) else "bound"

    def __call__(self, agent: Agent) -> Score:
        """Greedy rollouts, with masks."""
        if self._dynamics is not None:
            value = float(self._mobile_values(agent).mean())
            return Score(value, value, None)
        ended = play(
            self._task, self._times, lambda episodes: agent.choose(episodes.state.features)
        )
        values = ended.value
        gap = float((values[: len(self._reference)] / self._reference - 1).mean())
        return Score(float((values / self._scale).mean()), float(values.mean()), gap)

    def _mobile_values(self, agent: Agent) -> Floats:
        count = len(self._keys)
        frames = MobileBatch(self._scenario, self._dynamics, self._task, count)  # type: ignore[arg-type]
        frames.begin_keys(np.arange(count), self._keys)
        name = "episode_makespan" if self._task.objective == "makespan" else "episode_mean_latency"
        values = np.zeros(count)
        while not frames.over.all():
            frames.placements.advance(agent.choose(frames.observe()))
            complete = np.flatnonzero(frames.placements.ended & ~frames.over)
            for rows, report in frames.settle(complete) if complete.size else ():
                values[rows] = report.get(name, 0.0)
        return values


def _solve(instance: Instance, objective: str) -> Solution:
    found = optimal(instance, objective=objective, time_limit=_PROOF_SECONDS)
    return Solution(
        instance, "optimal", objective, schedule(instance, found.assignment), found.lower_bound
    )
