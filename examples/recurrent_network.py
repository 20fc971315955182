"""Train a network with a memory, on a task whose measurements are wrong and late.

Argument: the steps of the run; by default the task's.
"""

import sys

import torch
from torch import nn

import baselines

TASK = "NoisyTraffic-v0"


class GRU(nn.Module):
    """Each station remembers its own past, with the same weights."""

    def __init__(self, env, width=32):
        super().__init__()
        self.shape = env.n_stations, width
        self.embed = nn.Sequential(nn.Linear(len(env.feature_names), width), nn.ReLU())
        self.cell = nn.GRUCell(width, width)
        self.head = nn.Linear(2 * width, env.n_actions // env.n_stations)

    def initial_state(self, count):
        return torch.zeros(count, *self.shape)

    def forward(self, observations, state):
        now = self.embed(observations.reshape(*state.shape[:2], -1))
        state = self.cell(now.flatten(0, 1), state.flatten(0, 1)).view_as(state)
        return self.head(torch.cat([now, state], 2)).flatten(1), state


if __name__ == "__main__":
    settings = {"steps": int(sys.argv[1]), "n_envs": 8, "validation": 4} if sys.argv[1:] else {}
    run = baselines.train(task=TASK, network=GRU, **settings)
    table = baselines.benchmark({"gru": run}, TASK, network=GRU, split="validation")
    print((100 * table[["gap_mean", "gap_low", "gap_high"]]).round(1))
