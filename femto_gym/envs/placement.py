"""What the single environments share: a `Feed` of batch size one behind Gymnasium's interface."""

import operator
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Ints
from femto_gym.envs.draws import Feed
from femto_gym.envs.episodes import Observation
from femto_gym.errors import InputError, check_name
from femto_gym.problem.instance import Instance

RENDER_MODES = ["rgb_array", "ansi"]
NOT_STARTED = "no episode has started; call reset() first"


class PlacementEnv(gymnasium.Env[Observation, Any]):
    """One step places one user. Policies read the state through this class."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 8}  # noqa: RUF012

    def __init__(self, feed: Feed, render_mode: str | None) -> None:
        if render_mode is not None:
            check_name("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self._feed, self._episodes = feed, feed.episodes
        self.n_stations, self.n_users = feed.episodes.n_stations, feed.episodes.n_users
        self.objective = feed.episodes.task.objective
        self._row, self._action = np.zeros(1, np.int64), np.zeros(1, np.int64)
        self._started = self._running = False
        self.action_space = spaces.Discrete(self.n_stations)
        self.observation_space = feed.observation_space()

    @property
    def instance(self) -> Instance:
        """The instance whose users are being placed."""
        self._require_started()
        return self._feed.instance(0)

    @property
    def assignment(self) -> Ints:
        """The stations of that instance's users so far, with -1 for those that wait."""
        self._require_started()
        return self._feed.assignment(0)

    @property
    def current_user(self) -> int | None:
        """The user of that instance that the next step places; None in a frame without users."""
        self._require_running()
        return self._episodes.current_user(0)

    def action_masks(self) -> Bools:
        """Which stations may serve the current user. All true if there is no such user."""
        mask: Bools = self._episodes.board.mask[0].copy()
        return mask

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        options = check_options(options, ("instance",))
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if seed is not None:
            self._feed.seed(self._row, np.array([int(seed) % 2**64], np.uint64))
        elif not self._started:
            self._feed.seed(self._row, self.np_random.integers(2**64, size=1, dtype=np.uint64))
        if "instance" in options:
            self._feed.begin_with(self._row, options["instance"])
        else:
            self._feed.begin_next(self._row)
        self._started = self._running = True
        info: dict[str, Any] = {}
        return self._observe(info), info

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._action[0] = self._checked(action)
        self._episodes.advance(self._action)
        board = self._episodes.board
        reward, info = board.reward.item(), {"invalid_action": board.invalid.item()}
        if board.cursor.item() == board.size.item():
            for _, report in self._feed.settle(self._row):
                for name, values in report.items():
                    info[name] = values[0] if values.ndim > 1 else values.item()
            self._running = not self._feed.over[0]
        over, truncates = not self._running, self._feed.truncates
        return self._observe(info), reward, over and not truncates, over and truncates, info

    def render(self) -> Any:
        """A map of the links beside each station's schedule, as an image or as text."""
        if self.render_mode is None:
            return None
        self._require_started()
        return self._feed.render(0, self.render_mode)

    def _checked(self, action: Any) -> int:
        self._require_running()
        station = checked_station(action, self.n_stations)
        episodes = self._episodes
        if episodes.task.invalid_action == "raise" and not episodes.board.mask[0, station]:
            raise InputError(
                f"{self.instance.describe_station(station)} is forbidden to "
                f"{self.instance.describe_user(self.current_user or 0)}"
            )
        return station

    def _observe(self, info: dict[str, Any]) -> Observation:
        """The observation. Also adds the mask to `info`."""
        info["action_mask"] = self._episodes.board.mask.astype(np.int8).ravel()
        batch = self._feed.observe()
        if isinstance(batch, dict):
            return {name: value[0] for name, value in batch.items()}
        return batch.ravel()

    def _require_started(self) -> None:
        if not self._started:
            raise gymnasium.error.ResetNeeded(NOT_STARTED)

    def _require_running(self) -> None:
        if not self._running:
            self._require_started()
            raise gymnasium.error.ResetNeeded(
                "the episode has ended; call reset() to start another"
            )


def check_options(options: dict[str, Any] | None, valid: tuple[str, ...]) -> dict[str, Any]:
    """The options of a reset, with unknown ones refused."""
    for name in options or {}:
        check_name("reset option", name, valid)
    return options or {}


def checked_station(action: Any, n_stations: int, whose: str = "") -> int:
    """An action as a station's index. Anything outside the action space is refused."""
    try:
        station = operator.index(action)
    except TypeError:
        station = -1
    if not 0 <= station < n_stations:
        raise InputError(
            f"action {action!r}{whose} is outside the action space: "
            f"it must be a whole number from 0 to {n_stations - 1}"
        )
    return station
