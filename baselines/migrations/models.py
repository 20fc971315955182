"""The classes that the `model.zip` of a run of agent format 1 or 2 names, so that it still loads.

`module_names.py` finds them under the names of the modules that those files have.
"""

import re
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer
from stable_baselines3.common.buffers import RolloutBuffer
from torch import nn

from baselines.learning.sb3.policy import StationDQNPolicy, StationPolicy

# A control run stored its learning rate as a NumPy number, which torch refuses to load by default.
torch.serialization.add_safe_globals(
    [np.float64(0).__reduce__()[0], np.dtype, np.dtypes.Float64DType]  # type: ignore[list-item]
)


class _Renaming(nn.Module):
    """A module that loads weights under their old names."""

    def load_state_dict(self, state_dict: Any, *rest: Any, **keywords: Any) -> Any:
        renamed = {}
        for name, weights in state_dict.items():
            name = name.replace("q_net.0.scorer.", "policy.").replace("mlp_extractor.", "")
            renamed[re.sub(r"(^|\.)layers\.", r"\1network.", name)] = weights
        return super().load_state_dict(renamed, *rest, **keywords)


class ScorerPolicy(_Renaming, StationPolicy):
    """The policy of a run that placed users. Its critic read the network's summary."""

    def __init__(self, observation_space: Any, action_space: Any, *rest: Any, **keywords: Any):
        size = (observation_space.shape or [0])[0] // self._n_blocks(action_space)
        keywords["feature_names"] = ["feature"] * size
        super().__init__(observation_space, action_space, *rest, **keywords)

    def _n_blocks(self, action_space: Any) -> int:
        return int(action_space.n)

    def _new_critic(self) -> Any:
        if self._kind == "graph":
            return nn.Sequential(nn.Linear(48, 48), nn.ReLU(), nn.Linear(48, 1))
        return nn.Sequential(nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 1))

    def predict_values(self, obs: Any) -> Any:
        network: Any = self.network
        return self.critic(network.encode(self._seen(obs))[1])


MaskableScorerPolicy = ScorerPolicy


class ScorerDQNPolicy(_Renaming, StationDQNPolicy):
    """The policy of a run that placed users with DQN."""

    inner = ScorerPolicy


class CopiesPolicy(ScorerPolicy):
    """The policy of a traffic run. Its critic summed over blocks, and had its own optimizer."""

    def _new_critic(self) -> Any:
        env: Any = self.description
        size = env.observation_space.shape[0] if self._kind == "mlp" else len(env.feature_names)
        hidden = (nn.Linear(size, 48), nn.ReLU(), nn.Linear(48, 48), nn.ReLU())
        return nn.Sequential(*hidden, nn.Linear(48, 1))

    def _trained(self) -> Any:
        return self.network.parameters()

    def predict_values(self, obs: Any) -> Any:
        return 3 * self.critic(obs.reshape(len(obs), -1, self.critic[0].in_features)).sum(1)


class CellPolicy(CopiesPolicy):
    """The policy of a control run. It observes one cell, and gives the choice of that cell."""

    def _n_blocks(self, action_space: Any) -> int:
        return 1


CopiesBuffer = RolloutBuffer
_DoubtBuffer = MaskableRolloutBuffer


class SeatsBuffer(RolloutBuffer):
    """The rollout buffer of a control run, whose two further keywords no longer apply."""

    def __init__(self, *arguments: Any, sizes: Any, cautious: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
