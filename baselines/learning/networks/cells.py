"""Networks for cell control, in which each cell scores its own choices."""

from typing import Any

import torch
from torch import Tensor, nn, relu_

from baselines.learning.networks.offsets import offset_tilt
from baselines.learning.networks.stations import WIDTH, initialise


class CellNetwork(nn.Module):
    """Every cell runs the same layers on its own counters, so it fits any number of cells.

    `trend` tilts the scores of all offsets at once, so that they learn from each other.
    """

    tilt: Tensor

    def __init__(self, env: Any, n_inputs: int | None = None) -> None:
        super().__init__()
        self.n_features, choices = len(env.feature_names), env.n_choices
        n_inputs = n_inputs or self.n_features
        self.first, self.second = nn.Linear(n_inputs, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.score, self.direct = nn.Linear(WIDTH, choices), nn.Linear(n_inputs, choices)
        self.trend = nn.Linear(WIDTH, 1)
        self.register_buffer("tilt", torch.from_numpy(offset_tilt(choices)), persistent=False)
        initialise(self, 0.01, first=1.2, second=1.2)

    def inputs(self, blocks: Tensor) -> Tensor:
        """What each cell reads."""
        return blocks

    def forward(self, observations: Tensor) -> Any:
        inputs = self.inputs(observations.reshape(len(observations), -1, self.n_features))
        hidden = relu_(self.second(relu_(self.first(3 * inputs - 1))))
        scores = self.score(hidden) + self.direct(inputs) + self.tilt * self.trend(hidden)
        sleep, offsets = scores[:, :, 0], scores[:, :, 1:]
        # Sleep has the best score only if it outweighs all offsets together.
        sleep = sleep - offsets.logsumexp(2) + offsets.amax(2)
        # It needs a small cell, and counters that have started: empty ones look like a quiet night.
        sleep = sleep - 1e4 * (inputs[:, :, :2] <= 0).any(2)
        return torch.cat([sleep[:, :, None], offsets], 2).flatten(1)


class AllCellsNetwork(CellNetwork):
    """Each cell also reads all blocks and its own number. It fits one number of cells."""

    def __init__(self, env: Any) -> None:
        width = len(env.feature_names)
        super().__init__(env, width + env.n_stations * (width + 1))

    def inputs(self, blocks: Tensor) -> Tensor:
        days, cells, _ = blocks.shape
        everything = blocks.reshape(days, 1, -1).expand(-1, cells, -1)
        numbers = torch.eye(cells, device=blocks.device).expand(days, -1, -1)
        return torch.cat([blocks, everything, numbers], 2)
