"""What the single environments share: placing the users of one instance after another."""

import operator
from abc import abstractmethod
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Ints
from femto_gym.envs.episodes import Episodes, Observation, Task
from femto_gym.errors import InputError, check_name
from femto_gym.problem.instance import Instance

RENDER_MODES = ["rgb_array", "ansi"]


class PlacementEnv(gymnasium.Env[Observation, Any]):
    """One step places one user. Policies and pictures read the state through this class."""

    metadata = {"render_modes": RENDER_MODES, "render_fps": 8}  # noqa: RUF012

    def __init__(self, task: Task, n_stations: int, n_users: int, render_mode: str | None) -> None:
        if render_mode is not None:
            check_name("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.n_stations, self.n_users = n_stations, n_users
        self.objective = task.objective
        self._episodes = Episodes(task, 1, n_stations, n_users)
        self._action = np.zeros(1, np.int64)
        self._started = self._running = False
        self.action_space = spaces.Discrete(n_stations)
        self.observation_space = self._episodes.observation_space()

    @property
    @abstractmethod
    def instance(self) -> Instance:
        """The instance whose users are being placed."""

    @property
    def assignment(self) -> Ints:
        """Each user's station so far, -1 if it still waits."""
        assignment: Ints = self._episodes.assignment(slice(1))[0]
        return assignment

    @property
    def current_user(self) -> int:
        """The user that the next step places."""
        self._require_running()
        return self._episodes.current_user(0)

    def action_masks(self) -> Bools:
        """Which stations may serve the current user. All true once the episode has ended."""
        mask: Bools = self._episodes.board.mask[0].copy()
        return mask

    def render(self) -> Any:
        """A map of the links beside each station's schedule, as an image or as text."""
        if self.render_mode is None:
            return None
        self._require_started()
        return render(self.render_mode, self.instance, self.assignment)

    def _place(self, action: Any) -> tuple[float, dict[str, Any]]:
        """Check the action and place the current user. Returns the reward and the first `info`."""
        self._require_running()
        try:
            station = operator.index(action)
        except TypeError:
            station = -1
        if not 0 <= station < self.n_stations:
            raise InputError(
                f"action {action!r} is outside the action space: "
                f"it must be a whole number from 0 to {self.n_stations - 1}"
            )
        episodes = self._episodes
        board = episodes.board
        if episodes.task.invalid_action == "raise" and not board.mask[0, station]:
            raise InputError(
                f"{self.instance.describe_station(station)} is forbidden to "
                f"{self.instance.describe_user(self.current_user)}"
            )
        self._action[0] = station
        episodes.advance(self._action)
        return board.reward.item(), {"invalid_action": board.invalid.item()}

    def _observe(self, info: dict[str, Any]) -> Observation:
        """The observation. Also adds the mask to `info`."""
        episodes = self._episodes
        info["action_mask"] = episodes.board.mask[0].astype(np.int8)
        if episodes.task.observation != "full":
            return episodes.board.features.flatten()
        batch: Any = episodes.observe()
        return {name: value[0] for name, value in batch.items()}

    def _results(self) -> dict[str, Any]:
        results = self._episodes.results(np.zeros(1, np.int64))
        return {name: value[0] if value.ndim > 1 else value.item() for name, value in results.items()}

    def _require_started(self) -> None:
        if not self._started:
            raise gymnasium.error.ResetNeeded("no episode has started; call reset() first")

    def _require_running(self) -> None:
        if not self._running:
            self._require_started()
            raise gymnasium.error.ResetNeeded("the episode has ended; call reset() to start another")


def check_options(options: dict[str, Any] | None, valid: tuple[str, ...]) -> dict[str, Any]:
    """The options of a reset, with unknown ones refused."""
    for name in options or {}:
        check_name("reset option", name, valid)
    return options or {}


def render(mode: str, instance: Instance, assignment: Ints) -> Any:
    """One frame. The viewers load here, so that stepping never waits for matplotlib."""
    if mode == "ansi":
        from femto_gym.viewer.text import describe

        return describe(instance, assignment)
    from femto_gym.viewer.picture import picture

    return picture(instance, assignment)
