"""The reference network for the observation `full` of live traffic."""

from functools import partial
from typing import Any

import torch
from torch import Tensor, log1p, nn, relu_

from baselines.learning.networks.stations import WIDTH, initialise
from femto_gym.envs.traffic.views import SHOWN_SINR_DB

_EDGE_WIDTH, _LINK_INPUTS, _EDGE_INPUTS = 32, 13, 9
_HIGHEST_RATE = 7.4  # bit/s/Hz, as `Traffic` has it by default


def _rate(seen: dict[str, Tensor], links: Any, signal: Tensor, interference: Tensor) -> Tensor:
    """In bit/s for each Hz of the widest band, by the law that the observation shows, if any.

    Args:
        links: The episode and the station of each link. Both broadcast against the powers.
        signal, interference: Over the noise.
    """
    sinr = signal / (1 + interference)
    if "efficiency" not in seen:
        return torch.log2(1 + sinr).clamp(1e-3, _HIGHEST_RATE)
    law, width, backhaul = (2 ** seen[name] - 1 for name in ("efficiency", "bandwidth", "backhaul"))
    over_db = 10 * torch.log10(sinr) - int(SHOWN_SINR_DB[0])
    place = over_db.clamp(0, len(SHOWN_SINR_DB) - 1)
    below = place.long().clamp(max=len(SHOWN_SINR_DB) - 2)
    efficiency = torch.lerp(law[links[0], below], law[links[0], below + 1], place - below)
    efficiency = efficiency * 10 ** (over_db.clamp(max=0) / 10)
    return torch.minimum(efficiency.clamp(min=1e-3) * width[links], backhaul[links])


class InterferenceNetwork(nn.Module):
    """A graph network in which each candidate hears from every station that shares its carrier.

    Its first layer is fixed, and turns received powers into rates by the task's law. It keeps no
    running mean and plays no queue ahead. It fits any number of stations.
    """

    def __init__(self, env: Any) -> None:
        super().__init__()
        self.link = nn.Linear(_LINK_INPUTS, WIDTH)
        self.edge = nn.Linear(_EDGE_INPUTS, _EDGE_WIDTH)
        self.receiver = nn.Linear(WIDTH, _EDGE_WIDTH)
        self.message = nn.Linear(_EDGE_WIDTH, _EDGE_WIDTH)
        self.update = nn.Linear(WIDTH + _EDGE_WIDTH, WIDTH)
        self.second, self.mean = nn.Linear(WIDTH, WIDTH), nn.Linear(WIDTH, WIDTH)
        self.score = nn.Linear(WIDTH + _LINK_INPUTS, 1)
        initialise(self, 1.2, score=0.02, mean=0.5, receiver=0.5, message=0.7)

    def forward(self, observations: dict[str, Tensor]) -> Any:
        candidate = observations["action_mask"] > 0
        count = candidate.sum(1, keepdim=True)
        row, action = torch.where(candidate & (count > 1))
        link, edges, rival = _inputs(observations, row, action)
        own = relu_(self.link(link))
        messages = relu_(self.message(relu_(self.edge(edges) + self.receiver(own)[:, None])))
        own = relu_(self.update(torch.cat([own, (rival[:, None] @ messages)[:, 0]], 1)))
        mean = own.new_zeros(len(count), WIDTH).index_add_(0, row, own) / count.clamp(min=1)
        hidden = own.new_zeros(*candidate.shape, WIDTH + _LINK_INPUTS)
        hidden[row, action] = torch.cat([relu_(self.second(own) + self.mean(mean)[row]), link], 1)
        return 3 * self.score(hidden)[:, :, 0]


def _inputs(seen: dict[str, Tensor], row: Tensor, action: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For each candidate: its link, an edge from each station, and each edge's weight."""
    count, stations = seen["signal"].shape
    names = ("signal", "size", "files", "queue", "served_signal", "same_carrier")
    signal, size, files, queue, served, same = (torch.exp2(seen[name]) - 1 for name in names)
    queue, served = queue.view(count, stations, -1), served.view(count, stations, stations)
    rivals = same.view(count, stations, stations) * (1 - torch.eye(stations, device=same.device))
    busy, head, backlog = (files > 0.5).float(), queue[:, :, 0], queue.sum(2)
    station, level, power = action, signal.new_ones(len(row)), busy
    if "levels" in seen:
        levels, power = (torch.exp2(seen[name]) - 1 for name in ("levels", "station_power"))
        station, level = action // levels.shape[1], levels[row, action % levels.shape[1]]
        power = power * busy

    episodes, everyone = (torch.arange(n, device=row.device) for n in (count, stations))
    served_rate = partial(_rate, seen, (episodes[:, None], everyone))
    own_rate = partial(_rate, seen, (row, station))

    # The file that each station sends: its rate now, and its time at that rate.
    sent, heard = served.diagonal(dim1=1, dim2=2) * (power + (1 - busy)), served * rivals
    noise = (heard @ power[:, :, None])[:, :, 0]
    residual = head * served_rate(sent, heard.sum(2)) / served_rate(sent, noise)

    # The current file at each candidate.
    own, size, rival = signal[row, station] * level, size[row, 0], rivals[row, station]
    others = signal[row] * rival
    now = (others * power[row]).sum(1)
    full, time = size / own_rate(own, others.sum(1)), size / own_rate(own, now)
    waiting = queue[row, station, 1:]
    ahead, behind = (waiting * (waiting <= full[:, None])).sum(1), (waiting > full[:, None]).sum(1)

    # The share of its rate that the candidate takes from each station's file, and the reverse.
    added = heard[row, :, station]
    without = (noise[row] - added * power[row, station, None]).clamp(min=0)
    rate = partial(_rate, seen, (row[:, None], everyone), sent[row])
    harm = busy[row] * (1 - rate(without + added * level[:, None]) / rate(without))
    without = (now[:, None] - others * power[row]).clamp(min=0)
    rate = partial(_rate, seen, (row[:, None], station[:, None]), own[:, None])
    loss = 1 - rate(without + others) / rate(without)

    strongest = (signal * (seen["action_mask"].view(count, stations, -1)[:, :, 0] > 0)).amax(1)[row]
    wait, queued = residual[row, station], files[row, station]
    counts = (queued, behind, files.mean(1)[row], size, (harm * files[row]).sum(1))
    times = (time, full, size / own_rate(own, 0 * own), wait, ahead, wait + ahead + time)
    link = [*map(log1p, counts), *(log1p(4 * each) for each in times), seen["macro"][row, station]]
    link.append(torch.log(strongest.clamp(min=1e-9) / own.clamp(min=1e-9)) / 2)
    state = [busy, log1p(files), log1p(4 * residual), log1p(4 * backlog), seen["macro"]]
    edges = [*(each[row] for each in state), 3 * harm, 3 * loss, log1p(others) / 5]
    overlap = torch.minimum((residual[row] - wait[:, None]).clamp(min=0), time[:, None])
    edges.append(log1p(4 * harm * overlap))
    return torch.stack(link, 1), torch.stack(edges, 2), rival * (harm + loss)
