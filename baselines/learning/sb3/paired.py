"""The policy and the rollout buffer of our PPO, in which each decision of a step is a sample."""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import DictRolloutBufferSamples
from torch import Tensor

from baselines.learning.presets.base import PPOSettings
from baselines.learning.sb3.policy import StationPolicy
from baselines.playing.episodes import rows_of

_TREND_SHARE = 5 / 6  # So much of the gradient across the trend is dropped.


class DecisionPolicy(StationPolicy):
    """A policy that tells the likelihood of each decision, and not only that of a whole action.

    Attributes:
        trend: As in `PPOSettings`.
    """

    trend: tuple[float, ...] = ()

    def evaluate_actions(self, obs: Any, actions: Tensor, *_: Any, **__: Any) -> Any:
        """It skips the values, since the critic is fitted apart and `vf_coef` is 0."""
        seen = obs["observation"], obs["action_mask"]
        if self.is_recurrent:
            memory = self.memory(obs["state"]).at(obs["episode_start"].view(len(obs["state"]), -1))
            scores = self.scores(*seen, memory)[obs["is_sample"]]
        else:
            scores = self.scores(*seen)
        scores = self.by_decision(scores)
        if self.trend:
            along = torch.nn.functional.normalize(scores.new_tensor(self.trend), dim=0)
            scores.register_hook(lambda g: g.lerp((g @ along)[..., None] * along, _TREND_SHARE))
        log_probs = scores.log_softmax(2).flatten(0, 1)
        taken = log_probs.gather(1, actions.reshape(-1, 1))[:, 0]
        return torch.zeros_like(taken), taken, -(log_probs.exp() * log_probs).sum(1)


class PairedBuffer(RolloutBuffer):
    """A rollout in which each `copies` neighbouring episodes have the same luck.

    Its samples have a row for each step and episode, and a column for each decision.

    Attributes:
        first_state: That of a recurrent network in each episode, when the rollout began.
        advantage_size: The mean size of the advantages, before they were compressed.
    """

    first_state: Tensor | None = None

    def __init__(self, *arguments: Any, copies: int, settings: PPOSettings, **keywords: Any):
        super().__init__(*arguments, **keywords)
        self.copies, self._settings = copies, settings

    def reset(self) -> None:
        """It sets no room aside, since the tasks of a mixture differ in size."""
        self.pos, self.full = 0, False

    def add_choices(self, inputs: Any, choices: Tensor, scores: Tensor, rng: Any) -> None:
        """Take what the network read and chose in a whole rollout. `rng` orders the batches."""
        self._inputs, self._choices, self._rng = inputs, choices, rng
        self._log_probs = scores.log_softmax(2).gather(2, choices[:, :, None])[:, :, 0]

    def add_outcomes(self, rewards: Any, values: Any, over: Any) -> None:
        """Take what followed, as (steps, episodes, decisions). `values` has one more step."""
        self.pos, self.buffer_size, self.full = len(rewards), len(rewards), True
        self.rewards, self.values = rewards.reshape(self.pos, -1), values[:-1].reshape(self.pos, -1)
        ends = np.broadcast_to(over, rewards.shape).reshape(self.pos, -1).astype(float)
        self.episode_starts, self.advantages = np.roll(ends, 1, axis=0), np.zeros(ends.shape)
        self.compute_returns_and_advantage(torch.as_tensor(values[-1]), ends[-1])

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Any) -> None:
        """SB3's estimates for each decision, less their mean over the copies."""
        super().compute_returns_and_advantage(last_values, dones)
        self.values, self.returns, advantages = (
            self.against_copies(each.reshape(self._choices.shape))
            for each in (self.values, self.returns, self.advantages)
        )
        # A rare overload must not drown all other steps, so large advantages are compressed.
        self.advantage_size = float(np.abs(advantages).mean()) + 1e-9
        large = self._settings.large_advantage * self.advantage_size
        self.advantages = np.arcsinh(advantages / large)

    def against_copies(self, values: Any) -> Any:
        """Values (rows, decisions) less the mean of their copies, which removes the shared luck."""
        if self.copies == 1:
            return values
        grouped = values.reshape(-1, self.copies, values.shape[1])
        return (grouped - grouped.mean(1)[:, None]).reshape(values.shape)

    def get(self, batch_size: int | None = None) -> Generator[Any, None, None]:
        """Batches of the steps that the policy was unsure of. Others have almost no gradient."""
        unsure = (self._log_probs < np.log(self._settings.sure)).any(1).cpu().numpy()
        unsure[:2] = True  # A batch needs two, to normalise its advantages.
        n_batches = max(unsure.sum() // (batch_size or len(unsure)), 1)
        if self.first_state is None:
            for rows in np.array_split(self._rng.permutation(np.flatnonzero(unsure)), n_batches):
                yield self._samples(rows_of(self._inputs, rows), rows)
            return
        # A recurrent network reads all steps of an episode, so whole episodes share a batch.
        rows_by_episode = np.arange(len(unsure)).reshape(self.pos, -1).T
        episodes = self._rng.permutation(np.flatnonzero(unsure[rows_by_episode].any(1)))
        for some in np.array_split(episodes, min(n_batches, len(episodes))):
            rows = rows_by_episode[some].ravel()
            more = {"state": self.first_state[some], "is_sample": self.to_torch(unsure[rows])}
            yield self._samples(rows_of(self._inputs, rows) | more, rows[unsure[rows]])

    def _samples(self, inputs: Any, rows: Any) -> DictRolloutBufferSamples:
        values, advantages, returns = (
            self.to_torch(each[rows].ravel().astype(np.float32))
            for each in (self.values, self.advantages, self.returns)
        )
        log_probs = self._log_probs[rows].flatten()
        return DictRolloutBufferSamples(
            inputs, self._choices[rows], values, log_probs, advantages, returns
        )
