"""Training for handovers: a start from tuned A3, PPO by user or cell, and then evolution."""

from types import MappingProxyType
from typing import ClassVar

import numpy as np

from baselines.learning.presets.base import (
    CentredCost,
    EvolutionSettings,
    PPOSettings,
    Preset,
    RewardScale,
)
from baselines.learning.presets.traffic import FIXED
from baselines.learning.settings import TrainSettings
from baselines.tasks import Environment
from femto_gym.arrays import Bools, Floats, Ints

_EXPLORED = 0.005  # the first weight of each choice that the rule would not make


class HandoverPreset(Preset):
    """A step is a period of a whole network, with a decision for each user or cell."""

    defaults: ClassVar = {
        "imitation_steps": 4800,
        "steps": 48_000,
        "evolution_steps": 96_000,
        "n_envs": 16,
        "learning_rate": 5e-4,
        "validation": 20,
    }
    fixed = FIXED
    networks = ("agents", "mlp", "neighbours")
    rounds = MappingProxyType({"imitation": 1, "reinforcement": 5, "evolution": 3})
    # A handover is paid for at once and repays over seconds. At a discount of 0.8, PPO avoids it.
    ppo = PPOSettings(0.95, 0.85, 30, (2, 16), critic_rate=1e-3, large_advantage=20)
    evolution = EvolutionSettings(8, 0.4, 0.006)  # Few users are near a handover at any time.

    def __init__(self, settings: TrainSettings, environment: Environment):
        super().__init__(settings, environment)
        self.episode_steps = self.shortest_round = environment.task.handover.n_periods
        self.reward_keywords = {"agent_rewards": "marginal" if settings.shaping else "own"}

    def reward_scale(self, copies: int) -> RewardScale:
        return CentredCost() if self.environment.goal.is_utility else super().reward_scale(copies)

    def soften(self, choices: Ints, permitted: Bools) -> Floats:
        return np.where(np.arange(permitted.shape[2]) == choices, 1.0, _EXPLORED)
