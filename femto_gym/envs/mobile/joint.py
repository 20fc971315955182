"""The moving network with a step for each frame, in which every user chooses for itself."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.envs.actions import Choices
from femto_gym.envs.batch import Report
from femto_gym.envs.mobile.batch import MobileBatch
from femto_gym.envs.single import SingleEnv
from femto_gym.errors import InputError
from femto_gym.schedules import schedule
from femto_gym.tasks import Task

USER_FEATURES = ("permitted", "efficiency", "speed", "serving", "load", "relative_load")

_OF_CENTRAL_STEPS = ("observation", "user_order", "extras", "shaping", "scale_reward")


class _Frame(NamedTuple):
    """What a step gave. Its `cursor` is always at its `size`, since every step ends a frame."""

    mask: Bools
    reward: Floats
    invalid: Bools
    cursor: Ints
    size: Ints


class JointBatch(MobileBatch):
    """One moving network, whose users see their own links and the loads of the last frame."""

    per_episode = (*MobileBatch.per_episode, "frame_number")
    agent_report = ("latency", "station")

    def __init__(self, task: Task, count: int) -> None:
        for name in task.keywords.keys() & _OF_CENTRAL_STEPS:
            raise InputError(f"{name} does not apply where all users choose at once")
        super().__init__(task.replace(observation="local", user_order="arrival"), count)
        stations, users = self.scenario.n_stations, self.n_users
        self.actions, self.n_actions = Choices(stations, users, "user"), stations * users
        mask, zero = np.ones((1, self.n_actions), bool), np.zeros(1, np.int64)
        self._frame = _Frame(mask, np.zeros(1), np.zeros(1, bool), zero, zero)
        self._load = np.zeros(stations)
        self.step_report["agent_rewards"] = np.zeros((1, users))
        self.step_report["latency"] = np.zeros((1, users))

    @property
    def state(self) -> Any:
        return self._frame

    def frame_number(self, row: int) -> int:
        """The frame that the next step plays."""
        return int(self.frame[row])

    def _times(self) -> Floats:
        """(users, stations): the service times of this frame; inf where masked."""
        times: Floats = self.placements.service_times(slice(1))[0].T
        return times

    def idle_agents(self, row: int) -> Bools:
        return np.isinf(self._times().min(axis=1))

    def _begin_frame(self, rows: Ints) -> None:
        self._load = self.placements.state.load[0] * (self.frame[0] > 0)
        super()._begin_frame(rows)
        permitted = np.isfinite(self._times()) | self.idle_agents(0)[:, None]
        self._frame.mask[0] = permitted.ravel()

    def advance(self, actions: Ints, first: int, end: int) -> None:
        served, state = self.user_id(0), self.placements.state
        self._frame.reward[0], self._frame.invalid[0] = 0.0, False
        for station in actions[0, served]:
            self.placements.advance(station[None])
            self._frame.reward[0] += state.reward[0]
            self._frame.invalid[0] |= state.invalid[0]
        latency = self.step_report["latency"][0]
        latency[:] = 0.0
        if served.size:
            latency[served] = schedule(self.instance(0), self.assignment(0)).latency
        self.step_report["agent_rewards"][0] = 0.0 - 1e3 * latency

    def settle(self, rows: Ints) -> list[Report]:
        stations = self.placements.assignment(rows)
        (_, frame), *episode = super().settle(rows)
        del frame["assignment"], frame["user_id"]
        return [(rows, frame | {"station": stations}), *episode]

    def blank_report(self) -> dict[str, Any]:
        report = super().blank_report()
        report["station"] = report.pop("assignment")
        del report["user_id"]
        return report

    def observation_space(self) -> spaces.Box:
        return spaces.Box(0.0, 1.0, (self.n_actions * len(USER_FEATURES),), np.float32)

    @property
    def feature_names(self) -> tuple[str, ...]:
        stations = range(self.scenario.n_stations)
        return tuple(f"station_{each}_{name}" for each in stations for name in USER_FEATURES)

    def observe(self) -> Floats32:
        time, load = self._times(), self._load
        permitted = time < np.inf
        best = np.where(permitted.any(axis=1), time.min(axis=1), 1.0)[:, None]
        features = (
            permitted,
            best / time,
            1e-3 / (1e-3 + time),
            self.handovers.serving[0, :, None] == np.arange(time.shape[1]),
            load / (load + 5e-3),
            load / (load.max() or 1.0),
        )
        return np.stack(np.broadcast_arrays(*features), axis=-1).astype(np.float32).reshape(1, -1)

    def why_forbidden(self, row: int, action: int) -> str:
        user, station = divmod(action, self.actions.n)
        return f"station {station} is forbidden to user_{user}"

    def render(self, row: int, mode: str, frame: int | None = None) -> Any:
        """The last frame that was played, or before that the first with everyone waiting."""
        return super().render(row, mode, max(self.frame_number(row) - 1, 0))


class JointEnv(SingleEnv, batch=JointBatch):
    """What `femto_gym.parallel_env` stands on. An action has a station for every user."""

    metadata = SingleEnv.metadata | {"render_fps": 3}
