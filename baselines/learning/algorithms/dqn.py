"""Stable-Baselines3's DQN, on the learner's episodes. Its replay buffer starts anew each round."""

import copy
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.utils import ConstantSchedule

from baselines.learning.algorithms.learner import Learner
from femto_gym.arrays import Bools

_EXPLORATION = 0.02
_UPDATE_EVERY, _TARGET_EVERY = 2, 32  # steps of all episodes
_REPLAYED_NUMBERS = 20_000_000


def q_learn(learner: Learner) -> None:
    """Act nearly greedily, and update from the round's steps so far."""
    preset, model, rng = learner.preset, copy.copy(learner.model), learner.rng
    draw = preset.training_episodes(learner.n_envs, 1, rng, **preset.reward_keywords)
    episodes, scale, seen = draw()[1], preset.reward_scale(1), model.observation_space
    size = min(learner.steps_left, _REPLAYED_NUMBERS // spaces.flatdim(seen))
    memory = model.replay_buffer_class(size, seen, model.action_space, model.device, episodes.count)
    model.lr_schedule = ConstantSchedule(learner.settings.learning_rate * (1 - learner.progress))
    model.policy, model.replay_buffer = copy.copy(model.policy), memory
    model.policy.optimizer = learner.optimizers["reinforcement"]

    def policy(observations: Any, masks: Bools) -> Any:
        best = learner.scores(observations, masks)[:, 0].argmax(axis=1)
        anywhere = (masks * rng.random(masks.shape)).argmax(axis=1)
        return np.where(rng.random(len(best)) < _EXPLORATION, anywhere, best)

    for index, step in enumerate(learner.experience(episodes, policy, 1)):
        rewards, after = scale(episodes, step.rewards[:, None])[:, 0], episodes.observe()[0]
        memory.add(step.observations, after, step.actions, rewards, step.over, [{}] * len(rewards))
        if index % _TARGET_EVERY == 0:
            model.q_net_target.load_state_dict(model.q_net.state_dict())
        if index % _UPDATE_EVERY:
            model.train(gradient_steps=1, batch_size=preset.ppo.batch_sizes[1])
            learner.network.eval()
            learner.log({"loss": model.logger.name_to_value["train/loss"]})
        if not learner.steps_left:
            return
