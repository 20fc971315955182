"""The methods `agent` and `agent:RUN_FOLDER` under cell control. Acting needs NumPy only."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.environments import environment_of
from baselines.learned.agent import Agent, shipped
from baselines.learned.store import load_agent
from baselines.learned.wrapped import as_blocks
from baselines.rules.control.counters import Rule, as_policy
from femto_gym.arrays import Floats32, Ints
from femto_gym.envs.control import CellControlEnv
from femto_gym.errors import InputError
from femto_gym.traffic.control import ASLEEP


def cell_inputs(blocks: Floats32, whole: bool) -> Floats32:
    """(days · cells, inputs): a cell's own block and, if `whole`, all blocks and its own number."""
    days, cells, _ = blocks.shape
    if whole:
        everything = blocks.reshape(days, 1, -1).repeat(cells, axis=1)
        numbers = np.tile(np.eye(cells, dtype=np.float32), (days, 1, 1))
        blocks = np.concatenate([blocks, everything, numbers], axis=2)
    return blocks.reshape(days * cells, -1)


def sleep_margin(scores: Floats32) -> Floats32:
    """(cells,): the log odds of sleep against all offsets together."""
    margin: Floats32 = scores[:, ASLEEP] - np.logaddexp.reduce(scores[:, 1:], axis=1)
    return margin


def choices_of(scores: Floats32) -> Ints:
    """A cell sleeps if that is likelier than not, and else takes the likeliest offset."""
    return np.where(sleep_margin(scores) > 0, ASLEEP, 1 + scores[:, 1:].argmax(axis=1))


def as_rule(agent: Agent) -> Rule:
    """An agent's greedy choices."""

    def rule(blocks: Floats32) -> Ints:
        inputs = cell_inputs(np.asarray(blocks, np.float32), agent.spec.n_stations is not None)
        return choices_of(agent.outputs(inputs)).reshape(blocks.shape[:2])

    return rule


def wrapped_blocks(observation: Any, env: CellControlEnv, wrapper: str) -> Floats32:
    """(cells, 2 + k), as `as_blocks` gives them. The first value says who may sleep."""
    return as_blocks(observation, env.action_masks()[:: env.batch.actions.n], wrapper)


def control_policy(
    env: CellControlEnv, *, folder: str | Path | None = None
) -> Callable[[Any], Any]:
    """The shipped agent for cell control, or the one in `folder`."""
    entry, whose = environment_of(env), f"the agent{f' in {folder}' * bool(folder)}"
    if folder is None:
        agent = shipped(entry.shipped_agents(env)[0])
    else:
        agent = Agent(*load_agent(Path(folder).expanduser()))
    spec, rule = agent.spec, as_rule(agent)
    if spec.environment != entry.name:
        raise InputError(f"{whose} was made for {spec.env_id}, not for {entry.id}")
    if spec.offsets_db != env.control.offsets_db:
        raise InputError(
            f"{whose} was made for the offsets {spec.offsets_db}, not {env.control.offsets_db}; "
            "train one for these"
        )
    agent.check_stations(env.n_stations)
    if spec.wrapper is None:
        return as_policy(rule, env.batch)

    def act_wrapped(observation: Any) -> Any:
        blocks = wrapped_blocks(observation, env, str(spec.wrapper))
        if blocks.shape[1] != len(spec.features):
            raise InputError(f"{whose} needs the observations of {spec.wrapper}")
        return env.batch.actions.action_for(rule(blocks[None])[0])

    return act_wrapped
