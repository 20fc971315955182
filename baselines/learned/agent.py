"""The methods `agent` and `agent:RUN_FOLDER`. Acting needs NumPy only."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from baselines.environments import ENVIRONMENTS, environment_of
from baselines.learned.graph.acting import RolloutScores, observed_scores
from baselines.learned.graph.network import GRAPH, INPUTS, score_links
from baselines.learned.network import Backend, forward
from baselines.learned.store import AgentSpec, Tensors, load_agent
from baselines.learned.threads import one_blas_thread
from baselines.learned.wrapped import as_blocks
from baselines.rollout import best_rollout
from baselines.seeding import instance_rng
from femto_gym.arrays import Bools, Floats32, Ints
from femto_gym.envs.batch import check_batch_size
from femto_gym.envs.placement.env import PlacementEnv
from femto_gym.envs.placement.local import permitted
from femto_gym.envs.placement.placements import Placements
from femto_gym.envs.placement.task import Task
from femto_gym.envs.traffic import TrafficAssociationEnv
from femto_gym.errors import InputError, check_count
from femto_gym.objectives import OBJECTIVES, ObjectiveLike, as_objective, table_name
from femto_gym.problem.instance import Assignment, Instance

SHIPPED = Path(__file__).with_name("weights")

# Sampled rollouts range over these temperatures, since agents differ in how sure they are.
_COOLEST, _HOTTEST = 0.6, 2.0

_FEW_INPUTS = 4000  # Their products are too small to be spread over threads.


@dataclass(frozen=True, eq=False)
class Agent:
    """Weights, and what they were made for."""

    spec: AgentSpec
    weights: Tensors

    def scores(self, observations: Any) -> Floats32:
        """(batch, stations), from a batch of observations. Forbidden stations get -inf."""
        if self.spec.network == GRAPH:
            return observed_scores(self.link_scores, observations)
        batch = np.asarray(observations, np.float32)
        features = batch.reshape(len(batch), -1, len(self.spec.features))
        return np.where(permitted(features), self.outputs(features), -np.inf)

    def outputs(self, inputs: Floats32) -> Any:
        """The network's scores, before any mask."""
        with one_blas_thread() if inputs.size > _FEW_INPUTS else nullcontext():
            return forward(self.spec.network, self.backend, inputs)[0]

    @property
    def backend(self) -> Backend:
        """NumPy's operations, with these weights."""
        return Backend(self._linear, _relu, np.amax, np.nonzero, _sum_rows)

    def link_scores(self, time: Floats32, held: Bools) -> Any:
        """Those of the graph network, for all users at once."""
        with one_blas_thread():
            return score_links(np, self._linear, _relu, time, held)[0]

    def choose(self, observations: Any) -> Ints:
        """The best-scoring station for each of a batch of observations."""
        choice: Ints = self.scores(observations).argmax(axis=1)
        return choice

    def check_stations(self, n_stations: int) -> None:
        """Refuse a network of a size that these weights cannot take."""
        if self.spec.n_stations not in (None, n_stations):
            raise InputError(
                f"this agent is an MLP for {self.spec.n_stations} stations, not {n_stations}; "
                "only the shared scorer takes any number"
            )

    def _linear(self, name: str, inputs: Floats32) -> Any:
        rows = inputs.reshape(-1, inputs.shape[-1]) @ self.weights[f"{name}.weight"].T
        rows += self.weights[f"{name}.bias"]
        return rows.reshape(*inputs.shape[:-1], -1)


def _relu(values: Floats32) -> Any:
    return np.maximum(values, 0, out=values)


def _sum_rows(values: Floats32, row: Ints, count: int) -> Any:
    if count == 1:  # A single environment asks at every step.
        return values.sum(axis=0, keepdims=True)
    sums, first = np.zeros((count, values.shape[1]), np.float32), np.diff(row, prepend=-1) > 0
    sums[row[first]] = np.add.reduceat(values, np.flatnonzero(first))
    return sums


@cache
def shipped(name: str) -> Agent:
    """One of the agents inside the package."""
    return Agent(*load_agent(SHIPPED / name))


def agent(
    instance: Instance,
    *,
    objective: ObjectiveLike,
    seed: int = 0,
    samples: int = 1,
    folder: str | Path | None = None,
) -> Assignment:
    """Roll out the shipped agent for the objective, or the one in `folder`.

    With `samples` above 1, the best of that many rollouts in one batch, the greedy one among them.
    """
    check_count("samples", samples)
    check_batch_size(samples, instance.service_time.size)
    if folder is None:
        actor = _first_shipped([str(table_name(objective))], objective)
    else:
        actor = _from_folder(folder, objective)
    spec = actor.spec
    if spec.wrapper is not None or not ENVIRONMENTS[spec.environment].solvable:
        needed = spec.env_id + (f" under the wrapper {spec.wrapper}" if spec.wrapper else "")
        raise InputError(f"the agent in {folder} needs {needed}, not one instance")
    actor.check_stations(instance.n_stations)
    rng = instance_rng(instance, seed)
    heat = np.geomspace(_COOLEST, _HOTTEST, samples - 1)[:, None]

    def feature_scores(placements: Placements) -> Floats32:
        features = placements.state.features
        # On its own, so that the batch's size cannot tip a near tie of the greedy rollout.
        greedy = actor.scores(features[:1])
        return greedy if samples == 1 else np.vstack([greedy, actor.scores(features[1:])])

    scores_of = RolloutScores(actor.link_scores) if spec.network == GRAPH else feature_scores

    def rule(placements: Placements) -> Ints:
        scores = scores_of(placements)
        greedy: Ints = scores[:1].argmax(axis=1)
        if samples == 1:
            return greedy
        return np.append(greedy, (scores[1:] + heat * rng.gumbel(size=scores[1:].shape)).argmax(1))

    aim = objective if spec.objective == as_objective(objective).name else spec.objective
    return best_rollout(Task(aim, spec.observation, spec.user_order), instance, rule, samples)


def agent_policy(
    env: PlacementEnv, *, samples: int = 1, folder: str | Path | None = None, **_: object
) -> Callable[[Any], int] | None:
    """The agent acting on the environment's observations; None if it has to plan with `agent`."""
    check_count("samples", samples)
    task, entry = env.task, environment_of(env)
    if folder is None:
        actor = _first_shipped(entry.shipped_agents(env), env.objective)
    else:
        actor = _from_folder(folder, env.objective)
    actor.check_stations(env.n_stations)
    spec, plans = actor.spec, ENVIRONMENTS[actor.spec.environment].solvable
    lacking = not plans and spec.environment != entry.name
    if folder is not None and (spec.observation != task.observation or lacking):
        raise InputError(
            f"the agent in {folder} was made for the observation {spec.observation!r} of "
            f"{spec.env_id}, but this environment gives {task.observation!r} of {entry.id}"
        )
    if samples > 1 and (task.online or not plans):
        raise InputError("samples above 1 would have to replay the future of this environment")
    in_order = spec.user_order == task.user_order or not plans or folder is not None
    aim = as_objective(env.objective).name
    if samples > 1 or not in_order or (spec.observation, spec.objective) != (task.observation, aim):
        return None
    return _acting(actor, env, folder)


def graph_agent(
    instance: Instance, *, objective: ObjectiveLike, seed: int = 0, samples: int = 1
) -> Assignment:
    """`agent`, with the shipped graph network for the objective."""
    folder = _graph_folder(objective)
    return agent(instance, objective=objective, seed=seed, samples=samples, folder=folder)


def graph_agent_policy(
    env: PlacementEnv, *, samples: int = 1, **_: object
) -> Callable[[Any], int] | None:
    """The same on the observation `full`; None under any other, where it plans the instance."""
    if env.task.observation != "full":
        return None
    return agent_policy(env, samples=samples, folder=_graph_folder(env.objective))


def _graph_folder(objective: ObjectiveLike) -> Path:
    name = f"graph-{table_name(objective)}"
    _first_shipped([name], objective)
    return SHIPPED / name


def traffic_policy(
    env: TrafficAssociationEnv, *, folder: str | Path | None = None
) -> Callable[[Any], int]:
    """The shipped agent for live traffic, or the one in `folder`."""
    entry, observation = environment_of(env), env.batch.observation
    if folder is None:
        actor = _first_shipped(entry.shipped_agents(env), env.objective)
    else:
        actor = Agent(*load_agent(Path(folder).expanduser()))
    actor.check_stations(env.n_stations)
    if (actor.spec.environment, actor.spec.observation) != (entry.name, observation):
        raise InputError(
            f"the agent{f' in {folder}' * bool(folder)} was made for the observation "
            f"{actor.spec.observation!r} of {actor.spec.env_id}, but this environment gives "
            f"{observation!r} of {entry.id}"
        )
    return _acting(actor, env, folder)


def _acting(actor: Agent, env: Any, folder: str | Path | None) -> Callable[[Any], int]:
    spec = actor.spec
    if spec.network == GRAPH:
        return partial(_act_on_matrix, actor)
    shape = None if spec.wrapper else env.batch.observation_space().shape

    def act(observation: Any) -> int:
        if np.shape(observation) != shape:
            raise InputError(
                f"the agent needs an observation of shape {shape}, not {np.shape(observation)}"
            )
        blocks = np.reshape(observation, (1, env.n_stations, -1))
        return int(actor.choose(blocks[:, :, : len(spec.features)])[0])

    def act_wrapped(observation: Any) -> int:
        blocks = as_blocks(observation, env.action_masks(), str(spec.wrapper))
        if blocks.shape[1] != len(spec.features):
            raise InputError(f"the agent in {folder} needs the observations of {spec.wrapper}")
        return int(actor.choose(blocks[None])[0])

    return act if spec.wrapper is None else act_wrapped


def _act_on_matrix(actor: Agent, observation: Any) -> int:
    if not isinstance(observation, Mapping) or not observation.keys() >= set(INPUTS):
        raise InputError(f"the graph network needs the observation 'full', with {INPUTS}")
    return int(actor.choose({name: np.asarray(observation[name])[None] for name in INPUTS})[0])


def _first_shipped(names: Sequence[str], objective: ObjectiveLike) -> Agent:
    for name in names:
        if (SHIPPED / name).is_dir():
            return shipped(name)
    raise InputError(
        f"no agent is shipped for the objective {as_objective(objective).name}; "
        "train one, and use it as agent:RUN_FOLDER"
    )


def _from_folder(folder: str | Path, objective: ObjectiveLike) -> Agent:
    path = Path(folder).expanduser()
    actor = shipped(path.name) if path.parent == SHIPPED else Agent(*load_agent(path))
    spec, aim = actor.spec, as_objective(objective).name
    if spec.objective != aim:
        note = f"the agent in {folder} was trained for {spec.objective}, not for {aim}"
        if spec.objective not in OBJECTIVES or not ENVIRONMENTS[spec.environment].solvable:
            raise InputError(note)
        warnings.warn(f"{note}; it still aims at its own objective", stacklevel=1)
    return actor
