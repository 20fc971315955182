"""Training: imitation, paired rollouts and reinforcement learning, in rounds.

Each round seeds itself and starts new episodes, and ends with a validation and a checkpoint. So a
resumed run gives the agent of an unbroken one. Only DQN differs: it starts its replay buffer anew.
"""

import math
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import ConstantSchedule

from baselines.environments import Environment
from baselines.learned.agent import Agent
from baselines.learned.algorithms import ROLLOUT_STEPS, new_model
from baselines.learned.checkpoint import load_checkpoint, save_checkpoint
from baselines.learned.imitation import dagger, learn_from, paired_rollouts
from baselines.learned.logs import write_progress
from baselines.learned.sb3_policy import scorer_of
from baselines.learned.settings import TrainSettings
from baselines.learned.store import save_agent
from baselines.learned.training_env import TrainingEnv
from baselines.learned.validation import Validation
from femto_gym.files.atomic import replacing
from femto_gym.objectives import as_objective
from femto_gym.scenarios import Scenario

# The phases with a teacher: the first learning rate, and the updates per lesson.
_TAUGHT = {"imitation": (3e-3, 8), "rollouts": (1e-3, 4)}
_LONGEST_ROUND = 400_000  # steps


@dataclass(frozen=True)
class Round:
    """`batch_steps` steps of all environments. `span` is where it starts and ends in its phase."""

    phase: str
    batch_steps: int
    span: tuple[float, float]


def plan_rounds(settings: TrainSettings) -> list[Round]:
    """Split each phase evenly. Reinforcement learning takes whole rollouts."""
    rounds = []
    for phase, steps, fewest, grain in (
        ("imitation", settings.imitation_steps, 3, 1),
        ("rollouts", settings.rollout_steps, 3, 1),
        (settings.algo, settings.steps, 5, ROLLOUT_STEPS),
    ):
        units = math.ceil(steps / (settings.n_envs * grain))
        count = min(max(fewest, steps // _LONGEST_ROUND), units)
        for index in range(count):
            share = units * (index + 1) // count - units * index // count
            rounds.append(Round(phase, share * grain, (index / count, (index + 1) / count)))
    return rounds


class Trainer:
    """A run in `folder`. It goes on from the folder's checkpoint, if there is one.

    Attributes:
        history: A row of `progress.csv` per validation.
    """

    def __init__(
        self,
        settings: TrainSettings,
        scenario: Scenario,
        environment: Environment,
        folder: Path,
        command: str = "",
    ) -> None:
        self._settings, self._scenario, self._environment = settings, scenario, environment
        self._folder, self._command = folder, command
        self._objective = as_objective(settings.objective)
        self._rounds = plan_rounds(settings)
        self._env = TrainingEnv(settings, scenario, environment)
        self._spec = self._env.agent_spec
        with _own_process_state():
            torch.manual_seed(settings.seed % 2**63)
            self._model = new_model(settings, self._env, self._spec.network, environment.gamma)
        self._scorer = scorer_of(self._model.policy)
        self._optimizers = {
            "imitation": torch.optim.Adam(self._scorer.parameters()),
            "reinforcement": self._model.policy.optimizer,
        }
        self.history: list[dict[str, Any]] = []
        self._best_rank = math.inf
        self.steps_done = 0
        self._checkpoint = folder / "checkpoint.safetensors"
        if self._checkpoint.exists():
            progress = load_checkpoint(self._checkpoint, self._model.policy, self._optimizers)
            self.history, self._best_rank = progress["history"], progress["best_rank"]
            self.steps_done = self._model.num_timesteps = self.history[-1]["steps"]
        else:
            self._keep_agent(seconds=0.0)  # From here on, an interruption leaves an agent.

    @property
    def total_steps(self) -> int:
        return sum(round_.batch_steps for round_ in self._rounds) * self._settings.n_envs

    @property
    def standing(self) -> str:
        """The last validation, in words."""
        if not self.history:
            return "training"
        last = self.history[-1]
        gap = "" if last["gap"] is None else f", {last['gap']:.2%} above the {last['gap_to']}"
        return f"training: {self._objective.name} {self._objective.shown(last['value'])}{gap}"

    def run(self, on_progress: Callable[[], None] = lambda: None) -> None:
        """Train to the end. On Ctrl-C, keep the weights if they are best, and re-raise."""
        if len(self.history) > len(self._rounds):
            return
        self._on_progress = on_progress
        self._start = time.perf_counter() - (self.history[-1]["seconds"] if self.history else 0.0)
        validation = Validation(self._settings, self._scenario, self._environment)
        with _own_process_state():
            try:
                if not self.history:
                    self._end_round("untrained", validation)
                for index in range(len(self.history) - 1, len(self._rounds)):
                    self._play(index, self._rounds[index])
                    self._end_round(self._rounds[index].phase, validation)
            except KeyboardInterrupt:
                if validation(Agent(self._spec, self._scorer.weights())).rank < self._best_rank:
                    self._keep_agent(time.perf_counter() - self._start)
                raise

    def _play(self, index: int, round_: Round) -> None:
        rng = np.random.default_rng([self._settings.seed, index])
        self._model.set_random_seed(int(rng.integers(2**31)))
        if round_.phase in _TAUGHT:
            env, (first_rate, uses) = self._env, _TAUGHT[round_.phase]
            # An untrained student would only lead the expert into states that never come up again.
            share = 0.5 if index else 0.0
            imitating = round_.phase == "imitation"
            teacher = dagger(env, share, rng) if imitating else paired_rollouts(env, rng)
            rates = first_rate * (1 - np.linspace(*round_.span, round_.batch_steps, endpoint=False))
            optimizer = self._optimizers["imitation"]
            learn_from(teacher, self._scorer, optimizer, self._env, rates, uses, rng, self._advance)
            return
        rate = self._settings.learning_rate * (1 - round_.span[0])
        self._model.learning_rate, self._model.lr_schedule = rate, ConstantSchedule(rate)
        self._model.num_timesteps = self.steps_done
        self._model.set_env(self._env, force_reset=True)

        def count_step(*_: Any) -> bool:
            self._advance(self._env.num_envs)
            return True

        steps = round_.batch_steps * self._env.num_envs
        self._model.learn(steps, callback=count_step, reset_num_timesteps=False)

    def _advance(self, steps: int) -> None:
        self.steps_done += steps
        self._on_progress()

    def _end_round(self, phase: str, validation: Validation) -> None:
        score = validation(Agent(self._spec, self._scorer.weights()))
        seconds = time.perf_counter() - self._start
        best = score.rank <= self._best_rank
        if best:
            self._best_rank = score.rank
            self._keep_agent(seconds)
        row = {"steps": self.steps_done, "phase": phase, "seconds": round(seconds, 1)}
        gap_to = "" if score.gap is None else validation.gap_to
        self.history.append(
            row | {"value": score.value, "gap": score.gap, "gap_to": gap_to, "best": best}
        )
        progress = {"history": self.history, "best_rank": self._best_rank}
        write_progress(
            self._folder, self._objective, self.history, self._model.logger.name_to_value
        )
        save_checkpoint(self._checkpoint, self._model.policy, self._optimizers, progress)
        self._on_progress()

    def _keep_agent(self, seconds: float) -> None:
        made_by = {
            "command": self._command,
            "seed": self._settings.seed,
            "steps": self.steps_done,
            "seconds": round(seconds),
        }
        save_agent(self._folder, self._spec, self._scorer.weights(), made_by)
        with replacing(self._folder / "model.zip") as temporary:
            self._model.save(temporary)


@contextmanager
def _own_process_state() -> Iterator[None]:
    """SB3 draws from the global generators; put them back afterwards, and torch's thread count.

    One thread is as fast as two on networks this small, and sums in the same order everywhere.
    """
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        torch.set_num_threads(threads)
