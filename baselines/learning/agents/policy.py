"""An agent as a policy: its network scores an environment's observations."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from baselines.learning.agents.agent import Agent
from baselines.learning.agents.store import BLOCK_NETWORKS, GRAPH, GRAPH_INPUTS, OWN
from baselines.learning.networks.blocks import as_blocks
from baselines.learning.networks.description import EnvDescription, describe, describe_blocks
from baselines.learning.networks.running import (
    as_tensors,
    copied,
    load_weights,
    masked_scores,
    new_network,
    one_thread,
    title_of,
)
from baselines.migrations.agents import by_network_numbers, with_all_layers
from baselines.playing.episodes import BatchPolicy, each_array, rows_of
from baselines.playing.greedy import greedy
from femto_gym.arrays import Bools, Floats32
from femto_gym.errors import InputError

# From observations and masks to a score for each entry of the mask.
Scorer = Callable[[Any, Bools], Floats32]


class LoadedNetwork:
    """An agent's torch module. Called with arrays as the module reads them, it is a `Scorer`."""

    def __init__(self, agent: Agent, env: EnvDescription) -> None:
        kind = agent.network or agent.spec.network
        with torch.random.fork_rng(devices=[]), one_thread():  # These weights are soon replaced.
            self.module: Any = new_network(kind, env)
        self._title, self._device, self._is_own = title_of(kind), agent.device, bool(agent.network)
        load_weights(self.module, with_all_layers(agent.spec.network, agent.weights), self._title)
        self.module.to(agent.device).eval()

    def __call__(self, observations: Any, masks: Bools) -> Floats32:
        with torch.inference_mode(), one_thread():
            if self._is_own:  # Its scores are checked, which would slow ours down.
                seen, permitted = (as_tensors(each, self._device) for each in (observations, masks))
                return (
                    masked_scores(self.module, self._title, copied(seen), permitted).cpu().numpy()
                )
            scores = self.module(as_tensors(each_array(np.array, observations), self._device))
        return np.where(masks, scores.cpu().numpy(), -np.inf)


def policy_of(agent: Agent, env: Any, exact: bool = True) -> BatchPolicy:
    """An agent's best permitted actions in a single or a vector environment.

    Args:
        exact: Whether a near tie is decided again alone, so that the batch changes no action.
    """
    return greedy(scorer_of(agent, env), env.unwrapped.actions, exact)


def scorer_of(agent: Agent, env: Any) -> Scorer:
    """An agent's scores for the observations of an environment."""
    agent.check_stations(env.unwrapped.actions.n_blocks // len(agent.spec.power_db))
    if agent.spec.network in BLOCK_NETWORKS:
        return _block_scorer(agent, env)
    description, added = describe(env), agent.spec.added_features
    if agent.spec.network == "gains" and added != env.unwrapped.sensors.placements.own_features:
        raise InputError(f"{agent.title} needs just the user_data that it was trained with")
    if agent.spec.by_network_numbers:
        seen: Any = description.observation_space
        description.observation_space = spaces.Dict(
            {k: x for k, x in seen.items() if k != "user_id"}
        )
        older = LoadedNetwork(agent, description)
        return lambda observations, masks: older(by_network_numbers(observations), masks)
    network = LoadedNetwork(agent, description)
    if agent.spec.network == OWN:
        return network
    if agent.spec.network == GRAPH:
        return lambda observations, masks: _graph_scores(network, observations, masks)
    # Our other networks read the mask, which `mask_in_observation` has taken out.
    return lambda observations, masks: network({"action_mask": masks, **observations}, masks)


def columns_of(agent: Agent, shown: tuple[str, ...]) -> Any:
    """Where an agent's features are in a block. A moving network or an own model adds others."""
    names = agent.spec.features
    for name in agent.spec.added_features:
        if name not in shown:
            raise InputError(
                f"{agent.title} reads the feature {name}, which is missing here; it needs the "
                "quota and the user_data that it was trained with"
            )
    return [shown.index(name) for name in names] if agent.spec.added_features else slice(len(names))


def _block_scorer(agent: Agent, env: Any) -> Scorer:
    """Scores from a network that reads a block of features for each station."""
    core, wrapper, width = env.unwrapped, agent.spec.wrapper, len(agent.spec.features)
    n_blocks = core.actions.n_blocks
    shape = (n_blocks * len(core.feature_names),)
    network = LoadedNetwork(agent, describe_blocks(describe(core), agent.spec.features))
    columns = columns_of(agent, core.feature_names) if wrapper is None else None
    # An agent may be shown another environment's observations, so it reads their own masks.
    reads_masks = env is core and wrapper is None and not core.actions.shape

    def scores(observations: Any, masks: Bools) -> Floats32:
        if wrapper is not None:
            blocks = as_blocks(observations, masks, n_blocks, wrapper)
            if blocks.shape[2] != width:
                raise InputError(f"{agent.title} needs the observations of {wrapper}")
        elif (found := np.shape(observations)[1:]) == shape:
            blocks = np.asarray(observations, np.float32).reshape(len(masks), n_blocks, -1)
            blocks = blocks[:, :, columns]
        else:
            raise InputError(f"{agent.title} needs an observation of shape {shape}, not {found}")
        permitted = blocks[:, :, 0] > 0 if reads_masks else masks
        return network(blocks.reshape(len(blocks), -1), permitted)

    return scores


def _graph_scores(network: LoadedNetwork, observations: Any, masks: Bools) -> Floats32:
    """Scores from the graph network, which runs only on the rows whose user has a choice."""
    if not isinstance(observations, Mapping) or not observations.keys() >= set(GRAPH_INPUTS):
        raise InputError(f"the graph network needs the observation 'full', with {GRAPH_INPUTS}")
    time, user = observations["service_time"], observations["user"]
    n_users = time.shape[2]
    permitted = masks & (time[np.arange(len(user)), :, np.minimum(user, n_users - 1)] > 0)
    scores = np.where(permitted, 0, -np.inf).astype(np.float32)
    choosing = (user < n_users) & (permitted.sum(axis=1) > 1)
    if choosing.any():
        scores[choosing] = network(rows_of(observations, choosing), permitted[choosing])
    return scores
