"""Making and starting the single environment in which a method plays a problem."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.evaluation.trials.by_agent import JointEnv, joint_info
from baselines.evaluation.trials.judge import Judge
from baselines.evaluation.trials.methods import ComparedMethod
from baselines.evaluation.trials.models import Model
from baselines.evaluation.trials.setup import Setup
from baselines.evaluation.trials.time_limit import Watch
from baselines.playing.episodes import (
    BatchPolicy,
    SingleEpisodes,
    Step,
    play,
)
from baselines.playing.wrappers import Guarded
from femto_gym.envs.seal import Seal

# In the PettingZoo form each agent has its own block, and an order of users means nothing.
_OF_CENTRAL_POLICIES = ("observation", "user_order", "extras", "shaping", "scale_reward")


def make_env(setup: Setup, compared: ComparedMethod, problem: Any) -> Any:
    """A problem's environment. If a user's code will hold it, a `Judge` stands in its place."""

    def wrap(env: Any) -> Any:
        env = Guarded(env, setup.wrapper) if compared.wrapped else env
        return compared.maker.wrap(env) if isinstance(compared.maker, Model) else env

    entry, task = setup.environment, setup.task_for(compared.view, problem)
    if compared.maker is None and not compared.wrapped:
        return task.make()
    shown = entry.without_recording(task).make()
    return Judge(Seal(task.make(), shown, entry.start(problem)), wrap)


def joint_judge(setup: Setup, compared: ComparedMethod, problem: Any) -> Judge:
    """The judge of a problem in the environment's PettingZoo form."""
    entry = setup.environment
    task = entry.task_of(problem).leaving_open(_OF_CENTRAL_POLICIES)
    shown = entry.without_recording(task).make_parallel()
    return Judge(Seal(task.make_parallel(), shown, entry.start(problem), joint_info), JointEnv)


def shown_env(env: Any) -> Any:
    """What a method is given for the result of `make_env`."""
    env = env.env if isinstance(env, Judge) else env
    return env.env if isinstance(env, Guarded) else env


def begun(setup: Setup, env: Any, index: int, problem: Any) -> SingleEpisodes:
    """The result of `make_env`, at the start of its problem."""
    episodes, seed = SingleEpisodes([env]), seed_of(setup, index)
    episodes.begin([setup.environment.start(problem)], seeds=[seed])
    shown_env(env).unwrapped.action_space.seed(seed)
    return episodes


def steps_of(episodes: SingleEpisodes, policy: Any, seed: int, watch: Watch) -> Iterator[Step]:
    """Play the one episode that has begun, whatever making the policy has done to it."""
    if isinstance(judge := episodes.envs[0], Judge):
        if judge.seal.practised or type(judge.env) is JointEnv:
            episodes.begin([{}], seeds=[seed])
        judge.seal.playing = True
    return play(episodes, restarting(watch, episodes.one_by_one([policy])))


def restarting(watch: Watch, policy: BatchPolicy) -> BatchPolicy:
    """A policy each of whose calls has the whole time limit."""

    def timed(observations: Any, masks: Any) -> Any:
        watch.restart()
        return policy(observations, masks)

    return timed


def seconds_since(start: float, env: Any) -> float:
    """Without the time for sealing, which the built-in methods do not have."""
    return time.perf_counter() - start - (env.seal.seconds if isinstance(env, Judge) else 0.0)


def seed_of(setup: Setup, index: int) -> int:
    """What decides the random numbers of a method and its wrappers on a problem."""
    return int(np.random.SeedSequence([setup.seed, index]).generate_state(1)[0])
