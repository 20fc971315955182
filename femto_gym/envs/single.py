"""A `Batch` of one behind Gymnasium's interface."""

from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from femto_gym.arrays import Bools
from femto_gym.envs.batch import Batch, Observation
from femto_gym.envs.future import forked
from femto_gym.envs.interface import RENDER_MODES, Interface, refuse_forbidden, row_of
from femto_gym.envs.spec import WithSpec
from femto_gym.viewer.window import Window

NOT_STARTED = "no episode has started; call reset() first"
ENDED = "the episode has ended; call reset() to start another"


class WithSeeds:
    """Follows `np_random`. Episodes come from keys, so policies may draw from it without effect."""

    np_random: np.random.Generator
    np_random_seed: Any
    _followed: np.random.Generator | None = None

    def _new_generator(self) -> bool:
        """Whether `np_random` is another one than at the last reset."""
        followed, self._followed = self._followed, self.np_random
        return followed is not self._followed

    def _reseed(self, seed: int) -> None:
        """Give a fork random numbers of its own, without restarting its sequence of episodes."""
        self._followed = self.np_random = np.random.default_rng([1, int(seed)])

    def _own_seed(self) -> int:
        """`np_random_seed`, or a draw if the generator was set by hand and has none."""
        if self.np_random_seed is not None and self.np_random_seed >= 0:
            return int(self.np_random_seed) % 2**64
        return int(self.np_random.integers(2**64, dtype=np.uint64))


class SingleEnv(WithSpec, WithSeeds, gymnasium.Env[Observation, Any]):
    """What all single environments share.

    Attributes:
        batch: The episode's arrays, in row 0.
        actions: The kind of action.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 8}  # noqa: RUF012

    def __init__(self, batch: Batch, interface: Interface) -> None:
        self.batch, self.interface, self.render_mode = batch, interface, interface.render_mode
        self.actions = batch.actions
        self.action_space = interface.action_space(batch)
        self.observation_space = interface.observation_space(batch)
        self._row = np.zeros(1, np.int64)
        self._action = np.zeros((1, *batch.actions.shape), np.int64)
        self._blank = batch.blank_report() if interface.fixed_info else {}
        self._arrays = [name for name, value in self._blank.items() if np.ndim(value)]
        self._window = Window(self.metadata["render_fps"])
        self._started = self._running = False

    @property
    def feature_names(self) -> tuple[str, ...]:
        """Those of a station's block in a flat observation, in order. `full` has none."""
        return self.batch.feature_names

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
        """An independent copy with the same past and present. `seed` draws its future afresh."""
        self._require_started()
        other = forked(self, seed)
        SingleEnv._reseed(other, seed)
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
        info = self._fixed_info(False) if self._blank else {}
        return self._observe(info), info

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
        if self._blank:
            info = self._fixed_info(state.invalid.item())
        else:
            info = {"invalid_action": state.invalid.item()}
        if batch.step_report:
            info |= {name: values[0].copy() for name, values in batch.step_report.items()}
        if state.cursor.item() == state.size.item():
            for _, report in batch.settle(self._row):
                for name, values in report.items():
                    info[name] = values[0] if values.ndim > 1 or self._blank else values.item()
            self._running = not batch.over[0]
        over, truncates = not self._running, batch.truncates
        return self._observe(info), reward, over and not truncates, over and truncates, info

    def render(self) -> Any:
        """An image or text, or for `"human"` the image in a window."""
        if self.render_mode is None:
            return None
        self._require_started()
        frame = self.batch.render(0, self.render_mode)
        return self._window.show(frame) if self.render_mode == "human" else frame

    def close(self) -> None:
        self._window.close()

    def _fixed_info(self, invalid: bool) -> dict[str, Any]:
        # An array, since Gymnasium would gather NumPy's bare bools as objects.
        info = {"invalid_action": np.array(invalid), **self._blank}
        for name in self._arrays:
            info[name] = info[name].copy()
        return info

    def _observe(self, info: dict[str, Any]) -> Observation:
        """The observation. Also adds the mask to `info`."""
        info["action_mask"] = self.batch.state.mask.astype(np.int8).ravel()
        if self.render_mode == "human":
            self.render()
        seen: Observation = row_of(self.interface.observe(self.batch), 0)
        return seen

    def _require_started(self) -> None:
        if not self._started:
            raise ResetNeeded(NOT_STARTED)
