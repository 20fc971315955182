"""Three plain networks on cell control, at the defaults: `python -m benchmarks.own_networks`."""

import tempfile
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

import baselines
from examples.own_network import Attention

TASK = "HetNetControl-v0"


class Sets(nn.Module):
    """The same layers for each station, which also read the mean over all stations."""

    def __init__(self, env: Any) -> None:
        super().__init__()
        self.n_stations, choices = env.n_stations, env.n_actions // env.n_stations
        first = nn.Linear(len(env.feature_names), 64)
        self.own = nn.Sequential(first, nn.Tanh(), nn.Linear(64, 64), nn.Tanh())
        self.head = nn.Sequential(nn.Linear(128, 64), nn.Tanh(), nn.Linear(64, choices))

    def forward(self, observations: Tensor) -> Any:
        own = self.own(observations.reshape(len(observations), self.n_stations, -1))
        return self.head(torch.cat([own, own.mean(1, keepdim=True).expand_as(own)], 2)).flatten(1)


class Plain(nn.Module):
    """One hidden layer for each station, which reads no other."""

    def __init__(self, env: Any) -> None:
        super().__init__()
        self.n_stations, choices = env.n_stations, env.n_actions // env.n_stations
        first = nn.Linear(len(env.feature_names), 64)
        self.layers = nn.Sequential(first, nn.ReLU(), nn.Linear(64, choices))

    def forward(self, observations: Tensor) -> Any:
        return self.layers(observations.reshape(len(observations), self.n_stations, -1)).flatten(1)


def score(network: Any, seed: int) -> str:
    """A line with the gap that the default training of a network reaches."""
    with tempfile.TemporaryDirectory() as folder:
        run = baselines.train(task=TASK, network=network, seed=seed, out=Path(folder) / "run")
        gap = baselines.benchmark({"it": run}, TASK, network=network).loc["it", "gap_mean"]
    return f"{network.__name__}, seed {seed}: {gap:.2%}"


if __name__ == "__main__":
    for network in (Plain, Sets, Attention):
        for seed in range(3):
            print(score(network, seed), flush=True)
