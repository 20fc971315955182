"""The critic that the learner brings, whatever the network and the observation."""

from typing import Any

import torch
from torch import Tensor, nn

from baselines.learning.networks.stations import initialise

_WIDTH = 48


class Critic(nn.Module):
    """A value for each decision of a step. The same small MLP reads each station's part.

    With a decision per cell, each has its cell's value. A single decision has their sum.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, n_stations: int, n_decisions: int, example: Any) -> None:
        super().__init__()
        self.n_stations, self.summed = n_stations, n_decisions == 1
        size = self.blocks(example).shape[2]
        self.first, self.second = nn.Linear(size, _WIDTH), nn.Linear(_WIDTH, _WIDTH)
        self.value = nn.Linear(_WIDTH, 1)
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("spread", torch.ones(size))
        initialise(self, 1.2, value=0.02)

    def blocks(self, observations: Any, n_stations: int | None = None) -> Tensor:
        """The inputs (batch, stations, size). An array that does not divide goes to each whole."""
        stations = n_stations or self.n_stations
        if isinstance(observations, dict):
            parts = [self.blocks(observations[name], stations) for name in sorted(observations)]
            return torch.cat(parts, 2)
        values: Tensor = observations.reshape(len(observations), -1).float()
        if values.shape[1] % stations:
            return values[:, None].expand(-1, stations, -1)
        return values.view(len(values), stations, -1)

    def standardise(self, blocks: Tensor) -> None:
        """From now on, centre and scale the inputs as these need."""
        self.mean, self.spread = blocks.mean((0, 1)), blocks.std((0, 1), correction=0)
        self.spread += 0.1 * self.mean.abs() + (self.spread == 0)

    def forward(self, blocks: Tensor) -> Any:
        inputs = ((blocks - self.mean) / self.spread).clamp_(-10, 10)
        values = 3 * self.value(torch.relu_(self.second(torch.relu_(self.first(inputs)))))[:, :, 0]
        return values.sum(1, keepdim=True) if self.summed else values
