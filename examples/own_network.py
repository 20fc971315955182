"""Test a network of your own against ours, under the same learner, over three seeds.

The tables and figures go to `paper/`. Argument: the steps of a run; by default the task's.
"""

import sys

from torch import nn

import baselines

TASK = "HetNetTraffic-v0"


class Attention(nn.Module):
    """Each station is a token. It attends to the others, and then scores its own choices."""

    def __init__(self, env, width=64):
        super().__init__()
        self.n_stations = env.n_stations
        self.embed = nn.Sequential(nn.Linear(len(env.feature_names), width), nn.ReLU())
        self.attention = nn.MultiheadAttention(width, num_heads=4, batch_first=True)
        choices = env.n_actions // env.n_stations  # 1, or in cell control each cell's choices
        self.head = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, choices))

    def forward(self, observations):
        tokens = self.embed(observations.reshape(len(observations), self.n_stations, -1))
        tokens = tokens + self.attention(tokens, tokens, tokens, need_weights=False)[0]
        return self.head(tokens).flatten(1)


if __name__ == "__main__":
    settings = {"steps": int(sys.argv[1]), "n_envs": 8, "validation": 4} if sys.argv[1:] else {}
    runs = {
        name: baselines.train(task=TASK, network=network, seeds=3, **settings)
        for name, network in {"attention": Attention, "ours": None}.items()
    }
    table = baselines.benchmark(runs, TASK, network=Attention, out="paper")
    print((100 * table[["gap_mean", "gap_low", "gap_high"]]).round(1).assign(seeds=table["runs"]))
