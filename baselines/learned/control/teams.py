"""The environments that an agent trains in: one for each cell of each copy of a day."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnv

from baselines.environments.control import FEW_CELLS
from baselines.learned.control.acting import cell_inputs
from baselines.learned.control.players import Players
from baselines.learned.traffic.copies import COPIES, Copies
from baselines.seeding import training_keys
from femto_gym.arrays import Floats, Floats32
from femto_gym.traffic import Control

_SAMPLED_USERS = 1500
_NEAR = 0.07  # the share of a cell's overlap from which another's cost counts in full
_LIGHTEST, _HEAVIEST, _USUAL_SHARE = 0.7, 140.0, 0.6  # weights of energy, in the mixture


def closeness(gain: Floats) -> Floats:
    """(cells, cells), from 0 to 1: how far two cells are heard by the same users."""
    heard = np.sqrt(gain[:_SAMPLED_USERS])
    heard /= heard.max(axis=1, keepdims=True)
    heard *= heard > 0.1
    overlap = heard.T @ heard
    np.fill_diagonal(overlap, 0)
    share = overlap / (overlap.sum(axis=1, keepdims=True) + 1e-300)
    near: Floats = np.minimum(np.maximum(share, share.T) / _NEAR + np.eye(len(share)), 1)
    return near


def begin_days(players: Players, rng: np.random.Generator, any_weight: bool) -> Floats32:
    """Start `COPIES` of each of some new days, at the task's weight of energy or at drawn ones."""
    days, weights = players.count // COPIES, None
    if any_weight:
        drawn = np.exp(rng.uniform(np.log(_LIGHTEST), np.log(_HEAVIEST), days))
        usual = rng.random(days) < _USUAL_SHARE
        weights = np.where(usual, Control.energy_weight, drawn).repeat(COPIES)
    return players.begin(training_keys(rng, days).repeat(COPIES), weights)


class Teams(Copies):
    """Each seat plays one of its `Players` a day. Those of a seat have the same size.

    Rewards are in units of a cell's mean cost so far, over a day's copies.

    Args:
        whole: As in `cell_inputs`.
        shaped: Whether a backlog is charged as it builds up, and a cell's reward leaves out the
            costs of far cells, which it does not change and which would drown its own effect.
        any_weight: Whether each day draws its weight of energy.
    """

    def __init__(
        self, seats: Sequence[Sequence[Players]], whole: bool, shaped: bool, any_weight: bool
    ) -> None:
        self._seats, self._rng = seats, np.random.default_rng(0)
        self._whole, self._shaped, self._any_weight = whole, shaped, any_weight
        self._playing, first = [seat[0] for seat in seats], seats[0][0]
        self.large = first.n_cells > FEW_CELLS
        self.sizes = [each.count * each.n_cells for each in self._playing]
        self._edges = np.cumsum(self.sizes)
        self._control, self._steps = first.batches[0].control, 0
        blocks = first.begin(np.zeros(first.count, np.uint64))
        self.n_features = blocks.shape[2]
        seen = spaces.Box(-np.inf, np.inf, cell_inputs(blocks, whole).shape[1:], np.float32)
        choices: Any = spaces.Discrete(len(self._control.offsets_db) + 1)
        VecEnv.__init__(self, int(self._edges[-1]), seen, choices)

    def reset(self) -> Any:
        rng, blocks = self._rng, []
        self._playing = [seat[int(rng.integers(len(seat)))] for seat in self._seats]
        self._steps, self._spent, self._near = 0, list[Any](), list[Floats]()
        self._backlogs = [np.zeros((each.count, each.n_cells)) for each in self._playing]
        for players in self._playing:
            days = players.count // COPIES
            blocks.append(begin_days(players, rng, self._any_weight))
            near = np.array([closeness(players.gains(COPIES * day)) for day in range(days)])
            self._near.append(near if self._shaped else np.ones_like(near))
            self._spent.append(np.zeros((days, 1, 1)))
        return self._inputs(blocks)

    def step_wait(self) -> Any:
        self._steps += 1
        blocks, rewards = [], []
        each = np.split(self._actions, self._edges[:-1])
        for players, own, near, spent, charged in zip(
            self._playing, each, self._near, self._spent, self._backlogs, strict=True
        ):
            cells = players.n_cells
            seen, cost = players.step(own.reshape(-1, cells, COPIES).mT.reshape(-1, cells))
            if self._shaped:
                to_come = players.backlog(self.large)
                cost, charged[:] = cost + to_come - charged, to_come
            cost = cost.reshape(-1, COPIES, cells).mT
            spent += cost.mean(axis=(1, 2), keepdims=True)
            blocks.append(seen)
            rewards.append(
                (near @ cost).ravel() / -(abs(spent) / self._steps + 1e-300).repeat(cost[0].size)
            )
        # The next day begins with the next rollout.
        ended = np.full(self.num_envs, self._steps == self._control.n_periods)
        reward = np.concatenate(rewards).reshape(-1, COPIES)
        reward -= reward.mean(axis=1, keepdims=True)
        return self._inputs(blocks), reward.ravel().astype(np.float32), ended, [{}] * self.num_envs

    def _inputs(self, blocks: Sequence[Floats32]) -> Floats32:
        """In the order of day, cell and copy."""
        parts = []
        for own in blocks:
            inputs = cell_inputs(own, self._whole)
            by_copy = inputs.reshape(-1, COPIES, own.shape[1], inputs.shape[1])
            parts.append(by_copy.swapaxes(1, 2).reshape(inputs.shape))
        return np.concatenate(parts)
