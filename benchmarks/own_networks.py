"""Plain networks under the learner's defaults, beside ours: `python -m benchmarks.own_networks`."""

import tempfile
from pathlib import Path
from typing import Any

import torch
from joblib import Parallel, delayed
from torch import Tensor, nn

import baselines
from examples.own_network import Attention

TRAFFIC, CONTROL = "HetNetTraffic-v0", "HetNetControl-v0"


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


def flat(env: Any) -> nn.Module:
    """An MLP on the whole observation."""
    hidden = nn.Linear(env.observation_space.shape[0], 128), nn.ReLU(), nn.Linear(128, 128)
    return nn.Sequential(*hidden, nn.ReLU(), nn.Linear(128, env.n_actions))


def score(task: str, network: Any = None, **settings: Any) -> str:
    with tempfile.TemporaryDirectory() as folder:
        run = baselines.train(task=task, network=network, out=Path(folder) / "run", **settings)
        gap = baselines.benchmark({"it": run}, task, network=network).loc["it", "gap_mean"]
    return f"{task} {getattr(network, '__name__', 'ours')} {settings}: {gap:.2%}"


if __name__ == "__main__":
    calls = [delayed(score)(TRAFFIC, observation="full")]
    for task in (TRAFFIC, CONTROL):
        calls += [delayed(score)(task, seed=seed) for seed in range(3)]
        calls += [delayed(score)(task, network) for network in (Attention, Sets, flat)]
    for line in Parallel(2, return_as="generator")(calls):
        print(line, flush=True)
