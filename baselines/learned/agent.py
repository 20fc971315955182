"""The methods `agent` and `agent:RUN_FOLDER`. Acting needs NumPy only."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from baselines.learned.network import Backend, forward
from baselines.learned.store import AgentSpec, Tensors, load_agent
from baselines.rollout import best_rollout
from baselines.seeding import instance_rng
from femto_gym.arrays import Floats32, Ints
from femto_gym.envs.mobile import MobileAssociationEnv
from femto_gym.envs.placement.env import PlacementEnv
from femto_gym.envs.placement.local import permitted
from femto_gym.envs.placement.placements import Placements
from femto_gym.errors import InputError, check_count
from femto_gym.problem.instance import Assignment, Instance

SHIPPED = Path(__file__).with_name("weights")

# Sampled rollouts range over these temperatures, since agents differ in how sure they are.
_COOLEST, _HOTTEST = 0.6, 2.0


@dataclass(frozen=True, eq=False)
class Agent:
    """Weights, and what they were made for."""

    spec: AgentSpec
    weights: Tensors

    def scores(self, observations: Any) -> Floats32:
        """(batch, stations), from a batch of flat observations. Forbidden stations get -inf."""
        batch = np.asarray(observations, np.float32)
        features = batch.reshape(len(batch), -1, len(self.spec.features))
        scores, _ = forward(self.spec.network, Backend(self._linear, _relu, np.amax), features)
        return np.where(permitted(features), scores, -np.inf)

    def choose(self, observations: Any) -> Ints:
        """The best-scoring station for each of a batch of observations."""
        choice: Ints = self.scores(observations).argmax(axis=1)
        return choice

    def check_stations(self, n_stations: int) -> None:
        """Refuse a network of a size that these weights cannot take."""
        if self.spec.network == "mlp" and self.spec.n_stations != n_stations:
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


@cache
def shipped(name: str) -> Agent:
    """One of the agents inside the package."""
    return Agent(*load_agent(SHIPPED / name))


def agent(
    instance: Instance,
    *,
    objective: str = "latency",
    seed: int = 0,
    samples: int = 1,
    folder: str | Path | None = None,
) -> Assignment:
    """Roll out the shipped agent for the objective, or the one in `folder`.

    With `samples` above 1, the best of that many rollouts in one batch, the greedy one among them.
    """
    check_count("samples", samples)
    actor = shipped(objective) if folder is None else _from_folder(folder, objective)
    if actor.spec.mobile:
        raise InputError(f"the agent in {folder} needs {actor.spec.environment}, not one instance")
    actor.check_stations(instance.n_stations)
    rng = instance_rng(instance, seed)
    heat = np.geomspace(_COOLEST, _HOTTEST, samples - 1)[:, None]

    def rule(episodes: Placements) -> Ints:
        features = episodes.state.features
        # On its own, so that the batch's size cannot tip a near tie of the greedy rollout.
        greedy = actor.choose(features[:1])
        if samples == 1:
            return greedy
        scores = actor.scores(features[1:])
        return np.append(greedy, (scores + heat * rng.gumbel(size=scores.shape)).argmax(axis=1))

    return best_rollout(actor.spec.task, instance, rule, samples)


def agent_policy(
    env: PlacementEnv, *, samples: int = 1, folder: str | Path | None = None, **_: object
) -> Callable[[Any], int] | None:
    """The agent acting on the environment's observations; None if it has to plan with `agent`."""
    check_count("samples", samples)
    task, mobile = env.task, isinstance(env, MobileAssociationEnv)
    if folder is not None:
        actor = _from_folder(folder, env.objective)
    elif mobile and env.objective == "latency" and task.observation == "lookahead":
        actor = shipped("mobile-latency")
    else:
        actor = shipped(f"online-{env.objective}" if task.online else env.objective)
    actor.check_stations(env.n_stations)
    spec = actor.spec
    if folder is not None and (spec.observation != task.observation or spec.mobile > mobile):
        raise InputError(
            f"the agent in {folder} was made for the observation {spec.observation!r} of "
            f"{spec.environment}, but this environment gives {task.observation!r}"
            + (" and no mobile features" if spec.mobile > mobile else "")
        )
    if samples > 1 and (task.online or spec.mobile):
        raise InputError("samples above 1 would have to replay the future of this environment")
    in_order = spec.user_order == task.user_order or spec.mobile or folder is not None
    same_view = (spec.observation, spec.objective) == (task.observation, task.objective)
    if samples > 1 or not same_view or not in_order:
        return None

    def act(observation: Any) -> int:
        if np.shape(observation) != env.observation_space.shape:
            raise InputError(
                f"the agent needs an observation of shape {env.observation_space.shape}, "
                f"not {np.shape(observation)}"
            )
        blocks = np.reshape(observation, (1, env.n_stations, -1))
        return int(actor.choose(blocks[:, :, : len(spec.features)])[0])

    return act


def _from_folder(folder: str | Path, objective: str) -> Agent:
    actor = Agent(*load_agent(Path(folder).expanduser()))
    if actor.spec.objective != objective:
        note = f"the agent in {folder} was trained for {actor.spec.objective}, not for {objective}"
        if actor.spec.mobile:
            raise InputError(note)
        warnings.warn(f"{note}; it still aims at its own objective", stacklevel=1)
    return actor
