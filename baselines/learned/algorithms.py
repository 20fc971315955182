"""The SB3 models and their settings."""

import math
from collections.abc import Generator
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer, MaskableRolloutBufferSamples
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from baselines.learned.sb3_policy import MaskableScorerPolicy, ScorerDQNPolicy, ScorerPolicy
from baselines.learned.settings import TrainSettings
from baselines.learned.training_env import TrainingEnv
from femto_gym.envs.placement.lookahead import LOOKAHEAD_FEATURES, PRICE_FEATURES

ROLLOUT_STEPS = 64  # per environment


class _DoubtBuffer(MaskableRolloutBuffer):
    """Trains on every step that the policy was unsure of, and on a tenth of the others.

    About five steps in six are certain, and their policy gradient is next to nothing.
    """

    def get(self, batch_size: int | None = None) -> Generator[MaskableRolloutBufferSamples]:  # type: ignore[override]
        next(super().get(1))  # flattens the arrays
        unsure = torch.from_numpy(self.log_probs[:, 0] < math.log(0.995))
        order = torch.randperm(len(unsure))
        kept = order[unsure[order] | (torch.arange(len(order)) < max(len(order) // 10, 2))]
        kept = kept[torch.randperm(len(kept))]
        for batch in kept.tensor_split(max(len(kept) // (batch_size or len(kept)), 1)):
            yield self._get_samples(batch.numpy())


def new_model(
    settings: TrainSettings, env: TrainingEnv, network: str, gamma: float
) -> BaseAlgorithm:
    """An untrained model."""
    hidden = PRICE_FEATURES if settings.observation == "lookahead" and not settings.prices else ()
    blind_to = [LOOKAHEAD_FEATURES.index(name) for name in hidden]
    shared: dict[str, Any] = {
        "env": env,
        "gamma": gamma,
        "device": "cpu",
        "policy_kwargs": {"network": network, "blind_to": blind_to},
    }
    ppo = {"n_steps": ROLLOUT_STEPS, "n_epochs": 2, "gae_lambda": 0.9, **shared}
    model: BaseAlgorithm
    if settings.algo == "maskable-ppo" and settings.graph:
        model = MaskablePPO(MaskableScorerPolicy, batch_size=ROLLOUT_STEPS, **ppo)
    elif settings.algo == "maskable-ppo":
        model = MaskablePPO(
            MaskableScorerPolicy, batch_size=512, rollout_buffer_class=_DoubtBuffer, **ppo
        )
    elif settings.algo == "ppo":
        model = PPO(
            ScorerPolicy, batch_size=ROLLOUT_STEPS if settings.graph else 4 * settings.n_envs, **ppo
        )
    elif settings.algo == "a2c":
        model = A2C(ScorerPolicy, n_steps=8, gae_lambda=0.9, use_rms_prop=False, **shared)
    else:
        model = DQN(
            ScorerDQNPolicy,
            buffer_size=10_000 if settings.graph else 100_000,
            batch_size=ROLLOUT_STEPS if settings.graph else 512,
            train_freq=2,
            learning_starts=0,
            target_update_interval=32 * settings.n_envs,
            exploration_initial_eps=0.02,
            exploration_final_eps=0.02,
            **shared,
        )
    model.set_logger(Logger(None, []))  # SB3's default one makes a folder under /tmp.
    return model
