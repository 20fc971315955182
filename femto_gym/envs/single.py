"""A `Batch` of one behind Gymnasium's interface."""

import copy
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from femto_gym.arrays import Bools
from femto_gym.envs.batch import Observation
from femto_gym.envs.future import forked
from femto_gym.envs.interface import (
    ENDED,
    NOT_STARTED,
    RENDER_MODES,
    OverBatch,
    refuse_forbidden,
    row_of,
)
from femto_gym.viewer.window import Window


class SingleEnv(OverBatch, gymnasium.Env[Observation, Any]):
    """One episode at a time. Every `info` has the same keys; a figure is 0 until it is known.

    A seed fixes the sequence of episodes, whatever a policy draws from `np_random`.
    `reset(options={"key": k})` plays the one episode of a 64-bit key.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 8}  # noqa: RUF012

    def __init__(self, scenario: Any = None, **keywords: Any) -> None:
        self._build(1, scenario, keywords)
        self.action_space = self.interface.action_space(self.batch)
        self.observation_space = self.interface.observation_space(self.batch)
        self._row = np.zeros(1, np.int64)
        self._action = np.zeros((1, *self.actions.shape), np.int64)
        self._blank = self.batch.blank_info()
        self._arrays = [name for name, each in self.batch.blank_report().items() if np.ndim(each)]
        self._window = Window(self.metadata["render_fps"])
        self._started = self._running = False

    def _state(self, name: str) -> Any:
        self._require_started()
        return getattr(self.batch, name)(0)

    def action_masks(self) -> Bools:
        """Which actions are permitted now. All true if there is nothing to decide."""
        mask: Bools = self.batch.state.mask[0].copy()
        return mask

    def sample_action(self) -> Any:
        """A permitted action at random, whatever the action space. `action_space.seed` seeds it."""
        kind, mask = self.actions, self.action_masks()
        draws = mask * (1 + self.action_space.np_random.random(len(mask)))
        return kind.action_for(draws.reshape(*kind.shape, kind.n).argmax(axis=-1))

    def fork(self, seed: int) -> Self:
        """An independent copy with the same past and present. `seed` draws its future afresh.

        It draws the later users, frames, files or signals anew. Where all users are known, it draws
        nothing. If no model of the future is known, it draws from the past. That is so for an
        instance, a trace or signals that you gave, and for recorded arrivals.
        """
        self._require_started()
        other = forked(self, seed)
        other.reseed(seed)
        other.action_space.seed(int(seed))
        return other

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        self.batch.check_options(options := options or {})
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if self._new_generator():
            self.batch.seed(self._row, np.array([self._own_seed()], np.uint64))
        self._running = False
        self.batch.begin(self._row, options)
        self._started = self._running = True
        info = self._new_info() | copy.deepcopy({k: self._blank[k] for k in self.batch.step_report})
        return self._observe(info, self.batch.state.mask), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        batch, state = self.batch, self.batch.state
        if not self._running:
            self._require_started()
            raise ResetNeeded(ENDED)
        self._action[0] = batch.actions.one(action)
        if self.interface.invalid_action == "raise":
            refuse_forbidden(batch, self._action)
        batch.advance(self._action, 0, 1)
        reward = state.reward.item()
        if self.interface.compress_reward:
            reward = np.arcsinh(state.reward).item()  # the bits of the vector environment
        info = self._new_info(state.invalid.item())
        if batch.step_report:
            info |= {name: values[0].copy() for name, values in batch.step_report.items()}
        if state.cursor.item() == state.size.item():
            for _, report in batch.settle(self._row):
                info |= {name: values[0] for name, values in report.items()}
            self._running = not batch.over[0]
        over, truncates = not self._running, batch.truncates
        observation = self._observe(info, state.mask)
        return observation, reward, over and not truncates, over and truncates, info

    def render(self) -> Any:
        """An image or text, or for `"human"` the image in a window."""
        if self.render_mode is None:
            return None
        self._require_started()
        frame = self.batch.render(0, self.render_mode)
        return self._window.show(frame) if self.render_mode == "human" else frame

    def close(self) -> None:
        self._window.close()

    def _new_info(self, invalid: bool = False) -> dict[str, Any]:
        """An `info` in which no figure is known yet."""
        info: dict[str, Any] = self._blank.copy()
        # An array, since Gymnasium would gather NumPy's bare bools as objects.
        info["invalid_action"] = np.array(invalid)
        for name in self._arrays:
            info[name] = info[name].copy()
        return info

    def _observe(self, info: dict[str, Any], masks: Bools) -> Any:
        """The observation. Also adds the mask to `info`."""
        info["action_mask"] = masks[0].astype(np.int8)
        if self.render_mode == "human":
            self.render()
        if self.interface.mask_in_observation:
            return row_of(self.interface.observe(self.batch), 0)
        seen = self.batch.observe()
        return row_of(seen, 0) if type(seen) is dict else seen[0]

    def _require_started(self) -> None:
        if not self._started:
            raise ResetNeeded(NOT_STARTED)
