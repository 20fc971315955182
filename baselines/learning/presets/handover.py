"""Training for handovers: a start from tuned A3, PPO by user or cell, and then evolution.

On the named task, PPO alone goes on from `linear`.
"""

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from baselines.learning.presets.base import (
    CentredCost,
    EvolutionSettings,
    PPOSettings,
    Preset,
    RewardScale,
)
from baselines.learning.presets.traffic import FIXED
from baselines.learning.settings import OWN_PARTS, TrainSettings
from baselines.rules.handover.tuned import is_task
from baselines.tasks import Environment
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.envs.handover.features import USER_FEATURES

_EXPLORED = 0.005  # the first weight of each choice that the rule would not make
# On the named task, in periods of one user without service: what the use of one more band costs
# the other cells, and a surcharge on failures. Those are rare and dear, so PPO counts them short
# and hands over too late. Large batches, a long trace and whole advantages mend only a part of it.
_BAND_COST, _FAILURE_SURCHARGE = 0.8, 15.0
_FROM_LINEAR = PPOSettings(0.98, 0.97, 30, (120, 120), critic_rate=1e-3, large_advantage=1e3)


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
        self.starts_from_linear = _starts_from_linear(environment, vars(settings))
        if self.starts_from_linear:
            self.networks = ("linear-start", *self.networks[1:])
            self.ppo = _FROM_LINEAR

    @classmethod
    def usual(cls, environment: Environment, given: Mapping[str, Any]) -> dict[str, Any]:
        usual = super().usual(environment, given)
        if _starts_from_linear(environment, given):
            usual |= {"imitation_steps": 0, "evolution_steps": 0, "learning_rate": 1.5e-3}
        return usual

    def reward_scale(self, copies: int) -> RewardScale:
        if self.starts_from_linear and self.settings.shaping:
            return partial(_shaped, super().reward_scale(copies))
        return CentredCost() if self.environment.goal.is_utility else super().reward_scale(copies)

    def soften(self, choices: Ints, permitted: Bools) -> Floats:
        return np.where(np.arange(permitted.shape[2]) == choices, 1.0, _EXPLORED)


def _starts_from_linear(environment: Any, settings: Mapping[str, Any]) -> bool:
    """Whether our network trains on the task and the view that `linear` was found for."""
    view = environment.task.action, environment.task.observation
    is_ours = not any(map(settings.get, OWN_PARTS)) and settings.get("policy") != "mlp"
    return is_ours and view == ("target", "local") and is_task(environment.generator)


def _shaped(scale: RewardScale, episodes: Any, rewards: Floats) -> Floats:
    """Charge a user more for a failure, and for the load that it adds, which interferes."""
    batch = episodes.envs[0].batch
    columns = [USER_FEATURES.index(name) for name in ("own_need", "own_others_need")]
    shown = batch.state.features[:, :, columns].clip(max=0.5)
    need, others = np.moveaxis(shown / (1 - shown), 2, 0)  # in bands, up to one
    failures = batch.network.users["charge"] // batch.rules.failure_cost
    charges = _BAND_COST * np.minimum(need, 1 - others) + _FAILURE_SURCHARGE * failures
    return scale(episodes, rewards - charges / batch.n_users)
