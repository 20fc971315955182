"""Training in rounds, by the environment's recipe.

Each round seeds itself and starts new episodes, and ends with a validation and a checkpoint. So a
resumed run gives the agent of an unbroken one.
"""

import math
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from baselines.environments import Environment
from baselines.learned.agent import Agent
from baselines.learned.checkpoint import load_checkpoint, save_checkpoint
from baselines.learned.logs import write_progress
from baselines.learned.recipe import Judge, Recipe
from baselines.learned.settings import TrainSettings
from baselines.learned.store import save_agent
from baselines.learned.threads import one_blas_thread
from baselines.solvers import load
from femto_gym.files.atomic import replacing
from femto_gym.scenarios import Scenario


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
        self._settings, self._folder, self._command = settings, folder, command
        self._objective = environment.goal(settings.objective)
        with _own_process_state():
            torch.manual_seed(settings.seed % 2**63)
            self._recipe: Recipe = load(environment.recipe)(settings, scenario, environment)
        self._rounds, self._spec = self._recipe.rounds, self._recipe.spec
        self._model, self._optimizers = self._recipe.model, self._recipe.optimizers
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
        return sum(round_.batch_steps for round_ in self._rounds) * self._recipe.n_envs

    @property
    def standing(self) -> str:
        """The last validation, in words."""
        if not self.history:
            return "training"
        last = self.history[-1]
        gap = last["gap"]
        if gap is not None:
            gap = f", {abs(gap):.2%} {'below' if gap < 0 else 'above'} the {last['gap_to']}"
        return f"training: {self._objective.name} {self._objective.shown(last['value'])}{gap or ''}"

    def run(self, on_progress: Callable[[], None] = lambda: None) -> None:
        """Train to the end. On Ctrl-C, keep the weights if they are best, and re-raise."""
        if len(self.history) > len(self._rounds):
            return
        self._on_progress = on_progress
        self._start = time.perf_counter() - (self.history[-1]["seconds"] if self.history else 0.0)
        validation = self._recipe.judge()
        with _own_process_state():
            try:
                if not self.history:
                    self._end_round("untrained", validation)
                for index in range(len(self.history) - 1, len(self._rounds)):
                    self._play(index)
                    self._end_round(self._rounds[index].phase, validation)
            except KeyboardInterrupt:
                if validation(Agent(self._spec, self._recipe.weights())).rank < self._best_rank:
                    self._keep_agent(time.perf_counter() - self._start)
                raise

    def _play(self, index: int) -> None:
        rng = np.random.default_rng([self._settings.seed, index])
        self._model.set_random_seed(int(rng.integers(2**31)))
        self._model.num_timesteps = self.steps_done
        self._recipe.play(index, rng, self._advance)

    def _advance(self, steps: int) -> None:
        self.steps_done += steps
        self._on_progress()

    def _end_round(self, phase: str, validation: Judge) -> None:
        score = validation(Agent(self._spec, self._recipe.weights()))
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
        losses = self._model.logger.name_to_value
        write_progress(self._folder, self._objective, self.history, losses, validation.rivals)
        save_checkpoint(self._checkpoint, self._model.policy, self._optimizers, progress)
        self._on_progress()

    def _keep_agent(self, seconds: float) -> None:
        made_by = {
            "command": self._command,
            "seed": self._settings.seed,
            "steps": self.steps_done,
            "seconds": round(seconds),
        }
        save_agent(self._folder, self._spec, self._recipe.weights(), made_by)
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
        with torch.random.fork_rng(devices=[]), one_blas_thread():
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        torch.set_num_threads(threads)
