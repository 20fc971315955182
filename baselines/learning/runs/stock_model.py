"""A run's `model.zip`: its agent in a stock algorithm of Stable-Baselines3."""

from pathlib import Path
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO

from baselines.learning.algorithms.learner import Learner
from baselines.learning.sb3.policy import StationDQNPolicy, StationPolicy
from femto_gym.files.atomic import replacing

_ON_POLICY = {"maskable-ppo": MaskablePPO, "ppo": PPO, "a2c": A2C}


def stock_model(learner: Learner) -> Any:
    """A model with the run's hyperparameters. Our default sizes would not suit one environment."""
    algo, used = learner.settings.algo, dict(learner.preset.hyperparameters)
    if algo == "dqn":
        return DQN(StationDQNPolicy, buffer_size=10_000, **learner.model_keywords(), **used)
    used["ent_coef"] = float(np.ravel(used["ent_coef"])[-1])
    sizes = {name: used.pop(name) for name in ("n_steps", "batch_size") if name in used}
    used |= {"use_rms_prop": False} if algo == "a2c" else {"n_steps": 256}
    model = _ON_POLICY[algo](StationPolicy, **learner.model_keywords(), **used)
    for name in sizes.keys() & (learner.settings.hyperparameters or {}):
        setattr(model, name, sizes[name])
    return model


def save_model(path: Path, model: Any, learner: Learner, steps: int) -> None:
    """Write a `stock_model`, with the weights that the learner has now."""
    model.policy.load_state_dict(learner.model.policy.state_dict())
    model.num_timesteps = steps
    with replacing(path) as temporary:
        # Each on-policy algorithm can then load it, with its own kind of buffer.
        model.save(temporary, exclude=["rollout_buffer_class"])
