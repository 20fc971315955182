"""An agent: stored weights, as a policy for an environment."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from baselines.learning.agents.blocks import BLOCK_NETWORKS
from baselines.learning.agents.graph import INPUTS, score_links
from baselines.learning.agents.graph_passes import observed_scores
from baselines.learning.agents.store import GRAPH, OWN, AgentSpec, Tensors, load_agent
from baselines.learning.agents.threads import one_blas_thread
from baselines.learning.networks.blocks import as_blocks
from baselines.playing.episodes import BatchPolicy
from baselines.playing.greedy import greedy
from femto_gym.arrays import Bools, Floats32
from femto_gym.errors import InputError, name_of

_FEW_INPUTS = 4000  # Their products are too small to be spread over threads.

# From observations and masks to a score for each entry of the mask; -inf where it is forbidden.
Scorer = Callable[[Any, Bools], Floats32]


@dataclass(frozen=True, eq=False)
class Agent:
    """Weights, and what they were made for.

    Attributes:
        network: The user's network, if the weights are of one.
        title: What messages call it.
    """

    spec: AgentSpec
    weights: Tensors
    network: Any = None
    title: str = "the agent"
    device: str = "cpu"

    @property
    def in_numpy(self) -> bool:
        """Whether it acts without torch."""
        return self.spec.network in (*BLOCK_NETWORKS, GRAPH)

    def policy(self, env: Any, exact: bool = True) -> BatchPolicy:
        """Its best permitted actions in a single or a vector environment. `greedy` has `exact`."""
        return greedy(self.scorer(env), env.unwrapped.actions, exact)

    def scorer(self, env: Any) -> Scorer:
        """Its scores in that environment."""
        self.check_stations(env.unwrapped.actions.n_blocks // len(self.spec.power_db))
        if not self.in_numpy:
            from baselines.learning.networks.running import stored_scorer

            network = self.network or self.spec.network
            scorer: Scorer = stored_scorer(network, self.weights, env, self.device)
            return scorer
        return self._matrix_scores if self.spec.network == GRAPH else self._block_scorer(env)

    def _block_scorer(self, env: Any) -> Scorer:
        core, wrapper, width = env.unwrapped, self.spec.wrapper, len(self.spec.features)
        stations, shape = core.actions.n_blocks, (core.actions.n_blocks * len(core.feature_names),)
        # An agent may be shown another environment's observations, so it reads their own masks.
        reads_masks = env is core and wrapper is None and not core.actions.shape

        def scores(observations: Any, masks: Bools) -> Floats32:
            if wrapper is not None:
                blocks = as_blocks(observations, masks, stations, wrapper)
                if blocks.shape[2] != width:
                    raise InputError(f"{self.title} needs the observations of {wrapper}")
            elif (found := np.shape(observations)[1:]) == shape:
                blocks = np.asarray(observations, np.float32).reshape(len(masks), stations, -1)
                blocks = blocks[:, :, :width]  # A moving network adds features.
            else:
                raise InputError(f"{self.title} needs an observation of shape {shape}, not {found}")
            permitted = blocks[:, :, 0] > 0 if reads_masks else masks
            return np.where(permitted, self.block_scores(blocks), -np.inf)

        return scores

    def _matrix_scores(self, observations: Any, masks: Bools) -> Floats32:
        if not isinstance(observations, Mapping) or not observations.keys() >= set(INPUTS):
            raise InputError(f"the graph network needs the observation 'full', with {INPUTS}")
        return observed_scores(self.link_scores, observations)

    def block_scores(self, blocks: Floats32) -> Any:
        """A block network's scores, before any mask."""
        with one_blas_thread() if blocks.size > _FEW_INPUTS else nullcontext():
            return BLOCK_NETWORKS[self.spec.network](self._linear, blocks)

    def link_scores(self, time: Floats32, held: Bools) -> Any:
        """Those of the graph network, for all users at once."""
        with one_blas_thread():
            return score_links(np, self._linear, lambda x: np.maximum(x, 0, out=x), time, held)[0]

    def check_stations(self, n_stations: int) -> None:
        """Refuse a network of a size that these weights cannot take."""
        if self.spec.n_stations not in (None, n_stations):
            made = f"this agent is an MLP for {self.spec.n_stations} stations, not {n_stations}"
            raise InputError(f"{made}; only the shared scorer takes any number")

    def _linear(self, name: str, inputs: Floats32) -> Any:
        if name == "trend" and "trend.weight" not in self.weights:
            return 0.0  # Format 2 stored it as a part of the layer `score`.
        rows = inputs.reshape(-1, inputs.shape[-1]) @ self.weights[f"{name}.weight"].T
        rows += self.weights[f"{name}.bias"]
        return rows.reshape(*inputs.shape[:-1], -1)


def open_agent(folder: Path, networks: Any = None) -> Agent:
    """The agent of a run. If that has a user's network, it must be among `networks`."""
    spec, weights = load_agent(folder)
    listed = networks if isinstance(networks, list | tuple) else [networks]
    title, given = f"the agent in {folder}", [each for each in listed if each is not None]
    if spec.network == OWN:
        for network in given:
            if name_of(network) == spec.own_network:
                return Agent(spec, weights, network, title)
        others = f", and not of {', '.join(map(name_of, given))}" if given else ""
        own = f"{title} has the weights of the network {spec.own_network}{others}"
        raise InputError(f"{own}; give that as network (--network)")
    agent = Agent(spec, weights, None, title)
    try:
        if spec.network == GRAPH:
            agent.link_scores(np.ones((1, 2, 2), np.float32), np.zeros((1, 2, 2), bool))
        elif agent.in_numpy:
            blocks = (spec.n_stations or 2) * len(spec.power_db)
            agent.block_scores(np.ones((1, blocks, len(spec.features)), np.float32))
    except (KeyError, ValueError):
        raise InputError(f"{folder}: the weights do not fit the network in agent.json") from None
    return agent
