"""Any network as a policy of Stable-Baselines3."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor, nn

from baselines.learning.networks.critic import Critic
from baselines.learning.networks.description import EnvDescription
from baselines.learning.networks.memory import Memory
from baselines.learning.networks.running import (
    copied,
    masked_scores,
    new_network,
    refuse_hidden_state,
    title_of,
)
from baselines.playing.episodes import each_array
from femto_gym.envs.interface import FEATURE_NAMES
from femto_gym.errors import InputError

# Our network for an observation, by its first feature or by one of its keys.
_USUAL = {
    "permitted": "shared",
    "candidate": "candidates",
    "small_cell": "cells",
    "connected": "agents",
    "users": "agents",
    "choices": "neighbours",
    "gains": "gains",
    "service_time": "graph",
    "served_signal": "interference",
}


class _StateSize(NamedTuple):
    """How much `RecurrentPPO` has to keep for each episode, under its names."""

    hidden_size: int
    num_layers: int = 1


@RecurrentActorCriticPolicy.register
class StationPolicy(MaskableActorCriticPolicy):
    """Our network for the environment, as a policy for `PPO`, `A2C` and `MaskablePPO`.

    Where the algorithm gives no mask, it reads the one that the observation shows.
    A network with `initial_state` learns under `RecurrentPPO`, which gives its states and the
    episodes' starts as further arguments. `predict` then takes and returns a state.

    Args:
        network: Your own network in place of ours, as `baselines.train` takes it.
        feature_names: Those of a station's block, if a wrapper has changed them.
        blind_to: The indices of features that the network never sees.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        network: Any = None,
        feature_names: Sequence[str] | None = None,
        blind_to: Sequence[int] = (),
        use_sde: bool = False,
        **keywords: Any,
    ) -> None:
        self._options = {"network": network, "feature_names": feature_names, "blind_to": blind_to}
        names = getattr(action_space, FEATURE_NAMES, ()) if feature_names is None else feature_names
        seen: Any = observation_space
        self._nested = (
            bool(names) and isinstance(seen, spaces.Dict) and "observation" in seen.spaces
        )
        seen = seen["observation"] if self._nested else seen
        self.description = EnvDescription(seen, action_space, names)
        self._has_blocks = seen.shape == (self.description.n_stations * len(names),)
        kind = self._usual_network() if network is None else network
        self.title, self._kind = title_of(kind), kind
        super().__init__(observation_space, action_space, lr_schedule, **keywords)

    def _usual_network(self) -> str:
        seen = self.description.observation_space
        keys = seen.spaces if isinstance(seen, spaces.Dict) else ()
        for name in self.description.feature_names[:1] if self._has_blocks else keys:
            if name in _USUAL:
                return _USUAL[name]
        raise InputError(
            f"StationPolicy has no network for the observation {seen}; "
            'give one as policy_kwargs={"network": ...}'
        )

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = new_network(self._kind, self.description)
        self.critic = self._new_critic()
        self.hide_features()
        self.is_recurrent = self.memory().is_recurrent
        self._is_checked = isinstance(self._kind, str)
        if self.is_recurrent:
            self.lstm_actor = _StateSize(self.memory().initial(2)[0].numel())
        keywords: Any = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self._trained(), **keywords)

    def _new_critic(self) -> Any:
        env = self.description
        zeros = each_array(lambda each: torch.zeros(1, *each.shape), env.observation_space)
        return Critic(env.n_stations, env.n_decisions, zeros)

    def _trained(self) -> Any:
        return self.parameters()

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return {**super()._get_constructor_parameters(), **self._options}

    def hide_features(self) -> None:
        """Zero the weights of the hidden features, so that a stored agent ignores them too."""
        if self._options["blind_to"]:
            first: Any = self.network.first
            first.weight.data[:] = self._without_hidden(first.weight.data)

    def _without_hidden(self, values: Tensor) -> Tensor:
        blocks = values.reshape(len(values), -1, len(self.description.feature_names)).clone()
        blocks[:, :, list(self._options["blind_to"])] = 0
        return blocks.flatten(1)

    def memory(self, state: Any = None) -> Memory:
        """The network's memory of some episodes: a new one, or one that has this state."""
        return Memory(self.network, self.title, state)

    def check_network(self, observations: Any, masks: Tensor) -> None:
        """Refuse a user's network that keeps a state of its own. It is asked only once."""
        if not self._is_checked and not self.network.training:
            refuse_hidden_state(self.network, self.title, observations, masks)
            self._is_checked = True

    def scores(self, observations: Any, masks: Tensor, memory: Memory | None = None) -> Tensor:
        """Masked scores (batch, entries), from observations as a network takes them."""
        if self._options["blind_to"]:
            observations = self._without_hidden(observations)
        elif not isinstance(self._kind, str):
            observations = copied(observations)
        return masked_scores(self.network, self.title, observations, masks, memory)

    def by_decision(self, entries: Tensor) -> Any:
        """A value for each entry of the mask, reshaped to (rows, decisions, choices)."""
        env = self.description  # A mixture's other networks have other sizes.
        shape = (-1, env.n_choices) if env.action_space.shape else (1, -1)
        return torch.unflatten(entries, 1, shape)

    def scores_of_sb3(self, obs: Any, masks: Any = None, memory: Memory | None = None) -> Tensor:
        """Masked scores from observations as SB3 holds them, and from its masks if it has any."""
        if self.is_recurrent and memory is None:
            raise InputError(
                f"{self.title} has initial_state, and this algorithm keeps no state; train it "
                "with sb3_contrib's RecurrentPPO, or with baselines.train"
            )
        masks = self._shown_masks(obs) if masks is None else torch.as_tensor(masks).to(self.device)
        masks = masks.reshape(-1, self.description.n_actions).bool()
        return self.scores(self._seen(obs), masks, memory)

    def _seen(self, obs: Any) -> Any:
        own = obs["observation"] if self._nested else obs
        return each_array(_typed, self.description.observation_space, own)

    def _shown_masks(self, obs: Any) -> Any:
        """The masks that the observations show. Where they show none, all is permitted."""
        env, seen = self.description, self._seen(obs)
        if isinstance(obs, dict) and "action_mask" in obs:
            return obs["action_mask"] > 0
        if isinstance(seen, dict) and "permitted" in seen:
            return seen["permitted"] > 0
        if isinstance(seen, dict) and seen.keys() >= {"service_time", "user"}:
            time, user = seen["service_time"], seen["user"]
            return time[torch.arange(len(user)), :, user.clamp(max=time.shape[2] - 1)] > 0
        count = len(next(iter(seen.values())) if isinstance(seen, dict) else seen)
        masks = torch.ones(count, env.n_actions, dtype=torch.bool, device=self.device)
        # A station's block begins with its first entry of the mask.
        if self._has_blocks and _USUAL.get(env.feature_names[0]) != "agents":
            masks[:, :: env.n_actions // env.n_stations] = seen[:, :: len(env.feature_names)] > 0
        return masks

    def _recalled(self, states: Any, starts: Tensor) -> Memory:
        """The memory of `RecurrentPPO`'s sequences. It lies in their actor's hidden state."""
        state = states.pi[0][0]
        return self.memory(state).at(starts.reshape(len(state), -1))

    def get_distribution(self, obs: Any, action_masks: Any = None, memory: Any = None) -> Any:
        return self.action_dist.proba_distribution(self.scores_of_sb3(obs, action_masks, memory))

    def predict_values(self, obs: Any, *_: Any) -> Any:
        return self.critic(self.critic.blocks(self._seen(obs))).sum(1, keepdim=True)

    def forward(
        self, obs: Any, *recurrent: Any, deterministic: bool = False, action_masks: Any = None
    ) -> Any:
        if not self._is_checked:
            self.check_network(self._seen(obs), self._shown_masks(obs))
        memory = self._recalled(*recurrent) if recurrent else None
        distribution = self.get_distribution(obs, action_masks, memory)
        actions = distribution.get_actions(deterministic=deterministic)
        shaped = actions.reshape(-1, *(self.action_space.shape or ()))
        answer = shaped, self.predict_values(obs), distribution.log_prob(actions)
        if memory is None:
            return answer
        hidden, cell = recurrent[0].pi
        hidden = memory.state.reshape(hidden.shape).to(hidden)
        return *answer, recurrent[0]._replace(pi=(hidden, cell))

    def evaluate_actions(
        self, obs: Any, actions: Tensor, *recurrent: Any, action_masks: Any = None
    ) -> Any:
        memory = self._recalled(*recurrent) if recurrent else None
        distribution = self.get_distribution(obs, action_masks, memory)
        return self.predict_values(obs), distribution.log_prob(actions), distribution.entropy()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> Any:
        if not self.is_recurrent:
            return super().predict(observation, state, episode_start, deterministic, action_masks)
        self.set_training_mode(False)
        obs, is_batch = self.obs_to_tensor(observation)
        memory = self.memory(state and state[0]).at(episode_start is not None and episode_start)
        with torch.no_grad():
            found = self.get_distribution(obs, action_masks, memory).get_actions(deterministic)
        actions = found.cpu().numpy().reshape(-1, *(self.action_space.shape or ()))
        return actions if is_batch else actions.squeeze(0), (memory.state.cpu().numpy(),)


def _typed(space: Any, obs: Any) -> Any:
    """SB3's buffers change types and add axes. A network gets the shape and type of the space."""
    whole = np.issubdtype(space.dtype, np.integer)
    dtype = torch.from_numpy(np.zeros(1, space.dtype)).dtype if whole else torch.float32
    return obs.reshape(-1, *space.shape).to(dtype)


class _DuelingQ(nn.Module):
    """Q = value + (score − best score), on a scale that keeps imitated scores plausible as Q."""

    def __init__(self, policy: StationPolicy) -> None:
        super().__init__()
        if policy.is_recurrent:
            raise InputError(f"{policy.title} has initial_state, but dqn replays single steps")
        self.policy = policy

    def forward(self, obs: Any) -> Any:
        scores = self.policy.scores_of_sb3(obs)
        return self.policy.predict_values(obs) + 0.1 * (scores - scores.amax(1, keepdim=True))

    def _predict(self, obs: Any, deterministic: bool = True) -> Any:
        return self(obs).argmax(1)

    def set_training_mode(self, mode: bool) -> None:
        self.train(mode)


class StationDQNPolicy(DQNPolicy):
    """Our network for the environment, as a policy for `DQN`. It has `StationPolicy`'s keywords."""

    inner: type[StationPolicy] = StationPolicy

    def __init__(self, *spaces_and_schedule: Any, **keywords: Any) -> None:
        self._arguments, self._options = spaces_and_schedule[:2], keywords
        of_optimizer = keywords.get("optimizer_kwargs")
        super().__init__(*spaces_and_schedule, optimizer_kwargs=of_optimizer)  # type: ignore[misc]

    def make_q_net(self) -> Any:
        observation_space, action_space = self._arguments
        return _DuelingQ(self.inner(observation_space, action_space, float, **self._options))
