"""Training to place users: imitation, paired rollouts, and then reinforcement learning."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import ConstantSchedule

from baselines.environments import Environment
from baselines.learned.algorithms import ROLLOUT_STEPS, new_model
from baselines.learned.graph.imitation import imitate
from baselines.learned.graph.scorer import GraphScorer
from baselines.learned.imitation import dagger, learn_from, paired_rollouts
from baselines.learned.recipe import Recipe, Round, split_phase
from baselines.learned.sb3_policy import scorer_of
from baselines.learned.settings import TrainSettings
from baselines.learned.store import Tensors
from baselines.learned.training_env import TrainingEnv
from baselines.learned.validation import Validation
from femto_gym.scenarios import Scenario

# The phases with a teacher: the first learning rate, and the updates per lesson.
_TAUGHT = {"imitation": (3e-3, 8), "rollouts": (1e-3, 4)}
_LONGEST_ROUND = 400_000  # steps


def plan_rounds(settings: TrainSettings) -> list[Round]:
    """Split each phase evenly. Reinforcement learning takes whole rollouts."""
    rounds = []
    for phase, steps, fewest, grain in (
        ("imitation", settings.imitation_steps, 3, 1),
        ("rollouts", settings.rollout_steps, 3, 1),
        (settings.algo, settings.steps, 5, ROLLOUT_STEPS),
    ):
        units = math.ceil(steps / (settings.n_envs * grain))
        rounds += split_phase(phase, units, max(fewest, steps // _LONGEST_ROUND), grain)
    return rounds


class PlacementRecipe(Recipe):
    """DQN starts its replay buffer anew when a run resumes."""

    def __init__(
        self, settings: TrainSettings, scenario: Scenario, environment: Environment
    ) -> None:
        super().__init__(settings, scenario, environment)
        self.rounds, self.n_envs = plan_rounds(settings), settings.n_envs
        self._env = TrainingEnv(settings, scenario, environment)
        self.spec = self._env.agent_spec
        self.model = new_model(settings, self._env, self.spec.network, environment.gamma)
        self._scorer = scorer_of(self.model.policy)
        self.optimizers = {
            "imitation": torch.optim.Adam(self._scorer.parameters()),
            "reinforcement": self.model.policy.optimizer,
        }

    def weights(self) -> Tensors:
        return self._scorer.weights()

    def judge(self) -> Validation:
        return Validation(self.settings, self.scenario, self.environment)

    def play(self, index: int, rng: np.random.Generator, advance: Callable[[int], None]) -> None:
        round_, env = self.rounds[index], self._env
        if round_.phase in _TAUGHT:
            done = np.linspace(*round_.span, round_.batch_steps, endpoint=False)
            optimizer = self.optimizers["imitation"]
            if isinstance(self._scorer, GraphScorer):
                imitate(self._scorer, optimizer, env, done, rng, advance)
                return
            first_rate, uses = _TAUGHT[round_.phase]
            # An untrained student would only lead the expert into states that never come up again.
            share = 0.5 if index else 0.0
            imitating = round_.phase == "imitation"
            teacher = dagger(env, share, rng) if imitating else paired_rollouts(env, rng)
            rates = first_rate * (1 - done)
            learn_from(teacher, self._scorer, optimizer, env, rates, uses, rng, advance)
            return
        rate = self.settings.learning_rate * (1 - round_.span[0])
        self.model.learning_rate, self.model.lr_schedule = rate, ConstantSchedule(rate)
        self.model.set_env(env, force_reset=True)

        def count_step(*_: Any) -> bool:
            advance(env.num_envs)
            return True

        steps = round_.batch_steps * env.num_envs
        self.model.learn(steps, callback=count_step, reset_num_timesteps=False)
