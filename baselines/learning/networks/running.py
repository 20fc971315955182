"""Making and calling any network, with errors that name it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from baselines.learning.networks.agents import AgentNetwork, LinearStartNetwork, NeighbourNetwork
from baselines.learning.networks.cells import AllCellsNetwork, CellNetwork
from baselines.learning.networks.description import EnvDescription
from baselines.learning.networks.graph import GraphNetwork
from baselines.learning.networks.interference import InterferenceNetwork
from baselines.learning.networks.memory import Memory, described
from baselines.learning.networks.stations import (
    CandidateNetwork,
    FlatNetwork,
    GainNetwork,
    StationNetwork,
)
from baselines.playing.episodes import each_array
from femto_gym.errors import InputError, call_own, name_of

# By the names that `agent.json` has.
NETWORKS = {
    "shared": StationNetwork,
    "mlp": FlatNetwork,
    "candidates": CandidateNetwork,
    "cells": CellNetwork,
    "all-cells": AllCellsNetwork,
    "agents": AgentNetwork,
    "linear-start": LinearStartNetwork,
    "neighbours": NeighbourNetwork,
    "gains": GainNetwork,
    "graph": GraphNetwork,
    "interference": InterferenceNetwork,
}

FORBIDDEN = -1e8  # the score of a masked entry


def title_of(network: Any) -> str:
    """What messages call a network: one of ours by its name, or a user's class."""
    title = f"the network {network if isinstance(network, str) else name_of(network)}"
    if isinstance(network, nn.Module):
        raise InputError(f"{title} is a module already; pass its class, which takes an environment")
    return title


def new_network(network: Any, env: EnvDescription) -> nn.Module:
    """One of `NETWORKS` by its name, or what a user's class or function makes."""
    title = title_of(network)
    made = call_own(title, NETWORKS[network] if isinstance(network, str) else network, env)
    if not isinstance(made, nn.Module):
        raise InputError(f"{title} must be a torch.nn.Module, not {type(made).__name__}")
    return made


def as_tensors(observations: Any, device: Any) -> Any:
    """Arrays as tensors of their own type, but for float64, which becomes float32."""
    if isinstance(observations, Mapping):
        return {name: as_tensors(each, device) for name, each in observations.items()}
    if not isinstance(observations, np.ndarray) or observations.dtype.kind not in "biuf":
        raise InputError("a network takes arrays of one shape, or dicts of them, as observations")
    dtype = torch.float32 if observations.dtype.kind == "f" else None
    return torch.as_tensor(observations, dtype=dtype, device=device)


def copied(observations: Any) -> Any:
    """Copies of some tensors, for a network that may change its input in place."""
    return each_array(Tensor.clone, observations)


def masked_scores(
    network: Any, title: str, observations: Any, masks: Tensor, memory: Memory | None = None
) -> Tensor:
    """A network's checked scores (batch, entries), with `FORBIDDEN` where the mask is false.

    Without a `memory`, a recurrent network takes each row as the start of an episode.
    """
    scores = (memory or Memory(network, title)).run(network, observations, masks)
    if not isinstance(scores, Tensor) or scores.shape != masks.shape:
        raise InputError(
            f"{title} must return a tensor of shape {tuple(masks.shape)}, with a score for each "
            f"entry of the action mask, not {described(scores)}"
        )
    if not scores.max() < torch.inf:
        raise InputError(f"{title} gave a score that is NaN or infinite")
    return torch.where(masks, scores.float().clamp(min=FORBIDDEN / 10), FORBIDDEN)


@torch.no_grad()
def refuse_hidden_state(network: nn.Module, title: str, observations: Any, masks: Tensor) -> None:
    """Refuse a network that answers one input in two ways. Shuffled batches would mistrain it."""

    def answer(seen: Any) -> Tensor:
        return masked_scores(network, title, copied(seen), torch.ones_like(masks))

    answer(each_array(lambda each: each / 2 if each.is_floating_point() else each, observations))
    # A layer that starts at 0 would hide all that comes before it.
    zeros = [each for each in network.parameters() if not each.any()]
    for each in zeros:
        each.copy_(torch.linspace(0.01, 0.1, each.numel()).view(each.shape))
    same = torch.allclose(answer(observations), answer(observations), 1e-6, 1e-7)
    for each in zeros:
        each.zero_()
    if not same:
        raise InputError(
            f"{title} gave two different answers to the same input. If it keeps a state, give it "
            "initial_state(count), and let forward(observations, state) return the scores and the "
            "new state. Draw random numbers only while self.training is true"
        )


def load_weights(module: nn.Module, weights: Mapping[str, Any], title: str) -> None:
    """Put stored weights into a network, or say how they differ from its own."""
    own = module.state_dict()
    for name in sorted(own.keys() | weights.keys()):
        if name not in own or name not in weights:
            cause = f"only {'it has' if name in own else 'the run has'} {name}"
        elif not nn.parameter.is_lazy(own[name]) and own[name].shape != weights[name].shape:
            cause = f"its {name} has shape {tuple(own[name].shape)}, not {weights[name].shape}"
        else:
            continue
        raise InputError(f"{title} does not match the run's weights: {cause}")
    module.load_state_dict({name: torch.tensor(each) for name, each in weights.items()})


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch on one thread. Small networks are as fast there, and sum in one order."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
