"""The methods `agent`, `agent:RUN_FOLDER` and `graph-agent`: which weights play, and how."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from baselines.learning.agents.agent import Agent, first_shipped, open_agent, shipped
from baselines.learning.agents.policy import policy_of
from baselines.learning.agents.solver import best_assignment
from baselines.playing.episodes import BatchPolicy
from baselines.tasks import ENVIRONMENTS, environment_of
from femto_gym.errors import InputError, check_count
from femto_gym.objectives import ObjectiveLike, as_objective, table_name
from femto_gym.problem.instance import Assignment, Instance

Folder = str | Path | None  # a run; without one, the shipped agent plays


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

    With `samples` above 1, it keeps the best of that many rollouts, the greedy one among them.
    A run of your own network needs that as `network`.
    """
    actor = _chosen(folder, network, [str(table_name(objective))], objective)
    return best_assignment(actor, instance, objective, seed, samples)


def graph_agent(
    instance: Instance, *, objective: ObjectiveLike, seed: int = 0, samples: int = 1
) -> Assignment:
    """Roll out the shipped graph network for the objective, and keep the best of `samples`."""
    actor = _shipped_for([f"graph-{table_name(objective)}"], objective)
    return best_assignment(actor, instance, objective, seed, samples)


def agent_policy(
    env: Any, *, samples: int = 1, folder: Folder = None, network: Any = None, **_: object
) -> BatchPolicy | None:
    """The agent acting on the environment's observations; None if it has to plan with `agent`."""
    core = env.unwrapped
    task, entry = core.task, environment_of(core)
    actor = _chosen(folder, network, entry.shipped_agents(), core.objective)
    spec, can_plan = actor.spec, ENVIRONMENTS[actor.spec.environment].solvable
    fits = spec.observation == task.observation and (can_plan or spec.environment == entry.name)
    if folder is not None and not fits:
        raise _made_for_another(actor, task.observation, entry.id)
    _check_samples(samples, can_replay=can_plan and not task.online)
    in_order = spec.user_order == task.user_order or not can_plan or folder is not None
    if samples == 1 and in_order and spec.observation == task.observation:
        return policy_of(actor, env)
    actor.check_stations(core.actions.n)
    return None


def graph_agent_policy(env: Any, *, samples: int = 1, **_: object) -> BatchPolicy | None:
    """The graph network acting on the observation `full`; None if it has to plan the instance."""
    core = env.unwrapped
    if core.task.observation != "full":
        return None
    actor = _shipped_for([f"graph-{table_name(core.objective)}"], core.objective)
    _check_samples(samples, can_replay=not core.task.online)
    return policy_of(actor, env) if samples == 1 else None


def stepping_policy(env: Any, *, folder: Folder = None, network: Any = None) -> BatchPolicy:
    """The agent acting in live traffic, cell control or handovers, which have no instance."""
    core = env.unwrapped
    entry = environment_of(core)
    if folder is None:
        actor = shipped(entry.shipped_agents()[0])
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
    return policy_of(actor, env)


def _check_samples(samples: int, can_replay: bool) -> None:
    check_count("samples", samples)
    if samples > 1 and not can_replay:
        raise InputError("samples above 1 would have to replay the future of this environment")


def _made_for_another(actor: Agent, observation: str, env_id: str) -> InputError:
    return InputError(
        f"{actor.title} was made for the observation {actor.spec.observation!r} of "
        f"{actor.spec.env_id}, but this environment gives {observation!r} of {env_id}"
    )


def _shipped_for(names: Sequence[str], objective: ObjectiveLike) -> Agent:
    """The first of these agents that is shipped."""
    if (folder := first_shipped(names)) is None:
        missing = f"no agent is shipped for the objective {as_objective(objective).name}"
        raise InputError(f"{missing}; train one, and use it as agent:RUN_FOLDER")
    return shipped(folder.name)


def _chosen(folder: Folder, network: Any, names: Sequence[str], objective: ObjectiveLike) -> Agent:
    """The agent in `folder`, or without one the first of those names that is shipped."""
    if folder is None:
        return _shipped_for(names, objective)
    actor = open_agent(Path(folder).expanduser(), network)
    own, aim = actor.spec.objective, as_objective(objective).name
    if own != aim:
        raise InputError(
            f"the agent in {folder} was trained for {own}, not for {aim}; "
            f"give {own} as the objective (--objective), or train an agent for {aim}"
        )
    return actor
