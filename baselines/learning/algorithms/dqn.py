"""Stable-Baselines3's DQN, on the learner's episodes. Its replay buffer starts anew each round."""

from itertools import islice
from typing import Any, Self

import numpy as np
from gymnasium.spaces import flatdim
from stable_baselines3 import DQN

from baselines.learning.algorithms.learner import Learner
from baselines.learning.sb3.policy import StationDQNPolicy
from femto_gym.arrays import Bools

_REPLAYED_NUMBERS = 20_000_000


class MaskedDQN(DQN):
    """DQN that explores only among the permitted actions."""

    def __init__(self, learner: Learner) -> None:
        self._learner, self._done = learner, 0.0  # the share of the phase before this round
        keywords = learner.preset.hyperparameters | learner.model_keywords(fused=True)
        rate = keywords.pop("learning_rate")
        keywords["learning_rate"] = lambda _: rate * (1 - self._done)
        super().__init__(StationDQNPolicy, buffer_size=1, **keywords)

    def learn(self, total_timesteps: int, *_: Any, **__: Any) -> Self:
        """Act nearly greedily, and update from the round's steps so far."""
        learner, preset, seen = self._learner, self._learner.preset, self.observation_space
        draw = preset.training_episodes(learner.n_envs, 1, learner.rng, **preset.reward_keywords)
        episodes, scale, self._done = draw()[1], preset.reward_scale(1), learner.progress
        count, size = episodes.count, min(total_timesteps, _REPLAYED_NUMBERS // flatdim(seen))
        kind: Any = self.replay_buffer_class
        self.replay_buffer = replay = kind(size, seen, self.action_space, self.device, count)
        steps = islice(learner.experience(episodes, self._explore, 1), -(-total_timesteps // count))
        for index, step in enumerate(steps):
            rewards, after = scale(episodes, step.rewards[:, None])[:, 0], episodes.observe()[0]
            replay.add(step.observations, after, step.actions, rewards, step.over, [{}] * count)
            if index % max(self.target_update_interval // count, 1) == 0:
                self.q_net_target.load_state_dict(self.q_net.state_dict())
            if (index + 1) % preset.hyperparameters["train_freq"] == 0:
                self.train(self.gradient_steps, self.batch_size)
                self.policy.set_training_mode(False)
                learner.log({"loss": self.logger.name_to_value["train/loss"]})
        return self

    def _explore(self, observations: Any, masks: Bools) -> Any:
        learner, rng = self._learner, self._learner.rng
        best = learner.scores(observations, masks)[:, 0].argmax(axis=1)
        anywhere = (masks * rng.random(masks.shape)).argmax(axis=1)
        return np.where(rng.random(len(best)) < self.exploration_final_eps, anywhere, best)
