"""The PettingZoo environment: every user is an agent, and all choose at once."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from femto_gym.arrays import Floats, Floats32, Ints
from femto_gym.envs.episodes import Task
from femto_gym.envs.mobile import make_frames
from femto_gym.envs.placement import NOT_STARTED, RENDER_MODES, checked_station
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.problem.instance import Instance
from femto_gym.problem.schedule import schedule
from femto_gym.scenarios import Dynamics, Scenario

USER_FEATURES = ("permitted", "efficiency", "speed", "serving", "load", "relative_load")

_ROW = np.zeros(1, np.int64)


class ParallelAssociationEnv(ParallelEnv):  # type: ignore[misc]
    """The world of `MobileAssociationEnv`, one step per frame, with no central decision.

    **Agents.** `user_0`, `user_1` and so on, all through the episode. One that is idle or has no
    coverage sees no permitted link and a mask of ones; its action is ignored and may be left out.

    **Observation.** `"observation"` has a block of `USER_FEATURES` per station, from the user's own
    links and the loads of the last frame. `"action_mask"` is int8. `state()` joins all users'
    blocks.

    **Reward.** Minus the user's own latency in ms, 0 if it is not served; or, if `reward` is
    `"shared"`, minus the frame's mean latency for everyone.

    **End.** All are truncated after `dynamics.n_frames` frames.
    """

    metadata = {"name": "femto_gym_parallel_v0", "render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | Scenario = "paper-open",
        *,
        dynamics: Dynamics | None = None,
        n_users: int | None = None,
        n_stations: int | None = None,
        reward: str = "own",
        invalid_action: str = Task.invalid_action,
        render_mode: str | None = None,
    ) -> None:
        check_name("reward", reward, ("own", "shared"))
        if render_mode is not None:
            check_name("render_mode", render_mode, RENDER_MODES)
        self.render_mode, self._shared = render_mode, reward == "shared"
        task = Task("latency", "local", "arrival", invalid_action)
        self._frames = make_frames(1, scenario, dynamics, n_users, n_stations, task)
        self.scenario, self.dynamics = self._frames.scenario, self._frames.dynamics
        stations, users = self.scenario.n_stations, self.scenario.n_users
        self.possible_agents = [f"user_{user}" for user in range(users)]
        self.agents: list[str] = []
        size = stations * len(USER_FEATURES)
        self.action_spaces = {agent: spaces.Discrete(stations) for agent in self.possible_agents}
        self.observation_spaces = {
            agent: spaces.Dict(
                observation=spaces.Box(0.0, 1.0, (size,), np.float32),
                action_mask=spaces.Box(0, 1, (stations,), np.int8),
            )
            for agent in self.possible_agents
        }
        self.state_space = spaces.Box(0.0, 1.0, (users * size,), np.float32)
        self._load = np.zeros(stations)
        self._last_frame: tuple[int, Floats, Ints, Ints] | None = None

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    @property
    def frame(self) -> int:
        """The frame that the next step plays."""
        return int(self._frames.frame[0])

    @property
    def served(self) -> Ints:
        """The users that are active and have coverage in the present frame."""
        return self._frames.served(0)

    @property
    def instance(self) -> Instance:
        """The present frame, over the `served` users."""
        self._require_started()
        return self._frames.instance(0)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        if seed is None and not self._frames.worlds:
            seed = int(np.random.default_rng().integers(2**63))
        if seed is not None:
            check_count("seed", seed, least=0)
            self._frames.seed(_ROW, np.array([int(seed) % 2**64], np.uint64))
        self._frames.begin_next(_ROW)
        self._load, self._last_frame = np.zeros_like(self._load), None
        self.agents = list(self.possible_agents)
        return self._observe(), {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            self._require_started()
            raise ResetNeeded("the episode has ended; call reset() to start another")
        frames, episodes, served = self._frames, self._frames.episodes, self.served
        time, serving = self._time(), frames.handovers.serving[0].copy()
        invalid, latency = np.zeros(len(self.agents), bool), np.zeros(len(self.agents))
        for user, station in zip(served, self._checked(actions, time), strict=True):
            episodes.advance(np.array([station]))
            invalid[user] = episodes.board.invalid[0]
        if served.size:
            latency[served] = schedule(self.instance, frames.assignment(0)).latency
        self._load = episodes.board.load[0].copy()
        reports = [report for _, report in frames.settle(_ROW)]
        frame = {name: values[0] for report in reports for name, values in report.items()}
        assignment = frame.pop("assignment")
        frame = {name: value.item() for name, value in frame.items()}
        self._last_frame = (frame["frame"], time, assignment, serving)

        agents, over = self.agents, bool(frames.over[0])
        cost = np.full(len(agents), frame["mean_latency"]) if self._shared else latency
        infos = {
            agent: frame | {"latency": own, "station": station, "invalid_action": wrong}
            for agent, own, station, wrong in zip(
                agents, latency.tolist(), assignment.tolist(), invalid.tolist(), strict=True
            )
        }
        rewards = dict(zip(agents, (0.0 - 1e3 * cost).tolist(), strict=True))
        self.agents = [] if over else agents
        return (
            self._observe(),
            rewards,
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, over),
            infos,
        )

    def _checked(self, actions: dict[str, Any], time: Floats) -> list[int]:
        """The served users' stations. It raises before anything has changed."""
        if unknown := actions.keys() - self.action_spaces.keys():
            raise InputError(f"unknown agent {unknown.pop()!r}; they run up to {self.agents[-1]}")
        stations = []
        for user in self.served:
            if (agent := self.agents[user]) not in actions:
                raise InputError(f"{agent} is active, but has no action")
            stations.append(checked_station(actions[agent], len(time), f" of {agent}"))
            strict = self._frames.episodes.task.invalid_action == "raise"
            if strict and time[stations[-1], user] == np.inf:
                raise InputError(f"station {stations[-1]} is forbidden to {agent}")
        return stations

    def _time(self) -> Floats:
        time: Floats = self._frames.episodes.service_times(slice(1))[0]
        return time

    def _features(self) -> Floats32:
        """(users, stations, features)."""
        time = self._time().T
        permitted = time < np.inf
        best = np.where(permitted.any(axis=1), time.min(axis=1), 1.0)[:, None]
        serving = self._frames.handovers.serving[0, :, None] == np.arange(time.shape[1])
        load = self._load
        features = (
            permitted,
            best / time,
            1e-3 / (1e-3 + time),
            serving,
            load / (load + 5e-3),
            load / (load.max() or 1.0),
        )
        return np.stack(np.broadcast_arrays(*features), axis=-1).astype(np.float32)

    def _observe(self) -> dict[str, Any]:
        features = self._features()
        mask = features[:, :, 0].astype(np.int8)
        mask[~mask.any(axis=1)] = 1
        return {
            agent: {"observation": features[user].flatten(), "action_mask": mask[user].copy()}
            for user, agent in enumerate(self.possible_agents)
        }

    def state(self) -> Floats32:
        """All users' observations, joined, for centralised training."""
        self._require_started()
        return self._features().flatten()

    def render(self) -> Any:
        """The last frame that was played, or before that the first with everyone waiting."""
        if self.render_mode is None:
            return None
        self._require_started()
        if self._last_frame is None:
            return self._frames.render(0, self.render_mode)
        from femto_gym.viewer.motion import render_frame

        return render_frame(self.render_mode, self._frames.worlds[0], *self._last_frame)

    def _require_started(self) -> None:
        if not self._frames.worlds:
            raise ResetNeeded(NOT_STARTED)
