"""The methods `agent`, `agent:RUN_FOLDER` and `graph-agent`."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from baselines.learning.agents.agent import Agent, open_agent
from baselines.learning.agents.graph_passes import RolloutScores
from baselines.learning.agents.store import GRAPH
from baselines.playing.episodes import BatchEpisodes, BatchPolicy, finish
from baselines.solving.rollout import best_rollout
from baselines.solving.seeding import instance_rng
from baselines.tasks import ENVIRONMENTS, choose_environment, environment_of
from femto_gym.arrays import Floats32, Ints
from femto_gym.envs.batch import check_batch_size
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.task import Task
from femto_gym.errors import InputError, check_count
from femto_gym.objectives import ObjectiveLike, as_objective, table_name
from femto_gym.problem.instance import Assignment, Instance

SHIPPED = Path(__file__).parents[1] / "weights"

# Sampled rollouts range over these temperatures, since agents differ in how sure they are.
_COOLEST, _HOTTEST = 0.6, 2.0

Folder = str | Path | None  # a run; without one, the shipped agent plays


@cache
def shipped(name: str) -> Agent:
    """One of the agents inside the package."""
    return open_agent(SHIPPED / name)


def shipped_folder(method: str, env: Any) -> Path | None:
    """The weights that `agent` or `graph-agent` has in an environment, if any are shipped."""
    names = environment_of(env).shipped_agents(env)
    names = [f"graph-{table_name(env.objective)}"] if method == "graph-agent" else names
    return next(filter(Path.is_dir, (SHIPPED / name for name in names)), None)


def agent(
    instance: Instance,
    *,
    objective: ObjectiveLike,
    seed: int = 0,
    samples: int = 1,
    folder: Folder = None,
    network: Any = None,
) -> Assignment:
    """Roll out the shipped agent for the objective, or the one in `folder`.

    With `samples` above 1, the best of that many rollouts in one batch, the greedy one among them.
    A run of your own network needs that as `network`.
    """
    check_count("samples", samples)
    check_batch_size(samples, instance.service_time.size)
    actor = _chosen(folder, network, [str(table_name(objective))], objective)
    spec = actor.spec
    if spec.wrapper is not None or not ENVIRONMENTS[spec.environment].solvable:
        needed = spec.env_id + (f" under the wrapper {spec.wrapper}" if spec.wrapper else "")
        raise InputError(f"the agent in {folder} needs {needed}, not one instance")
    actor.check_stations(instance.n_stations)
    rng = instance_rng(instance, seed)
    heat = np.geomspace(_COOLEST, _HOTTEST, samples - 1)[:, None]

    def choose(scores: Floats32) -> Ints:
        if samples > 1:
            scores = np.vstack([scores[:1], scores[1:] + heat * rng.gumbel(size=scores[1:].shape)])
        stations: Ints = scores.argmax(axis=1)
        return stations

    task = Task(objective, spec.observation, spec.user_order)
    if not actor.in_numpy:
        return _best_episode(actor, task, instance, choose, samples)

    def block_scores(placements: Placements) -> Floats32:
        blocks = placements.state.features
        # On its own, so that the batch's size cannot tip a near tie of the greedy rollout.
        scores = actor.block_scores(blocks[:1])
        scores = scores if samples == 1 else np.vstack([scores, actor.block_scores(blocks[1:])])
        return np.where(placements.state.mask, scores, -np.inf)

    scores_of = RolloutScores(actor.link_scores) if spec.network == GRAPH else block_scores
    return best_rollout(task, instance, lambda placements: choose(scores_of(placements)), samples)


def _best_episode(actor: Agent, task: Task, instance: Instance, choose: Any, count: int) -> Ints:
    """A torch network reads observations, so it needs an environment."""
    entry = choose_environment()
    env = entry.make_vector(count, entry.scenario_of(instance), **vars(task))
    episodes, scores = BatchEpisodes(env), actor.scorer(env)
    episodes.begin([entry.start(instance)] * count)
    finish(episodes, lambda *seen: choose(scores(*seen)))
    column = as_objective(task.objective).column
    best: Assignment = min(episodes.infos, key=lambda info: info[column])["assignment"]
    return best


def agent_policy(
    env: Any, *, samples: int = 1, folder: Folder = None, network: Any = None, **_: object
) -> BatchPolicy | None:
    """The agent acting on the environment's observations; None if it has to plan with `agent`."""
    check_count("samples", samples)
    task, entry = (core := env.unwrapped).task, environment_of(core)
    actor = _chosen(folder, network, entry.shipped_agents(core), core.objective)
    spec, plans = actor.spec, ENVIRONMENTS[actor.spec.environment].solvable
    lacking = not plans and spec.environment != entry.name
    if folder is not None and (spec.observation != task.observation or lacking):
        raise _made_for_another(actor, task.observation, entry.id)
    if samples > 1 and (task.online or not plans):
        raise InputError("samples above 1 would have to replay the future of this environment")
    in_order = spec.user_order == task.user_order or not plans or folder is not None
    if samples > 1 or not in_order or spec.observation != task.observation:
        actor.check_stations(core.n_stations)
        return None
    return actor.policy(env)


def stepping_policy(env: Any, *, folder: Folder = None, network: Any = None) -> BatchPolicy:
    """The same in an environment that has no instance to plan."""
    entry = environment_of(core := env.unwrapped)
    if folder is None:
        actor = shipped(entry.shipped_agents(core)[0])
    else:
        actor = open_agent(Path(folder).expanduser(), network)
    spec, observation = actor.spec, "local" if core.feature_names else "full"
    if (spec.environment, spec.observation) != (entry.name, observation):
        raise _made_for_another(actor, observation, entry.id)
    if (action := spec.action or "target") != getattr(core, "action", "target"):
        raise InputError(f"{actor.title} was made for action={action!r}; train one for this one")
    if spec.offsets_db != entry.offsets_db:
        made = f"{actor.title} was made for the offsets {spec.offsets_db}"
        raise InputError(f"{made}, not {entry.offsets_db}; train one for these")
    if spec.power_db != entry.power_db and len(spec.power_db + entry.power_db) > 2:
        made = f"{actor.title} was made for the power levels {spec.power_db}"
        raise InputError(f"{made}, not {entry.power_db}; train one for these")
    return actor.policy(env)


def _made_for_another(actor: Agent, observation: str, env_id: str) -> InputError:
    return InputError(
        f"{actor.title} was made for the observation {actor.spec.observation!r} of "
        f"{actor.spec.env_id}, but this environment gives {observation!r} of {env_id}"
    )


def graph_agent(
    instance: Instance, *, objective: ObjectiveLike, seed: int = 0, samples: int = 1
) -> Assignment:
    """`agent`, with the shipped graph network for the objective."""
    folder = _graph_folder(objective)
    return agent(instance, objective=objective, seed=seed, samples=samples, folder=folder)


def graph_agent_policy(env: Any, *, samples: int = 1, **_: object) -> BatchPolicy | None:
    """The same on the observation `full`; None under any other, where it plans the instance."""
    if env.unwrapped.task.observation != "full":
        return None
    return agent_policy(env, samples=samples, folder=_graph_folder(env.unwrapped.objective))


def _graph_folder(objective: ObjectiveLike) -> Path:
    _chosen(None, None, [name := f"graph-{table_name(objective)}"], objective)
    return SHIPPED / name


def _chosen(folder: Folder, network: Any, names: Sequence[str], objective: ObjectiveLike) -> Agent:
    """The agent in `folder`, or else the first of those names that is shipped."""
    paths, aim = [SHIPPED / name for name in names], as_objective(objective).name
    if folder is None:
        if found := next(filter(Path.is_dir, paths), None):
            return shipped(found.name)
        hint = "train one, and use it as agent:RUN_FOLDER"
        raise InputError(f"no agent is shipped for the objective {aim}; {hint}")
    path = Path(folder).expanduser()
    actor = shipped(path.name) if path.parent == SHIPPED else open_agent(path, network)
    if (own := actor.spec.objective) != aim:
        raise InputError(
            f"the agent in {folder} was trained for {own}, not for {aim}; "
            f"give {own} as the objective (--objective), or train an agent for {aim}"
        )
    return actor
