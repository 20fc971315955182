"""Stable-Baselines3's PPO, for environments whose neighbours play the same trace.

Most of a return is luck: which files happen to come. The copies of a trace share that luck, so an
advantage is taken against their mean, and the critic learns only how their values differ.
"""

from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples, Schedule
from torch import Tensor, nn

from baselines.learned.checkpoint import Optimizers
from baselines.learned.network import Backend, forward, layer_shapes
from baselines.learned.store import Tensors
from baselines.learned.traffic.copies import COPIES
from femto_gym.envs.placement.local import permitted

_FORBIDDEN_SCORE = -1e4
_CRITIC_WIDTH = 48
_CRITIC_SHARE, _CRITIC_BATCH = 0.4, 512  # of a rollout's steps, and steps per update
_SURE = 0.99  # The gradient of a likelier action is next to nothing, and most are.
_LARGE_ADVANTAGE, _LARGE_ERROR = 2.0, 5.0  # Beyond these, heavy tails are compressed.

_FIRST_GAINS = {"score": 0.02, "direct": 0.0, "mean": 0.5}


def _sum_rows(values: Tensor, row: Tensor, count: int) -> Tensor:
    return values.new_zeros(count, values.shape[1]).index_add_(0, row, values)


def new_critic(n_inputs: int) -> nn.Sequential:
    """From a block to a value."""
    hidden = (nn.Linear(n_inputs, _CRITIC_WIDTH), nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH))
    layers = (each for layer in hidden for each in (layer, nn.ReLU(inplace=True)))
    return nn.Sequential(*layers, nn.Linear(_CRITIC_WIDTH, 1))


class Networks(nn.Module):
    """A scorer, and a critic that adds up a value for each station."""

    latent_dim_pi = latent_dim_vf = 1

    def __init__(self, network: str, n_stations: int, n_features: int) -> None:
        super().__init__()
        self.network, self.n_features = network, n_features
        shapes = layer_shapes(network, n_features, n_stations)
        self.layers = nn.ModuleDict({name: nn.Linear(i, o) for name, (o, i) in shapes.items()})
        inputs = n_features * (n_stations if network == "mlp" else 1)
        self.critic = new_critic(inputs)
        critic = zip(("", "", "score"), list(self.critic)[::2], strict=True)
        for name, layer in (*self.layers.items(), *critic):
            assert isinstance(layer, nn.Linear)
            nn.init.orthogonal_(layer.weight, _FIRST_GAINS.get(name, 1.2))
            nn.init.zeros_(layer.bias)
        self._inputs = inputs

    def _linear(self, name: str, inputs: Tensor) -> Any:
        return self.layers[name](inputs)

    def forward(self, observation: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(observation), self.forward_critic(observation)

    def forward_actor(self, observation: Tensor) -> Any:
        features = observation.reshape(len(observation), -1, self.n_features)
        backend = Backend(self._linear, torch.relu_, torch.amax, torch.where, _sum_rows)
        scores, _ = forward(self.network, backend, features)
        return scores.masked_fill(~permitted(features), _FORBIDDEN_SCORE)

    def forward_critic(self, observation: Tensor) -> Any:
        return 3 * self.critic(observation.reshape(len(observation), -1, self._inputs)).sum(1)

    def weights(self) -> Tensors:
        """Copies of the layers that acting needs."""
        return {name: tensor.numpy().copy() for name, tensor in self.layers.state_dict().items()}


class CopiesPolicy(ActorCriticPolicy):
    """Masked stations score far below the rest, so it needs no mask besides the observation."""

    def __init__(self, *args: Any, network: str, **kwargs: Any) -> None:
        self._network = network
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        spaces: Any = self.observation_space, self.action_space
        stations = int(spaces[1].n)
        self.use(Networks(self._network, stations, spaces[0].shape[0] // stations))
        self.action_net, self.value_net = nn.Identity(), nn.Identity()  # type: ignore[assignment]
        scorer = self.networks.layers.parameters()
        self.optimizer = torch.optim.Adam(scorer, lr_schedule(1), eps=1e-5, fused=True)

    def use(self, networks: Networks) -> None:
        """Take these networks, which policies for other numbers of stations may share."""
        self.mlp_extractor = networks  # type: ignore[assignment]

    @property
    def networks(self) -> Any:
        return self.mlp_extractor

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), "network": self._network}

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """As the base class, whose distribution objects would take a third of a step."""
        scores, values = self.networks(obs)
        log_probs = scores.log_softmax(1)
        actions = scores.argmax(1)
        if not deterministic:
            reached = log_probs.exp().cumsum(1)
            actions = (reached <= torch.rand(len(obs), 1) * reached[:, -1:] * (1 - 1e-6)).sum(1)
        return actions, values, log_probs.gather(1, actions[:, None])[:, 0]

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """With values of 0, since `CopiesPPO` fits the critic on other steps."""
        # If no step had a choice, nothing but this would lead back to a weight.
        scores = self.networks.forward_actor(obs) + 0 * self.networks.layers["score"].bias.sum()
        log_probs = scores.log_softmax(1)
        entropy = -(log_probs.exp() * log_probs).sum(1)
        return torch.zeros(len(obs)), log_probs.gather(1, actions[:, None])[:, 0], entropy


def against_copies(values: Any) -> Any:
    """Less the mean over the copies of a trace."""
    grouped = values.reshape(-1, COPIES)
    return (grouped - grouped.mean(1)[:, None]).reshape(values.shape)


class CopiesBuffer(RolloutBuffer):
    """Gives the policy only the steps that it was unsure of."""

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        self.returns = against_copies(self.returns)
        advantages = against_copies(self.advantages)
        self.advantages = np.arcsinh(advantages / _LARGE_ADVANTAGE)
        for name in ("observations", "actions", "values", "log_probs", "advantages", "returns"):
            steps = getattr(self, name)  # Flattened so that copies stay neighbours.
            setattr(self, name, steps.reshape(self.buffer_size * self.n_envs, -1))

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples]:
        unsure = self.log_probs[:, 0] < np.log(_SURE)
        unsure[:2] = True  # A batch needs two, to normalise its advantages.
        steps = torch.from_numpy(np.flatnonzero(unsure))
        steps = steps[torch.randperm(len(steps))]
        for batch in steps.tensor_split(max(len(steps) // (batch_size or len(steps)), 1)):
            yield self._get_samples(batch.numpy())


class CopiesPPO(PPO):
    """Fits the critic with `critic_optimizer`, and then updates the policy as PPO does."""

    critic_optimizer: torch.optim.Optimizer | None = None

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "critic_optimizer"]

    def _update_info_buffer(self, infos: Any, dones: Any = None) -> None:
        """The infos are empty, and reading them takes a tenth of a step."""

    def train(self) -> None:
        if self.critic_optimizer is not None:
            self._fit_critic(self.critic_optimizer)
        super().train()

    def _fit_critic(self, optimizer: torch.optim.Optimizer) -> None:
        buffer: Any = self.rollout_buffer
        returns = torch.from_numpy(buffer.returns).view(-1, COPIES)
        seen = torch.from_numpy(buffer.observations).view(len(returns), COPIES, -1)
        chosen = torch.randperm(len(returns))[: max(int(_CRITIC_SHARE * len(returns)), 1)]
        for batch in chosen.split(_CRITIC_BATCH // COPIES):
            values = self.policy.predict_values(seen[batch].flatten(0, 1)).view(-1, COPIES)
            self._critic_loss(against_copies(values) - returns[batch], batch).backward()
            optimizer.step()
            optimizer.zero_grad()

    def _critic_loss(self, errors: Tensor, batch: Tensor) -> Any:
        """From errors (batch, COPIES), at these groups of copies in the flattened rollout."""
        return nn.functional.huber_loss(errors, torch.zeros_like(errors), delta=_LARGE_ERROR)


def share_networks(models: Sequence[Any], critic_rate: float) -> Optimizers:
    """Give all models the first one's networks, and the optimizers that are returned."""
    networks = models[0].policy.networks
    optimizers = {
        "scorer": models[0].policy.optimizer,
        "critic": torch.optim.Adam(networks.critic.parameters(), critic_rate, fused=True),
    }
    for model in models:
        model.policy.use(networks)
        model.policy.optimizer, model.critic_optimizer = optimizers.values()
        model.set_logger(Logger(None, []))  # SB3's default one makes a folder under /tmp.
    return optimizers
