"""A cell's network and its critic, as a policy for the PPO that compares copies of a trace."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from baselines.learned.network import CELLS, WIDTH, Backend, forward, layer_shapes
from baselines.learned.store import Tensors
from baselines.learned.traffic.ppo import CopiesPolicy, new_critic
from femto_gym.arrays import Floats
from femto_gym.traffic.control import ASLEEP

# Random offsets overload the network. So exploration starts in the middle of the levels, with the
# small cells a little higher and mostly awake. In halves of the levels' range:
_FIRST_MACRO, _FIRST_SMALL_CELL = (-0.33, 0.2), (0.2, 0.28)  # mean and spread
_FIRST_SLEEP = -2.0  # its score under the likeliest offset's


class CellNetworks(nn.Module):
    """`trend` tilts the scores of all offsets at once, so that they learn from each other."""

    latent_dim_pi = latent_dim_vf = 1

    def __init__(self, n_inputs: int, n_choices: int) -> None:
        super().__init__()
        shapes = layer_shapes(CELLS, n_inputs, None, n_choices)
        shapes["trend"] = (1, shapes["score"][1])
        self.layers = nn.ModuleDict({name: nn.Linear(i, o) for name, (o, i) in shapes.items()})
        self.critic = new_critic(n_inputs)
        critic = zip(("first", "second", "score"), list(self.critic)[::2], strict=True)
        for name, layer in (*self.layers.items(), *critic):
            assert isinstance(layer, nn.Linear)
            nn.init.orthogonal_(layer.weight, 1.2 if name in ("first", "second") else 0.01)
            nn.init.zeros_(layer.bias)
        levels = np.linspace(-1, 1, n_choices - 1)
        self.tilt = torch.tensor([0, *(3 * levels)], dtype=torch.float32)
        macro, small = (
            torch.tensor([_FIRST_SLEEP, *(-0.5 * ((levels - mean) / spread) ** 2)])
            for mean, spread in (_FIRST_MACRO, _FIRST_SMALL_CELL)
        )
        direct: Any = self.layers["direct"]
        direct.bias.data[:], direct.weight.data[:, 0] = macro, small - macro

    def _linear(self, name: str, inputs: Tensor) -> Any:
        outputs = self.layers[name](inputs)
        return outputs + self.tilt * self.layers["trend"](inputs) if name == "score" else outputs

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observation), self.forward_critic(observation)

    def forward_actor(self, observation: Tensor) -> Any:
        return forward(CELLS, Backend(self._linear, torch.relu_, torch.amax), observation)[0]

    def forward_critic(self, observation: Tensor) -> Any:
        return 3 * self.critic(3 * observation - 1)

    def move(self, sleep: Floats, trend: Floats) -> None:
        """Add to the score for sleep, and to the tilt.

        Each has weights on what `score` reads, on the inputs, and on 1.
        """
        layers: Any = self.layers
        for change, choices in ((sleep, torch.eye(len(self.tilt))[ASLEEP]), (trend, self.tilt)):
            added = torch.outer(choices, torch.tensor(change, dtype=torch.float32))
            layers["score"].weight.data += added[:, :WIDTH]
            layers["direct"].weight.data += added[:, WIDTH:-1]
            layers["direct"].bias.data += added[:, -1]

    def weights(self) -> Tensors:
        """Copies of the layers that acting needs, with `trend` added to `score`."""
        tensors = dict(self.layers.state_dict())
        for part, tilt in (("weight", self.tilt[:, None]), ("bias", self.tilt)):
            tensors[f"score.{part}"] = tensors[f"score.{part}"] + tilt * tensors.pop(
                f"trend.{part}"
            )
        return {name: tensor.numpy().copy() for name, tensor in tensors.items()}


class CellPolicy(CopiesPolicy):
    """An environment is one cell, and an action its choice."""

    def _build(self, lr_schedule: Schedule) -> None:
        spaces: Any = self.observation_space, self.action_space
        networks: Any = CellNetworks(spaces[0].shape[0], int(spaces[1].n))
        self.use(networks)
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        scorer = networks.layers.parameters()
        self.optimizer = torch.optim.Adam(scorer, lr_schedule(1), eps=1e-5, fused=True)
