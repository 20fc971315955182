"""The networks of `network.py` as Stable-Baselines3 policies."""

from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from baselines.learned.graph.network import GRAPH
from baselines.learned.graph.scorer import GraphScorer, JoinedInputs
from baselines.learned.network import WIDTH, Backend, forward, layer_shapes
from femto_gym.arrays import Floats32
from femto_gym.envs.placement.local import permitted

_FORBIDDEN_SCORE = -1e4


class Scorer(nn.Module):
    """From a flat observation to a score per station and a value.

    Forbidden stations score far below the rest, so algorithms without masks avoid them too.

    Args:
        network: `"shared"` or `"mlp"`.
        blind_to: Indices of features that the network never sees.
    """

    def __init__(
        self, size: int, n_stations: int, network: str = "shared", blind_to: Sequence[int] = ()
    ) -> None:
        super().__init__()
        self.network, self.n_features = network, size // n_stations
        shapes = layer_shapes(network, self.n_features, n_stations)
        self.layers = nn.ModuleDict({name: nn.Linear(i, o) for name, (o, i) in shapes.items()})
        self.critic = nn.Sequential(
            nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 1)
        )
        for name, layer in self.layers.items():
            assert isinstance(layer, nn.Linear)
            nn.init.orthogonal_(
                layer.weight, {"score": 0.05, "mean": 0.5, "max": 0.5}.get(name, 1.4)
            )
            nn.init.zeros_(layer.bias)
        seen = torch.ones(self.n_features)
        seen[list(blind_to)] = 0
        self._seen = seen.repeat(n_stations if network == "mlp" else 1)

    def _linear(self, name: str, inputs: Tensor) -> Tensor:
        return nn.functional.linear(inputs, *self._parameters_of(name))

    def _parameters_of(self, name: str) -> tuple[Tensor, Tensor]:
        layer = self.layers[name]
        assert isinstance(layer, nn.Linear)
        if name != "first":
            return layer.weight, layer.bias
        return layer.weight * self._seen.to(layer.weight.device), layer.bias

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        features = observation.reshape(len(observation), -1, self.n_features)
        scores, summary = forward(
            self.network, Backend(self._linear, torch.relu_, torch.amax), features
        )
        return scores.masked_fill(~permitted(features), _FORBIDDEN_SCORE), self.critic(summary)

    def forward_actor(self, observation: Tensor) -> Tensor:
        return self.forward(observation)[0]

    def forward_critic(self, observation: Tensor) -> Tensor:
        return self.forward(observation)[1]

    def weights(self) -> dict[str, Floats32]:
        """Copies of the layers that acting needs."""
        return {
            f"{name}.{kind}": tensor.detach().cpu().numpy().copy()
            for name in self.layers
            for kind, tensor in zip(("weight", "bias"), self._parameters_of(name), strict=True)
        }


class _WithScorer:
    """Takes the keywords of `Scorer` out of `policy_kwargs`."""

    action_net: Any
    value_net: Any

    def __init__(
        self, *args: Any, network: str = "shared", blind_to: Sequence[int] = (), **kwargs: Any
    ) -> None:
        self._scorer_options = {"network": network, "blind_to": tuple(blind_to)}
        if network == GRAPH:
            kwargs["features_extractor_class"] = JoinedInputs
        super().__init__(*args, **kwargs)

    def _new_scorer(self: Any) -> Scorer | GraphScorer:
        size, stations = spaces.flatdim(self.observation_space), int(self.action_space.n)
        if self._scorer_options["network"] == GRAPH:
            return GraphScorer(size, stations)
        return Scorer(size, stations, **self._scorer_options)

    def _build_actor_critic(self: Any, lr_schedule: Schedule) -> None:
        self.mlp_extractor = self._new_scorer()
        self.action_net, self.value_net = nn.Identity(), nn.Identity()
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )

    def _get_constructor_parameters(self) -> dict[str, Any]:
        inherited = super()._get_constructor_parameters()  # type: ignore[misc]
        return {**inherited, **self._scorer_options}


class MaskableScorerPolicy(_WithScorer, MaskableActorCriticPolicy):
    """For MaskablePPO."""

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_actor_critic(lr_schedule)


class ScorerPolicy(_WithScorer, ActorCriticPolicy):
    """For PPO and A2C."""

    def _build(self, lr_schedule: Schedule) -> None:
        self._build_actor_critic(lr_schedule)


class _Dueling(nn.Module):
    """Q = value + (score − best score), on a scale that keeps imitated scores plausible as Q."""

    def __init__(self, scorer: Scorer | GraphScorer) -> None:
        super().__init__()
        self.scorer = scorer

    def forward(self, observation: Tensor) -> Tensor:
        scores, value = self.scorer.forward(observation)
        return value + 0.1 * (scores - scores.amax(1, keepdim=True))


class ScorerDQNPolicy(_WithScorer, DQNPolicy):
    """For DQN."""

    def make_q_net(self) -> QNetwork:
        q_network = super().make_q_net()
        q_network.q_net = nn.Sequential(_Dueling(self._new_scorer()))
        return q_network.to(self.device)


def scorer_of(policy: nn.Module) -> Scorer | GraphScorer:
    """The network inside any of these policies. DQN's own comes before its target."""
    return next(module for module in policy.modules() if isinstance(module, Scorer | GraphScorer))
