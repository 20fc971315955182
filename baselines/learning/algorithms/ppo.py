"""PPO on copies of each episode. Stable-Baselines3 makes the update, and A2C's on request.

Most of a return is luck: which users or files happen to come. The copies of an episode share that
luck, so an advantage is taken against their mean, and the critic learns only how their values
differ. Where a step has a decision per cell, each cell has its own reward and advantage.
"""

import copy
from collections.abc import Iterator
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import ConstantSchedule
from torch import Tensor

from baselines.learning.algorithms.learner import Learner
from baselines.playing.episodes import Episodes, each_array, rows_of
from femto_gym.arrays import Bools, Floats

_MOST_COPIES = 8
_CRITIC_SHARE, _CRITIC_BATCH = 0.4, 512  # of a rollout's steps, and values per update
_LARGE_ERROR = 6.0  # of the critic, in units of the advantages' mean size
_A2C_STEPS = 8


def reinforce(learner: Learner) -> None:
    """Collect a rollout, fit the critic, update the network, and repeat."""
    preset, settings, n_envs = learner.preset, learner.preset.ppo, learner.n_envs
    counts = range(1, min(_MOST_COPIES, n_envs) + 1)
    copies = max(count for count in counts if learner.settings.n_envs % count == 0)
    draw = preset.training_episodes(n_envs, copies, learner.rng, **preset.reward_keywords)
    length = _A2C_STEPS if learner.settings.algo == "a2c" else settings.rollout_steps
    model, scales = copy.copy(learner.model), dict[int, Any]()
    # SB3's update needs no more of a policy than this, and no more of a buffer than `Rollout` has.
    model.policy = SimpleNamespace(
        optimizer=learner.optimizers["reinforcement"],
        parameters=learner.network.parameters,
        set_training_mode=learner.network.train,
        evaluate_actions=lambda seen, actions, **_: _evaluate(learner, actions, *seen),
    )
    while learner.steps_left:
        (task, episodes), done = draw(), learner.progress
        longest = settings.longest_episode * done * len(learner.round.span) / n_envs
        episodes.over |= episodes.steps.max() > longest
        n_steps = min(length, -(-learner.steps_left // episodes.count))
        model.rollout_buffer = rollout = Rollout(learner, episodes, copies)
        mean_reward = rollout.collect(n_steps, scales.setdefault(task, preset.reward_scale(copies)))
        critic_loss = rollout.fit_critic()
        model.lr_schedule = ConstantSchedule(learner.settings.learning_rate * (1 - done))
        model.ent_coef = float(np.interp(done, (0, 1), settings.entropy))
        model.batch_size = int(np.clip(n_steps * episodes.count // 16, *settings.batch_sizes))
        if rollout.advantages.numel() > 1:
            model.train()
        learner.network.eval()
        of_sb3 = {name.removeprefix("train/"): x for name, x in model.logger.name_to_value.items()}
        learner.log(of_sb3 | {"mean_reward": mean_reward, "value_loss": critic_loss})


def _evaluate(learner: Learner, choices: Tensor, seen: Any, masks: Tensor) -> tuple[Tensor, ...]:
    """Each decision counts as a sample of its own. The values are 0, since the critic is apart."""
    log_probs = learner.forward(seen, masks).log_softmax(2).flatten(0, 1)
    taken = log_probs.gather(1, choices.reshape(-1, 1))[:, 0]
    return torch.zeros_like(taken), taken, -(log_probs.exp() * log_probs).sum(1)


class Rollout:
    """Some steps of all episodes. A tensor has a row per step and episode; copies adjoin."""

    def __init__(self, learner: Learner, episodes: Episodes, copies: int) -> None:
        self._learner, self._episodes, self._copies = learner, episodes, copies

    def collect(self, n_steps: int, scale: Any) -> float:
        """Play, and estimate the advantages. Returns the mean of the environment's rewards."""
        learner, episodes, scores, steps, rewards = self._learner, self._episodes, [], [], []

        def sample(observations: Any, masks: Bools) -> Any:
            scores.append(learner.scores(observations, masks))
            noise = learner.rng.gumbel(size=scores[-1].shape)
            return learner.actions_of((scores[-1] + noise).argmax(2))

        for step in islice(learner.experience(episodes, sample, self._copies), n_steps):
            steps.append(step)
            rewards.append(scale(episodes, step.rewards.reshape(episodes.count, -1)))
        seen = learner.tensors(_joined([*(s.observations for s in steps), episodes.observe()[0]]))
        self._seen, self._masks = seen, learner.tensors(_joined([step.masks for step in steps]))
        log_probs = learner.tensors(_joined(scores)).log_softmax(2)
        actions = _joined([step.actions for step in steps])
        self._choices = learner.tensors(actions.reshape(len(actions), -1))
        self._log_probs = log_probs.gather(2, self._choices[:, :, None])[:, :, 0]
        self._blocks = learner.critic_blocks(episodes, seen)
        if not learner.optimizers["critic"].state:
            learner.critic.standardise(self._blocks)
        self._estimate(np.array(rewards), np.array([step.over for step in steps])[:, :, None])
        return float(np.mean([step.rewards for step in steps]))

    def _estimate(self, rewards: Floats, over: Bools) -> None:
        """Generalised advantage estimation, from (steps, episodes, decisions)."""
        learner, settings = self._learner, self._learner.preset.ppo
        with torch.no_grad():
            found = torch.cat([learner.critic(part) for part in self._blocks.split(1024)])
        values = found.cpu().numpy().reshape(-1, *rewards.shape[1:])
        discount = settings.gamma * ~over
        advantages = rewards + discount * values[1:] - values[:-1]
        for step in reversed(range(len(rewards) - 1)):
            advantages[step] += settings.gae_lambda * discount[step] * advantages[step + 1]
        self.values, self.returns, advantages = (
            self._against_copies(each.reshape(-1, rewards.shape[2]))
            for each in (values[:-1], advantages + values[:-1], advantages)
        )
        # A rare overload must not drown all other steps, so large advantages are compressed.
        size = float(np.abs(advantages).mean()) + 1e-9
        compressed = np.arcsinh(advantages / (settings.large_advantage * size))
        self.advantages, self._large_error = learner.tensors(compressed), _LARGE_ERROR * size

    def _against_copies(self, values: Any) -> Any:
        if self._copies == 1:
            return values
        grouped = values.reshape(-1, self._copies, values.shape[1])
        return (grouped - grouped.mean(1)[:, None]).reshape(values.shape)

    def fit_critic(self) -> float:
        """One pass over a share of the steps. Returns the mean loss."""
        learner, copies, losses = self._learner, self._copies, []
        optimizer, returns = learner.optimizers["critic"], learner.tensors(self.returns)
        optimizer.param_groups[0]["lr"] = learner.preset.ppo.critic_rate
        groups = learner.rng.permutation(len(returns) // copies)
        groups = groups[: max(int(_CRITIC_SHARE * len(groups)), 1)]
        n_batches = max(len(groups) * copies * returns.shape[1] // _CRITIC_BATCH, 1)
        for some in np.array_split(groups, n_batches):
            rows = (some[:, None] * copies + np.arange(copies)).ravel()
            values = self._against_copies(learner.critic(self._blocks[rows]))
            loss = torch.nn.functional.huber_loss(values, returns[rows], delta=self._large_error)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            losses.append(loss.item())
        return float(np.nanmean(losses))

    def get(self, batch_size: int | None = None) -> Iterator[Any]:
        """Batches of the steps that the policy was unsure of. Others have almost no gradient."""
        sure = np.log(self._learner.preset.ppo.sure)
        unsure = (self._log_probs < sure).any(1).cpu().numpy()
        unsure[:2] = True  # A batch needs two, to normalise its advantages.
        rows = self._learner.rng.permutation(np.flatnonzero(unsure))
        for some in np.array_split(rows, max(len(rows) // (batch_size or len(rows)), 1)):
            advantages = self.advantages[some].flatten()
            yield SimpleNamespace(
                observations=(rows_of(self._seen, some), self._masks[some]),
                actions=self._choices[some],
                old_log_prob=self._log_probs[some].flatten(),
                advantages=advantages,
                returns=torch.zeros_like(advantages),
                action_masks=None,
            )


def _joined(batches: list[Any]) -> Any:
    return each_array(lambda *arrays: np.concatenate(arrays), *batches)
