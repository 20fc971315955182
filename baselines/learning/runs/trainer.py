"""Training in rounds.

Each round seeds itself and starts new episodes, and ends with a validation and a checkpoint. So a
resumed run gives the agent of an unbroken one.
"""

import logging
import math
import random
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import set_random_seed
from threadpoolctl import threadpool_limits

from baselines.learning.agents.agent import Agent
from baselines.learning.agents.store import Tensors, load_agent, record_steps, save_agent
from baselines.learning.algorithms.dqn import MaskedDQN
from baselines.learning.algorithms.evolution import evolve
from baselines.learning.algorithms.imitation import imitate
from baselines.learning.algorithms.learner import Learner, Round
from baselines.learning.algorithms.ppo import PairedA2C, PairedPPO
from baselines.learning.networks.running import one_thread
from baselines.learning.presets import Preset
from baselines.learning.runs.checkpoint import load_checkpoint, save_checkpoint
from baselines.learning.runs.logs import History, TensorBoard, write_progress
from baselines.learning.runs.recovery import (
    cannot_resume,
    check_history,
    holds_other_weights,
    is_whole_model,
    set_agent_aside,
    was_trained,
)
from baselines.learning.runs.stock_model import save_model, stock_model
from baselines.learning.runs.validation import Score, Validation
from baselines.migrations.agents import with_all_layers
from femto_gym.errors import InputError

_ALGORITHMS = {"imitation": imitate, "rollouts": imitate, "evolution": evolve}
_MODELS = {"maskable-ppo": PairedPPO, "ppo": PairedPPO, "a2c": PairedA2C, "dqn": MaskedDQN}
_LONGEST_ROUND = 400_000  # steps, where episodes are short enough

log = logging.getLogger("femto_gym.train")


def plan_rounds(preset: Preset) -> list[Round]:
    """Split each phase evenly, into whole rollouts or whole episodes where it has those."""
    settings, rounds, start = preset.settings, [], 0
    for phase, kind, steps, grain in (
        ("imitation", "imitation", settings.imitation_steps, 1),
        ("rollouts", "rollouts", settings.rollout_steps, 1),
        (settings.algo, "reinforcement", settings.steps, preset.rollout_steps),
        ("evolution", "evolution", settings.evolution_steps, preset.episode_steps),
    ):
        if steps == 0:
            continue
        units, most = math.ceil(steps / (settings.n_envs * grain)), preset.rounds[kind]
        if preset.shortest_round == 1:
            most = max(most, steps // _LONGEST_ROUND)
        count = min(most, units, max(units * grain // preset.shortest_round, 1))
        ends = start + units * np.arange(1, count + 1) // count * grain * settings.n_envs
        span = range(start, int(ends[-1]))
        rounds += [Round(phase, end, span) for end in ends.tolist()]
        start = span.stop
    return rounds


class Trainer:
    """A run in `folder`. It goes on from the folder's checkpoint, if there is one.

    Attributes:
        history: A row of `progress.csv` per validation.
    """

    def __init__(self, preset: Preset, folder: Path, command: str = "") -> None:
        self._preset, self._folder, self._command = preset, folder, command
        self._objective = preset.environment.goal
        self._rounds, self._checkpoint = plan_rounds(preset), folder / "checkpoint.safetensors"
        self.total_steps = self._rounds[-1].end
        self.history: History = []
        with _own_process_state():
            torch.manual_seed(preset.settings.seed % 2**63)
            self.learner = Learner(preset, _MODELS[preset.settings.algo])
            self.learner.load(preset.started(self.learner.weights()))
            self._stock_model = stock_model(self.learner)
        if self._checkpoint.exists():
            try:
                self._best, progress = load_checkpoint(self._checkpoint, self.learner)
                check_history(self._checkpoint, progress["history"])
            except InputError as error:
                raise cannot_resume(folder, str(error)) from None
            self.history, self._best_rank = progress["history"], progress["best_rank"]
            self.learner.steps = self.history[-1]["steps"]
            self._mend_files()
        else:
            self._best, self._best_rank = self.learner.weights(), math.inf
            if was_trained(folder, self._best):
                raise cannot_resume(folder, f"{self._checkpoint} is missing")
            self._keep_agent(self._best, 0, 0.0)  # From here on, an interruption leaves an agent.

    @property
    def steps_done(self) -> int:
        """The steps so far, and at most `total_steps`."""
        return min(self.learner.steps, self.total_steps)

    @property
    def standing(self) -> str:
        """The last validation, in words."""
        if not self.history or self.history[-1]["phase"] == "untrained":
            return "training"
        last = self.history[-1]
        if last["gap"] is None:
            return f"training: {self._objective.name} {self._objective.shown(last['value'])}"
        side = "below" if last["gap"] * self._objective.shown_per_value < 0 else "above"
        return f"training: {abs(last['gap']):.2%} {side} the {last['gap_to']}"

    def run(self, on_progress: Callable[[], None] = lambda: None) -> None:
        """Train to the end. On Ctrl-C, keep the weights if they are best, and re-raise."""
        if self.learner.steps < self.total_steps:
            self._train(on_progress)
        self._tell_missed_limit()

    def _train(self, on_progress: Callable[[], None]) -> None:
        learner = self.learner
        if self._best and holds_other_weights(self._folder, self._best):
            self._restore_agent()
        self._start = time.perf_counter() - (self.history[-1]["seconds"] if self.history else 0.0)
        learner.on_steps, self._validation = on_progress, Validation(self._preset)
        self._board = TensorBoard(self._folder, learner.steps, self.total_steps)
        with _own_process_state(), closing(self._board):
            try:
                if not self.history:
                    self._end_round("untrained")
                for index, round_ in enumerate(self._rounds):
                    if learner.steps < round_.end:
                        self._play(index, round_)
                        self._end_round(round_.phase)
            except KeyboardInterrupt:
                if self._validate().rank < self._best_rank:
                    seconds = time.perf_counter() - self._start
                    self._keep_agent(learner.weights(), learner.steps, seconds)
                record_steps(self._folder, learner.steps)
                raise

    def _play(self, index: int, round_: Round) -> None:
        learner, phase = self.learner, round_.phase
        learner.round, learner.rng = round_, np.random.default_rng([learner.settings.seed, index])
        set_random_seed(int(learner.rng.integers(2**31)))  # For DQN's replay, and any dropout.
        if self._best and phase not in (row["phase"] for row in self.history):
            learner.load(self._best)  # A phase starts from the best agent so far.
        learner.history = self.history
        learner.log = lambda figures: self._board.add(phase, figures, learner.steps)
        if phase in _MODELS:
            learner.model.learn(learner.steps_left)
        else:
            _ALGORITHMS[phase](learner)

    def _validate(self) -> Score:
        learner = self.learner
        network, device = learner.settings.network, str(learner.device)
        return self._validation(Agent(learner.spec, learner.weights(), network, device=device))

    def _end_round(self, phase: str) -> None:
        score, steps = self._validate(), self.learner.steps
        seconds = time.perf_counter() - self._start
        best = score.rank <= self._best_rank
        if best:
            # The agent first: after Ctrl-C in between, it is still better than `_best_rank`.
            self._keep_agent(self.learner.weights(), steps, seconds)
            self._best, self._best_rank = self.learner.weights(), score.rank
        else:
            record_steps(self._folder, steps)
        row = {"steps": steps, "phase": phase, "seconds": round(seconds, 1), "value": score.value}
        gap_to = "" if score.gap is None else self._validation.gap_to
        row |= {"gap": score.gap, "gap_to": gap_to, "best": best}
        self.history.append(row | ({} if score.on_time is None else {"on_time": score.on_time}))
        write_progress(self._folder, self._objective, self.history, self._validation.rivals)
        self._board.add_validation(self._objective, self.history[-1])
        progress = {"history": self.history, "best_rank": self._best_rank}
        save_checkpoint(self._checkpoint, self.learner, self._best, progress)
        self.learner.on_steps()

    def _keep_agent(self, weights: Tensors, kept_at: int, seconds: float) -> None:
        """Write the weights that the network had at that step and time, as the run's agent."""
        learner = self.learner
        made_by = {"command": self._command, "seed": learner.settings.seed, "steps": learner.steps}
        made_by |= {"kept_at": kept_at, "seconds": round(seconds)}
        if self._preset.starts_from_linear:
            made_by["start_steps"] = self._preset.tasks[0].environment.tuning_steps("linear")
        save_agent(self._folder, learner.spec, weights, made_by)
        self._save_model(weights, kept_at)

    def _save_model(self, weights: Tensors, steps: int) -> None:
        """Write `model.zip` with these weights. The learner keeps its own."""
        learner, latest = self.learner, self.learner.weights()
        learner.load(weights)
        save_model(self._folder / "model.zip", self._stock_model, learner, steps)
        learner.load(latest)

    @property
    def _best_row(self) -> dict[str, Any]:
        return [row for row in self.history if row["best"]][-1]

    def _restore_agent(self) -> None:
        """Write the checkpoint's best agent. Another one that is in its place is set aside."""
        if holds_other_weights(self._folder, self._best):
            aside = set_agent_aside(self._folder)
            log.warning(f"the run goes on from its checkpoint; another agent is kept in {aside}")
        self._keep_agent(self._best, self._best_row["steps"], self._best_row["seconds"])

    def _mend_files(self) -> None:
        """Make the agent's files again, if one is missing or damaged."""
        try:
            spec, weights = load_agent(self._folder)
        except InputError as error:
            if not self._best:
                raise InputError(f"{error}, and the checkpoint has only later weights") from None
            log.warning(f"{error}; the best agent is restored from the checkpoint")
            self._restore_agent()
            return
        if not is_whole_model(model := self._folder / "model.zip"):
            self._save_model(with_all_layers(spec.network, weights), self._best_row["steps"])
            log.warning(f"{model} was missing or damaged; it is restored from the agent")

    def _tell_missed_limit(self) -> None:
        limit = self._preset.environment.report.reference().on_time
        if limit is not None and (share := self._best_row["on_time"]) < limit:
            log.warning(
                f"the agent in {self._folder} missed the service limit: by its validation, only "
                f"{share:.2%} of the files are sure to be on time, and not {limit:.2%}; "
                "train with more evolution steps, or ease the limit"
            )


@contextmanager
def _own_process_state() -> Iterator[None]:
    """Compute on one thread, and then put back the global generators that SB3 draws from."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
    try:
        with torch.random.fork_rng(devices=gpus), one_thread(), threadpool_limits(1, "blas"):
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
