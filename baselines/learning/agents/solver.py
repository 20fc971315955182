"""An agent as a solver: it places the users of one instance, greedily or by sampling."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from baselines.learning.agents.agent import Agent
from baselines.learning.agents.policy import LoadedNetwork, columns_of, scorer_of
from baselines.learning.agents.store import GRAPH, OWN
from baselines.learning.networks.description import EnvDescription, describe_blocks
from baselines.learning.networks.running import one_thread
from baselines.playing.episodes import BatchEpisodes, finish
from baselines.solving.rollout import best_rollout
from baselines.solving.seeding import instance_rng
from baselines.tasks import ENVIRONMENTS, environment_for
from femto_gym.arrays import Floats32, Ints
from femto_gym.envs.batch import check_batch_size
from femto_gym.envs.placement.own_features import with_own_features
from femto_gym.envs.placement.own_model import Outline
from femto_gym.envs.placement.placements import FEATURES, Placements
from femto_gym.errors import InputError, check_count
from femto_gym.objectives import ObjectiveLike, as_objective
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.tasks import Task
from femto_gym.tasks.keywords import Placing

# Sampled rollouts range over these temperatures, since agents differ in how sure they are.
_COOLEST, _HOTTEST = 0.6, 2.0
_MOST_PASSES = 200  # of the graph network over one instance

Choose = Callable[[Floats32], Ints]  # from scores (rollouts, stations) to a station for each


def best_assignment(
    agent: Agent, instance: Instance, objective: ObjectiveLike, seed: int, samples: int
) -> Assignment:
    """The best of an agent's greedy rollout and `samples - 1` sampled ones."""
    check_count("samples", samples)
    check_batch_size(samples, instance.service_time.size)
    spec = agent.spec
    if spec.wrapper is not None or not ENVIRONMENTS[spec.environment].solvable:
        needed = spec.env_id + (f" under the wrapper {spec.wrapper}" if spec.wrapper else "")
        raise InputError(f"{agent.title} needs {needed}, not one instance")
    agent.check_stations(instance.n_stations + as_objective(objective).admission)
    view: Any = spec.view
    task = Placing(objective=objective, **view)
    roll_out = _in_an_environment if spec.network in (OWN, "gains") else _on_the_kernels
    # The greedy rollout plays alone, so that the size of a batch cannot tip a near tie of it.
    greedy = roll_out(agent, task, instance, lambda scores: scores.argmax(axis=1), 1)
    if samples == 1:
        return greedy
    rng = instance_rng(instance, seed)
    heat = np.geomspace(_COOLEST, _HOTTEST, samples - 1)[:, None]

    def sample(scores: Floats32) -> Any:
        return (scores + heat * rng.gumbel(size=scores.shape)).argmax(axis=1)

    sampled = roll_out(agent, task, instance, sample, samples - 1)
    return min(greedy, sampled, key=lambda each: as_objective(objective).value(instance, each))


def _in_an_environment(
    agent: Agent, task: Placing, instance: Instance, choose: Choose, count: int
) -> Assignment:
    """The best of `count` rollouts of a network that reads whole observations."""
    entry = environment_for(Task("association", **vars(task)))
    env = entry.task_of(instance).make_vec(count)
    episodes, scores = BatchEpisodes(env), scorer_of(agent, env)
    episodes.begin([entry.start(instance)] * count)
    finish(episodes, lambda observations, masks: choose(scores(observations, masks)))
    column = as_objective(task.objective).column
    best: Assignment = min(episodes.infos, key=lambda info: info[column])["assignment"]
    return best


def _on_the_kernels(
    agent: Agent, task: Placing, instance: Instance, choose: Choose, count: int
) -> Assignment:
    """The best of `count` rollouts of one of our networks, which need no environment."""
    network, outline = _placing_network(agent), Outline()
    if agent.spec.added_features and agent.spec.network != GRAPH:
        outline = Outline.of(instance)._replace(has_quota=True)

    def block_scores(placements: Placements) -> Floats32:
        blocks = placements.state.features
        if agent.spec.added_features:
            columns = columns_of(agent, FEATURES[task.observation] + placements.own_features)
            blocks = with_own_features(placements, blocks)[:, :, columns]
        return network(blocks.reshape(count, -1), placements.state.mask)

    scores = _GraphScores(network) if agent.spec.network == GRAPH else block_scores
    return best_rollout(
        task, instance, lambda placements: choose(scores(placements)), count, outline
    )


@lru_cache(maxsize=16)
def _placing_network(agent: Agent) -> LoadedNetwork:
    """An agent's network, built once for all instances. Only an MLP's size follows the stations."""
    stations = EnvDescription(None, spaces.Discrete(agent.spec.n_stations or 1))
    return LoadedNetwork(agent, describe_blocks(stations, agent.spec.features))


class _GraphScores:
    """The graph network's scores at each step. A pass serves several users of a large instance."""

    def __init__(self, network: LoadedNetwork) -> None:
        self._network, self._scores = network.module, np.empty(0, np.float32)

    def __call__(self, placements: Placements) -> Any:
        if placements.state.cursor[0] % math.ceil(placements.n_users / _MOST_PASSES) == 0:
            time = placements.service_times(slice(1))
            # A power of two changes no ratio, and brings any unit into the range of float32.
            scaled = np.ldexp(time, -np.frexp(time.min(axis=1).max())[1]).clip(1e-30, 1e30)
            shown = torch.tensor(np.where(time < np.inf, scaled, 0), dtype=torch.float32)
            placed = torch.tensor(placements.assignment(slice(None)))
            seen = {"service_time": shown.expand(len(placed), -1, -1), "assignment": placed}
            with torch.inference_mode(), one_thread():
                self._scores = self._network.score_all_users(seen).numpy()
        scores = self._scores[np.arange(placements.count), placements.current_users()]
        return np.where(placements.state.mask, scores, -np.inf)
