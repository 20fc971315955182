"""The network of `graph-agent`, for the matrix of service times.

Every link has a state. In each round a user attends to its stations, a station sums its links by
that attention and hears the mean of the other stations, and both write back to the links. It reads
only ratios of service times, so it takes any unit and any number of stations and users.

Tensors are (batch, stations, users). A sum keeps its axis, so that it broadcasts back.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn, relu_

from femto_gym.arrays import Bools, Ints

_ROUNDS, _STATION_WIDTH, _LINK_WIDTH = 5, 48, 16
_LINK_INPUTS, _STATION_SUMS = 6, 6
_BARRED = -1e4  # the score of a link that a user cannot take
_LINKS_AT_ONCE = 8000  # so that a pass stays in the processor's cache

# The inputs and outputs of each layer of a round.
_ROUND_LAYERS = {
    "attend": (_LINK_WIDTH, 1),
    "gather": (2 * _LINK_WIDTH + _STATION_WIDTH + _STATION_SUMS, _STATION_WIDTH),
    "others": (_STATION_WIDTH, _STATION_WIDTH),
    "station": (_STATION_WIDTH, _STATION_WIDTH),
    "reply": (_STATION_WIDTH, 1 + _LINK_WIDTH),
    **dict.fromkeys(("user", "mix", "link"), (_LINK_WIDTH, _LINK_WIDTH)),
}
# These start small, so that the untrained network picks each user's fastest station.
_SMALL = ("attend", "station", "reply", "link", "score")


class GraphNetwork(nn.Module):
    """Message passing between users and stations. It fits any numbers of both."""

    def __init__(self, env: Any) -> None:
        super().__init__()
        self.embed = nn.Linear(_LINK_INPUTS, _LINK_WIDTH)
        for index in range(_ROUNDS):
            for name, sizes in _ROUND_LAYERS.items():
                self.add_module(f"{name}{index}", nn.Linear(*sizes))
        self.score = nn.Linear(_LINK_WIDTH, 1)
        for name, layer in self.named_modules():
            if isinstance(layer, nn.Linear) and name.startswith(_SMALL):
                layer.weight.data *= 0.3
                nn.init.zeros_(layer.bias)

    def forward(self, observations: dict[str, Tensor]) -> Tensor:
        scores = self.score_all_users(observations)
        user = observations["user"].clamp(max=scores.shape[1] - 1)  # After the last, any will do.
        return scores[torch.arange(len(user)), user]

    def score_all_users(self, observations: dict[str, Tensor]) -> Tensor:
        """Scores (batch, users, stations), so that one plan can teach every waiting user."""
        time, assignment = observations["service_time"], observations["assignment"]
        scores = time.new_full(time.shape, _BARRED)
        for rows, stations, users in _without_padding((time > 0).cpu().numpy()):
            times, placed = time[rows, stations, users], assignment[rows, users]
            group = {"service_time": times, "assignment": placed}
            scores[rows, stations, users] = self.encode(group)[0]
        return scores.mT

    def encode(self, observations: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The score of every link, and the mean state of the stations."""
        graph = _Graph(observations["service_time"], observations["assignment"])
        links = self.embed(graph.inputs)
        stations = links.new_zeros(*links.shape[:2], _STATION_WIDTH)
        reply = stations[:, :, :1]  # Its first channel is the station's price.
        for index in range(_ROUNDS):
            layer = {name: getattr(self, f"{name}{index}") for name in _ROUND_LAYERS}
            scores = graph.prior + 4 * (layer["attend"](links)[..., 0] - reply[:, :, :1])
            attention = torch.exp((scores - scores.amax(1, keepdim=True)).clamp(min=-30))
            attention = attention * (graph.present / _total(attention, 1))
            heard, loads = graph.station_sums(attention, links)
            own = relu_(layer["gather"](torch.cat([heard, stations, *loads], -1)))
            own = relu_(own + layer["others"](_total(own * graph.station_weight, 1)))
            stations = stations + layer["station"](own)
            reply = layer["reply"](stations)
            user = layer["user"](_total(attention[..., None] * links, 1))
            links = links + layer["link"](relu_(layer["mix"](links) + reply[:, :, None, 1:] + user))
        scores = graph.prior + 4 * (self.score(links)[..., 0] - reply[:, :, :1])
        return scores, (stations * graph.station_weight).sum(1)


class _Graph:
    """What the layers read of service times, in which 0 is a masked link or padding.

    Attributes:
        present: 1 for a user, and 0 for padding.
        station_weight: A station's weight in a mean over the stations; 0 for padding.
        share: A link's time in units of a station's even load, and at most 4.
        settled: The load of a station's placed users, in the same unit.
        inputs: The first features of each link.
        prior: Scores by which a hopeless link stays hopeless, however the layers err.
    """

    def __init__(self, time: Tensor, assignment: Tensor) -> None:
        held = assignment[:, None] == torch.arange(time.shape[1], device=time.device)[:, None]
        linked, placed = time > 0, held.any(1, keepdim=True)
        present, known = linked.any(1, keepdim=True).float(), linked.any(2, keepdim=True).float()
        n_users, n_stations = _total(present, 2).clamp(min=1), _total(known, 1).clamp(min=1)
        self.present, self.station_weight = present, known / n_stations
        self._stations_per_user = n_stations / n_users

        time = torch.where(linked, time, torch.inf)
        best = torch.where(present > 0, time.amin(1, keepdim=True), 0)
        unit = torch.maximum(_total(best / n_stations, 2), best.amax(2, keepdim=True) / 2)
        unit = unit.clamp(min=1e-37)
        best = torch.where(present > 0, best, unit)
        speed = (best / time).clamp(min=1e-9)
        slow, self.share = -torch.log(speed), 4 * torch.minimum(time / 4, unit) / unit
        size = torch.log((best / unit).clamp(min=1e-30))
        size = size - _total(size * present, 2) / n_users
        crowding = torch.log(n_users / n_stations / 8).clamp(-3, 2)
        inputs = [slow.clamp(max=6) / 2 - 1, (slow + size).clamp(-6, 6) / 2, 2 * speed - 1]
        inputs += [2 * self.share**0.5 - 1, placed.float(), crowding]
        self.inputs = torch.stack([each.expand_as(time) for each in inputs], -1)
        self.prior = torch.where(torch.where(placed, held, linked), -4 * slow - slow**2, _BARRED)
        self.settled = _total(self.share * held, 2)

    def station_sums(self, attention: Tensor, links: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Each station's links, summed by attention, and figures of the load that it expects."""
        by_count, by_time = attention * self._stations_per_user, attention * self.share
        load = _total(by_time, 2)
        top = load.amax(1, keepdim=True) + 1e-9
        loads = [
            torch.log(_total(by_count, 2) + 0.05),
            2 * torch.log(load / top + 0.05),
            4 * (load / (_total(load * self.station_weight, 1) + 1e-9) - 1).clamp(-1, 1),
            torch.exp(10 * (load / top - 1)),
            self.settled / top,
            torch.log(top).expand_as(load),
        ]
        return (torch.stack([by_count, by_time / top], 2) @ links).flatten(2), loads


def _total(values: Tensor, axis: int) -> Tensor:
    return values.sum(axis, keepdim=True)


def _without_padding(linked: Bools) -> Iterator[tuple[Ints, slice, slice]]:
    """Groups of rows that are alike in size, each with the stations and users that it has."""
    stations = linked.shape[1] - np.flip(linked.any(axis=2), 1).argmax(axis=1)
    users = linked.shape[2] - np.flip(linked.any(axis=1), 1).argmax(axis=1)
    left = np.lexsort((users, stations))
    while left.size:
        widest = np.maximum.accumulate(stations[left]) * np.maximum.accumulate(users[left])
        count = max(np.count_nonzero(widest * np.arange(1, left.size + 1) <= _LINKS_AT_ONCE), 1)
        group, left = left[:count], left[count:]
        yield group, slice(stations[group].max()), slice(users[group].max())
