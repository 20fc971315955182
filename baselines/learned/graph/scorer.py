"""The network as a part of Stable-Baselines3's policies."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import Tensor, nn

from baselines.learned.graph.network import INPUTS, STATION_WIDTH, graph_shapes, score_links
from baselines.learned.store import Tensors

# These start small, so that the untrained network picks each user's fastest station.
_QUIET = ("attend", "station", "reply", "link", "score")


class JoinedInputs(BaseFeaturesExtractor):
    """The observation's keys side by side, in the order of `INPUTS`. `user` comes one-hot."""

    def __init__(self, observation_space: spaces.Dict) -> None:
        super().__init__(observation_space, spaces.flatdim(observation_space))

    def forward(self, observations: dict[str, Tensor]) -> Tensor:
        return torch.cat([observations[name].flatten(1) for name in INPUTS], 1)


class GraphScorer(nn.Module):
    """From `JoinedInputs` to a score per station for the current user, and a value."""

    def __init__(self, size: int, n_stations: int) -> None:
        super().__init__()
        self._shape = n_stations, (size - 1) // (n_stations + 2)
        self.layers = nn.ModuleDict({k: nn.Linear(i, o) for k, (o, i) in graph_shapes().items()})
        self.critic = nn.Sequential(
            nn.Linear(STATION_WIDTH, STATION_WIDTH), nn.ReLU(), nn.Linear(STATION_WIDTH, 1)
        )
        for name, layer in self.layers.items():
            assert isinstance(layer, nn.Linear)
            if name.startswith(_QUIET):
                layer.weight.data *= 0.3
                nn.init.zeros_(layer.bias)

    def score_links(self, time: Tensor, held: Tensor) -> tuple[Tensor, Tensor]:
        """As the function of that name."""
        return score_links(torch, lambda name, x: self.layers[name](x), torch.relu_, time, held)

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        stations, users = self._shape
        time, assignment, user = observation.split([stations * users, users, users + 1], 1)
        held = assignment[:, None] == torch.arange(stations, device=time.device)[:, None]
        scores, summary = self.score_links(time.reshape(-1, stations, users), held)
        return (scores * user[:, None, :users]).sum(2), self.critic(summary)

    def forward_actor(self, observation: Tensor) -> Any:
        return self.forward(observation)[0]

    def forward_critic(self, observation: Tensor) -> Any:
        return self.forward(observation)[1]

    def weights(self) -> Tensors:
        """Copies of the layers that acting needs."""
        return {name: each.cpu().numpy().copy() for name, each in self.layers.state_dict().items()}
