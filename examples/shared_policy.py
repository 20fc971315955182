"""Train one policy for all users of the PettingZoo environment. Argument: the steps."""

import sys

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv

import baselines
import femto_gym


def stacked(observations, key):
    return np.stack([each[key] for each in observations.values()])


class UsersAsEnvs(VecEnv):
    """Shows SB3 each user as an environment of its own."""

    def __init__(self, env):
        self.env, agent = env, env.possible_agents[0]
        spaces = env.observation_space(agent)["observation"], env.action_space(agent)
        super().__init__(len(env.possible_agents), *spaces)

    def reset(self):
        self.seen, _ = self.env.reset(seed=self._seeds[0])
        self._reset_seeds()
        return stacked(self.seen, "observation")

    def step_async(self, actions):
        self.actions = dict(zip(self.env.agents, actions, strict=True))

    def step_wait(self):
        self.seen, rewards, *_ = self.env.step(self.actions)
        last, over = stacked(self.seen, "observation"), not self.env.agents
        infos = [{"terminal_observation": own, "TimeLimit.truncated": over} for own in last]
        rewards = -np.log1p(
            -np.array(list(rewards.values()))
        )  # One slow link must not drown the rest.
        return self.reset() if over else last, rewards, np.full(self.num_envs, over), infos

    def env_method(self, name, *args, **kwargs):
        return stacked(self.seen, "action_mask")  # SB3 asks for nothing but action_masks.

    def get_attr(self, name, indices=None):
        return [None] * self.num_envs

    def set_attr(self, name, value, indices=None):
        raise AttributeError(name)

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * self.num_envs

    def close(self):
        self.env.close()


def learned(seen):
    masks = stacked(seen, "action_mask")
    actions, _ = model.predict(stacked(seen, "observation"), action_masks=masks, deterministic=True)
    return dict(zip(seen, actions, strict=True))


env = femto_gym.parallel_env(n_users=30)
settings = {"n_steps": 50, "batch_size": 250, "n_epochs": 4, "gamma": 0.5, "learning_rate": 1e-3}
model = MaskablePPO("MlpPolicy", UsersAsEnvs(env), seed=0, **settings)
model.learn(int(sys.argv[1]) if sys.argv[1:] else 150_000)

for name, policy in (
    ("randomized", baselines.make_parallel_policy("randomized", env)),
    ("learned", learned),
):
    latencies = []
    for seed in range(1000, 1005):
        seen, _ = env.reset(seed=seed)
        while env.agents:
            seen, *_, infos = env.step(policy(seen))
        latencies.append(infos["user_0"]["episode_mean_latency"])
    print(f"{name}: mean latency {1e3 * np.mean(latencies):.2f} ms")
