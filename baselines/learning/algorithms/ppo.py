"""Stable-Baselines3's PPO and A2C, on copies of each episode.

Most of a return is luck: which users or files happen to come. The copies of an episode share that
luck, so an advantage is taken against their mean, and the critic learns only how their values
differ. Where a step has a decision per cell, each cell has its own reward and advantage.

The update of the network is SB3's own. These classes collect the rollouts, and fit the critic.
"""

from itertools import islice
from typing import Any, Self

import numpy as np
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from baselines.learning.algorithms.learner import Learner
from baselines.learning.algorithms.whitened import Whitened
from baselines.learning.networks.memory import Memory
from baselines.learning.sb3.paired import DecisionPolicy, PairedBuffer
from baselines.playing.episodes import Episodes, each_array
from femto_gym.arrays import Bools

_MOST_COPIES = 8
_CRITIC_SHARE, _CRITIC_BATCH = 0.4, 512  # of a rollout's steps, and values per update
_LARGE_ERROR = 6.0  # of the critic, in units of the advantages' mean size


class _Paired(OnPolicyAlgorithm):
    """What an on-policy algorithm needs to learn from a learner's paired episodes."""

    policy: DecisionPolicy  # type: ignore[assignment]
    rollout_buffer: PairedBuffer

    def __init__(self, learner: Learner, **keywords: Any) -> None:
        counts = range(1, min(_MOST_COPIES, learner.n_envs) + 1)
        copies = max(count for count in counts if learner.settings.n_envs % count == 0)
        self._learner, self._done = learner, 0.0  # the share of the phase before this rollout
        keywords |= learner.preset.hyperparameters
        rate, self._entropy = keywords.pop("learning_rate"), keywords.pop("ent_coef")
        # SB3 would hold these two against the single environment that gives it the spaces.
        n_steps, batch_size = keywords.pop("n_steps"), keywords.pop("batch_size", None)
        super().__init__(
            DecisionPolicy,  # type: ignore[arg-type]
            learning_rate=lambda _: rate * (1 - self._done),
            vf_coef=0.0,
            rollout_buffer_class=PairedBuffer,
            rollout_buffer_kwargs={"copies": copies, "settings": learner.preset.ppo},
            **learner.model_keywords(fused=True),
            **keywords,
        )
        self.n_steps, self.batch_size = n_steps, batch_size
        self.policy.trend = learner.preset.ppo.trend
        if learner.preset.ppo.whitened:
            self.policy.optimizer = Whitened(self.policy.network.parameters())

    def learn(self, total_timesteps: int, *_: Any, **__: Any) -> Self:
        """Draw a task, collect a rollout of it, update both networks, and repeat."""
        learner, preset, copies = self._learner, self._learner.preset, self.rollout_buffer.copies
        end, by_task = learner.steps + total_timesteps, dict[int, Any]()
        draw = preset.training_episodes(
            learner.n_envs, copies, learner.rng, **preset.reward_keywords
        )
        while learner.steps < end:
            (task, episodes), self._done = draw(), learner.progress
            longest = preset.ppo.longest_episode * self._done * len(learner.round.span)
            episodes.over |= episodes.steps.max() > longest / learner.n_envs
            n_steps = min(self.n_steps, -((learner.steps - end) // episodes.count))
            by_task.setdefault(task, (preset.reward_scale(copies), learner.policy.memory()))
            self._collect(episodes, n_steps, *by_task[task])
            self.train()
            figures = self.logger.name_to_value
            learner.log({name.removeprefix("train/"): x for name, x in figures.items()})
        return self

    def _collect(self, episodes: Episodes, n_steps: int, scale: Any, memory: Memory) -> None:
        """Play some steps of all episodes, and fill the rollout buffer."""
        learner, buffer = self._learner, self.rollout_buffer
        starts, scores, steps, rewards = [], [], [], []

        def sample(observations: Any, masks: Bools) -> Any:
            starts.append(episodes.steps == 0)
            scores.append(learner.scores(observations, masks, memory=memory.at(starts[-1])))
            if len(scores) == 1:
                buffer.first_state = memory.before
            noise = learner.rng.gumbel(size=scores[-1].shape)
            return learner.actions_of((scores[-1] + noise).argmax(2))

        for step in islice(learner.experience(episodes, sample, buffer.copies), n_steps):
            steps.append(step)
            rewards.append(scale(episodes, step.rewards.reshape(episodes.count, -1)))
        self.logger.record("train/mean_reward", np.mean([step.rewards for step in steps]))

        def joined(batches: list[Any]) -> Any:
            return learner.tensors(each_array(lambda *arrays: np.concatenate(arrays), *batches))

        seen = joined([*(step.observations for step in steps), episodes.observe()[0]])
        inputs = {"observation": seen, "action_mask": joined([step.masks for step in steps])}
        inputs["episode_start"] = joined(starts)
        choices = joined([step.actions.reshape(episodes.count, -1) for step in steps])
        buffer.add_choices(inputs, choices, joined(scores), learner.rng)
        self._blocks = learner.critic_blocks(episodes, seen)
        if not learner.optimizers["critic"].state:
            learner.critic.standardise(self._blocks)
        with torch.no_grad():
            found = torch.cat([learner.critic(part) for part in self._blocks.split(1024)])
        values = found.cpu().numpy().astype(float).reshape(-1, *rewards[0].shape)
        over = np.array([step.over for step in steps])[:, :, None]
        buffer.add_outcomes(np.array(rewards), values, over)

    def train(self) -> None:
        """Fit the critic, and then make SB3's update of the network."""
        critic_loss = self._fit_critic()
        self.ent_coef = float(np.interp(self._done, (0, 1), np.broadcast_to(self._entropy, 2)))
        if self.rollout_buffer.advantages.size > 1:
            super().train()
        self.policy.set_training_mode(False)
        self.logger.record("train/value_loss", critic_loss)

    def _fit_critic(self) -> float:
        """One pass over a share of the steps. Returns the mean loss."""
        learner, buffer, losses = self._learner, self.rollout_buffer, []
        optimizer, returns = learner.optimizers["critic"], learner.tensors(buffer.returns)
        optimizer.param_groups[0]["lr"] = learner.preset.ppo.critic_rate
        copies, large = buffer.copies, _LARGE_ERROR * buffer.advantage_size
        groups = learner.rng.permutation(len(returns) // copies)
        groups = groups[: max(int(_CRITIC_SHARE * len(groups)), 1)]
        n_batches = max(len(groups) * copies * returns.shape[1] // _CRITIC_BATCH, 1)
        for some in np.array_split(groups, n_batches):
            rows = (some[:, None] * copies + np.arange(copies)).ravel()
            values = buffer.against_copies(learner.critic(self._blocks[rows]))
            loss = torch.nn.functional.huber_loss(values, returns[rows], delta=large)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            losses.append(loss.item())
        return float(np.nanmean(losses))


class PairedPPO(_Paired, PPO):
    """PPO with masks, on paired episodes."""


class PairedA2C(_Paired, A2C):
    """A2C with masks, on paired episodes. Like our other algorithms, it steps by Adam."""

    def __init__(self, learner: Learner) -> None:
        super().__init__(learner, use_rms_prop=False)
