"""Networks that score each station from its block of features."""

from typing import Any

import torch
from torch import Tensor, nn, relu_

WIDTH = 64
MAX_POOLED = 16  # channels; the maximum costs more to train than the mean


def initialise(network: nn.Module, usual: float, **gains: float) -> None:
    """Orthogonal weights and no bias. A layer has the gain of its name, or the `usual` one."""
    for name, layer in network.named_modules():
        if isinstance(layer, nn.Linear):
            nn.init.orthogonal_(layer.weight, gains.get(name, usual))
            nn.init.zeros_(layer.bias)


class StationNetwork(nn.Module):
    """The same layers for every station. Stations see each other through a mean and a maximum.

    So its weights fit any number of stations, in any order.
    """

    def __init__(self, env: Any, n_features: int | None = None) -> None:
        super().__init__()
        self.n_features = n_features or len(env.feature_names)
        self.first, self.second = nn.Linear(self.n_features, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.mean, self.max = nn.Linear(WIDTH, WIDTH), nn.Linear(MAX_POOLED, WIDTH)
        self.third, self.fourth = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH // 2)
        self.score = nn.Linear(WIDTH // 2, 1)
        initialise(self, 1.4, score=0.05, mean=0.5, max=0.5)

    def encode(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Each station's state, and a summary of the stations that exist."""
        blocks = observations.reshape(len(observations), -1, self.n_features)
        own, known = relu_(self.second(relu_(self.first(blocks)))), blocks[:, :, 1:2] > 0
        mean = (own * known).sum(1) / known.sum(1).clamp(min=1)
        return own, self.mean(mean) + self.max((own[:, :, :MAX_POOLED] * known).amax(1))

    def forward(self, observations: Tensor) -> Any:
        own, summary = self.encode(observations)
        hidden = relu_(self.fourth(relu_(self.third(own) + summary[:, None])))
        return 4 * self.score(hidden)[:, :, 0]


class GainNetwork(StationNetwork):
    """A `StationNetwork` for the observation `full` under a utility, of which it reads `gains`."""

    def __init__(self, env: Any) -> None:
        super().__init__(env, env.observation_space["gains"].shape[1])

    def forward(self, observations: Any) -> Any:
        return super().forward(observations["gains"])


class FlatNetwork(nn.Module):
    """An MLP on the whole observation. It fits one number of stations."""

    def __init__(self, env: Any) -> None:
        super().__init__()
        self.first = nn.Linear(env.observation_space.shape[0], 2 * WIDTH)
        self.second, self.score = nn.Linear(2 * WIDTH, WIDTH), nn.Linear(WIDTH, env.n_actions)
        initialise(self, 1.4, score=0.05)

    def encode(self, observations: Tensor) -> tuple[None, Tensor]:
        """No state for each station, and a summary of the whole observation."""
        return None, relu_(self.second(relu_(self.first(observations))))

    def forward(self, observations: Tensor) -> Any:
        return self.score(self.encode(observations)[1])


class CandidateNetwork(nn.Module):
    """Scores each candidate against the mean of the candidates.

    It skips the masked stations, which under live traffic are most, and a candidate with no rival.
    """

    def __init__(self, env: Any) -> None:
        super().__init__()
        self.n_features = len(env.feature_names)
        self.first = nn.Linear(self.n_features, WIDTH)
        self.second, self.mean = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.score, self.direct = nn.Linear(WIDTH, 1), nn.Linear(self.n_features, 1)
        initialise(self, 1.2, score=0.02, direct=0.0, mean=0.5)

    def forward(self, observations: Tensor) -> Any:
        blocks = observations.reshape(len(observations), -1, self.n_features)
        candidate = blocks[:, :, 0] > 0
        count = candidate.sum(1, keepdim=True)
        (entry,) = torch.where((candidate & (count > 1)).flatten())
        row, features = entry // blocks.shape[1], blocks.flatten(0, 1).index_select(0, entry)
        own = relu_(self.first(features))
        sums = own.new_zeros(len(blocks), WIDTH).index_add_(0, row, own)
        rivals = self.mean(sums / count.clamp(min=1)).index_select(0, row)
        # The last layers get every station, in the batch's order. Evolution is quick only then.
        hidden = own.new_zeros(candidate.numel(), WIDTH)
        hidden.index_copy_(0, entry, relu_(self.second(own) + rivals))
        return 3 * (self.score(hidden.view(*candidate.shape, WIDTH)) + self.direct(blocks))[:, :, 0]
