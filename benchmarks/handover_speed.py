"""The speed of one handover environment: its decisions against CartPole's steps, and its forks."""

from dataclasses import replace
from typing import Any

import numpy as np

import baselines
from benchmarks.stepping import SINGLE_STEPS, single
from benchmarks.timing import ratio, report
from femto_gym import TASKS

TASK, EPISODES = TASKS["HetNetHandover-v1"], 4


def steps() -> None:
    """On the named task, with the actions of tuned A3, which are found beforehand."""
    env = TASK.make()
    policy, actions = baselines.make_policy("a3", env), list[list[Any]]()
    for seed in range(EPISODES):
        observation, over = env.reset(seed=seed)[0], False
        actions.append([])
        while not over:
            actions[-1].append(policy(observation))
            observation, _, _, over, _ = env.step(actions[-1][-1])

    def play() -> None:
        for seed, own in enumerate(actions):
            env.reset(seed=seed)
            for action in own:
                env.step(action)

    decisions = sum(map(len, actions)) * env.n_users / SINGLE_STEPS
    figure = decisions * ratio(single("CartPole-v1"), play)
    report("Handovers: users' decisions, over CartPole's steps", f"{figure:.1f} ×")
    longer = replace(TASK.handover, duration=10 * TASK.handover.duration)
    forks = map(_fork_and_step, (TASK.replace(handover=longer).make(), env))
    report("A fork and a step, in an episode ten times as long", f"{ratio(*forks):.2f} ×")


def _fork_and_step(env: Any) -> Any:
    """In the middle of an episode."""
    stay = np.zeros(env.n_users, int)
    env.reset(seed=0)
    for _ in range(env.handover.n_periods // 2):
        env.step(stay)
    return lambda: env.fork(0).step(stay)
