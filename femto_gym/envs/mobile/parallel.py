"""The PettingZoo environment: every user is an agent, and all choose at once."""

from typing import Any, Self

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from femto_gym.arrays import Floats, Floats32, Ints
from femto_gym.envs.future import forked
from femto_gym.envs.interface import RENDER_MODES, Interface
from femto_gym.envs.mobile.env import mobile_batch
from femto_gym.envs.single import ENDED, NOT_STARTED
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.objectives import ObjectiveLike
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import Dynamics, Scenario
from femto_gym.schedules import schedule
from femto_gym.viewer.window import Window

USER_FEATURES = ("permitted", "efficiency", "speed", "serving", "load", "relative_load")

_ROW = np.zeros(1, np.int64)


class ParallelAssociationEnv(ParallelEnv):  # type: ignore[misc]
    """The world of `MobileAssociationEnv`, one step per frame, with no central decision.

    **Agents.** `user_0`, `user_1` and so on, all through the episode. One that is idle or has no
    coverage sees no permitted link and a mask of ones; its action is ignored and may be left out.

    **Observation.** `"observation"` has a block of `USER_FEATURES` per station, from the user's own
    links and the loads of the last frame. `"action_mask"` is int8. `state()` joins all users'
    blocks. With `mask_in_observation=False` it is the blocks alone, and the mask is in `info`.

    **Reward.** Minus the user's own latency in ms, 0 if it is not served; or, if `reward` is
    `"shared"`, minus the frame's mean latency for everyone.

    **End.** All are truncated after `dynamics.n_frames` frames. Each `info` has the frame's
    figures, with the value of `objective` among them.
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
        objective: ObjectiveLike = "latency",
        invalid_action: str = Interface.invalid_action,
        max_slowdown: float | None = None,
        mask_in_observation: bool = True,
        render_mode: str | None = None,
    ) -> None:
        check_name("reward", reward, ("own", "shared"))
        self._interface = Interface(invalid_action, render_mode=render_mode)
        self.render_mode, self._shared = render_mode, reward == "shared"
        self._mask_in_observation, self._window = mask_in_observation, Window(fps=3)
        self.max_slowdown = max_slowdown
        task = {"observation": "local", "user_order": "arrival", "max_slowdown": max_slowdown}
        self.batch, _ = mobile_batch(
            1, scenario, dynamics, n_users, n_stations, objective=objective, **task
        )
        self.scenario, self.dynamics = self.batch.scenario, self.batch.dynamics
        stations, users = self.scenario.n_stations, self.scenario.n_users
        self.possible_agents = [f"user_{user}" for user in range(users)]
        self.agents: list[str] = []
        size = stations * len(USER_FEATURES)
        self.action_spaces = {agent: spaces.Discrete(stations) for agent in self.possible_agents}
        self.observation_spaces: dict[str, spaces.Space[Any]] = {
            agent: self._seen(
                spaces.Box(0.0, 1.0, (size,), np.float32),
                spaces.Box(0, 1, (stations,), np.int8),
                spaces.Dict,
            )
            for agent in self.possible_agents
        }
        self.state_space = spaces.Box(0.0, 1.0, (users * size,), np.float32)
        self._load = np.zeros(stations)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    @property
    def frame(self) -> int:
        """The frame that the next step plays."""
        return int(self.batch.frame[0])

    @property
    def served(self) -> Ints:
        """The users that are active and have coverage in the present frame."""
        return self.batch.user_id(0)

    @property
    def instance(self) -> Instance:
        """The present frame, over the `served` users."""
        self._require_started()
        return self.batch.instance(0)

    def fork(self, seed: int) -> Self:
        """An independent copy with the same past and present. `seed` draws its future afresh."""
        self._require_started()
        return forked(self, seed)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options are those of `MobileAssociationEnv`."""
        # PettingZoo's own test passes an option of the name "options".
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        self.batch.check_options(options)
        if seed is None and not self.batch.worlds:
            seed = int(np.random.default_rng().integers(2**63))
        if seed is not None:
            check_count("seed", seed, least=0)
            self.batch.seed(_ROW, np.array([int(seed) % 2**64], np.uint64))
        self.batch.begin(_ROW, options)
        self._load = np.zeros_like(self._load)
        self.agents = list(self.possible_agents)
        infos: dict[str, Any] = {agent: {} for agent in self.agents}
        return self._observe(infos), infos

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            self._require_started()
            raise ResetNeeded(ENDED)
        batch, served = self.batch, self.served
        invalid, latency = np.zeros(len(self.agents), bool), np.zeros(len(self.agents))
        for user, station in zip(served, self._checked(actions, self._time()), strict=True):
            batch.advance(np.array([station]), 0, 1)
            invalid[user] = batch.state.invalid[0]
        if served.size:
            latency[served] = schedule(self.instance, batch.assignment(0)).latency
        self._load = batch.state.load[0].copy()
        reports = [report for _, report in batch.settle(_ROW)]
        frame = {name: values[0] for report in reports for name, values in report.items()}
        assignment = frame.pop("assignment")
        frame = {name: value.item() for name, value in frame.items()}

        agents, over = self.agents, bool(batch.over[0])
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
            self._observe(infos),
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
            stations.append(self.batch.actions.one(actions[agent], f" of {agent}"))
            strict = self._interface.invalid_action == "raise"
            if strict and time[stations[-1], user] == np.inf:
                raise InputError(f"station {stations[-1]} is forbidden to {agent}")
        return stations

    def _time(self) -> Floats:
        time: Floats = self.batch.placements.service_times(slice(1))[0]
        return time

    def _features(self) -> Floats32:
        """(users, stations, features)."""
        time = self._time().T
        permitted = time < np.inf
        best = np.where(permitted.any(axis=1), time.min(axis=1), 1.0)[:, None]
        serving = self.batch.handovers.serving[0, :, None] == np.arange(time.shape[1])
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

    def _seen(self, blocks: Any, mask: Any, join: Any = dict) -> Any:
        return join(observation=blocks, action_mask=mask) if self._mask_in_observation else blocks

    def _observe(self, infos: dict[str, Any]) -> dict[str, Any]:
        """The observations. If the masks are not in them, it adds those to `infos`."""
        features = self._features()
        masks = features[:, :, 0].astype(np.int8)
        masks[~masks.any(axis=1)] = 1
        seen = {}
        for agent, blocks, mask in zip(self.possible_agents, features, masks, strict=True):
            seen[agent] = self._seen(blocks.flatten(), mask.copy())
            if not self._mask_in_observation:
                infos[agent]["action_mask"] = mask.copy()
        if self.render_mode == "human":
            self.render()
        return seen

    def state(self) -> Floats32:
        """All users' observations, joined, for centralised training."""
        self._require_started()
        return self._features().flatten()

    def render(self) -> Any:
        """The last frame that was played, or before that the first with everyone waiting."""
        if self.render_mode is None:
            return None
        self._require_started()
        picture = self.batch.render(0, self.render_mode, max(self.frame - 1, 0))
        return self._window.show(picture) if self.render_mode == "human" else picture

    def close(self) -> None:
        self._window.close()

    def _require_started(self) -> None:
        if not self.batch.worlds:
            raise ResetNeeded(NOT_STARTED)
