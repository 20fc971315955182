"""The network of `graph-agent`, for the matrix of service times. `acting/graph.py` explains it."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from baselines.learning.agents.graph import ROUNDS, STATION_WIDTH, score_links
from baselines.learning.agents.graph_passes import cropped

_LINK_WIDTH, _LINK_INPUTS, _STATION_SUMS = 16, 6, 6

# These start small, so that the untrained network picks each user's fastest station.
_SMALL = ("attend", "station", "reply", "link", "score")


class GraphNetwork(nn.Module):
    """Message passing between users and stations. It fits any numbers of both."""

    def __init__(self, env: Any) -> None:
        super().__init__()
        link, station = _LINK_WIDTH, STATION_WIDTH
        each = {
            "attend": (link, 1),
            "gather": (2 * link + station + _STATION_SUMS, station),
            "others": (station, station),
            "station": (station, station),
            "reply": (station, 1 + link),
            **dict.fromkeys(("user", "mix", "link"), (link, link)),
        }
        rounds = {f"{name}{index}": each[name] for index in range(ROUNDS) for name in each}
        for name, sizes in {"embed": (_LINK_INPUTS, link), **rounds, "score": (link, 1)}.items():
            self.add_module(name, layer := nn.Linear(*sizes))
            if name.startswith(_SMALL):
                layer.weight.data *= 0.3
                nn.init.zeros_(layer.bias)

    def encode(self, observations: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Scores (batch, stations, users), and a summary."""
        time = observations["service_time"]
        stations = torch.arange(time.shape[1], device=time.device)[:, None]
        held = observations["assignment"][:, None] == stations
        return score_links(torch, lambda name, x: getattr(self, name)(x), torch.relu_, time, held)

    def forward(self, observations: dict[str, Tensor]) -> Tensor:
        scores = self.encode(observations)[0]
        user = observations["user"].clamp(max=scores.shape[2] - 1)  # After the last, any will do.
        return scores[torch.arange(len(user)), :, user]

    def score_all_users(self, observations: dict[str, Tensor]) -> Tensor:
        """(batch, users, stations), from which one plan can teach every waiting user at once."""
        time, assignment = observations["service_time"], observations["assignment"]
        scores = torch.full_like(time, -1e4)
        for rows, stations, users in cropped(time.cpu().numpy(), np.arange(len(time))):
            times, placed = time[rows, stations, users], assignment[rows, users]
            own = {"service_time": times, "assignment": placed}
            scores[rows, stations, users] = self.encode(own)[0]
        return scores.mT
