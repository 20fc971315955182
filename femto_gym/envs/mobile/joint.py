"""The moving network with a step for each frame, in which every user chooses for itself."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.envs.actions import Choices
from femto_gym.envs.batch import Report
from femto_gym.envs.mobile.batch import MobileBatch
from femto_gym.envs.placement.own_features import data_features, squashed
from femto_gym.envs.placement.own_model import data_feature_names
from femto_gym.envs.single import SingleEnv
from femto_gym.errors import InputError
from femto_gym.problem.instance import shared_rates
from femto_gym.problem.state import USERS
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
        choices, users = self.placements.n_actions, self.n_users
        self.actions, self.n_actions = Choices(choices, users, "user"), choices * users
        self._goal: Any = self.placements.objective
        mask, zero = np.ones((1, self.n_actions), bool), np.zeros(1, np.int64)
        self._frame = _Frame(mask, np.zeros(1), np.zeros(1, bool), zero, zero)
        self._load, self._held = np.zeros((2, self.scenario.n_stations))
        self.step_report["agent_rewards"] = np.zeros((1, users))
        self.step_report["latency"] = np.zeros((1, users))

    def _check_quotas(self) -> None:
        """All users come at once, so no mask could leak a later one."""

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
        idle: Bools = np.isinf(self._times().min(axis=1))
        return idle

    def _begin_frame(self, rows: Ints) -> None:
        self._load = self.placements.state.load[0] * (self.frame[0] > 0)
        self._held = self.placements.state.history[0, USERS] * (self.frame[0] > 0)
        super()._begin_frame(rows)
        permitted = np.ones((self.n_users, self.actions.n), bool)
        permitted[:, : len(self._load)] = self._links() | self.idle_agents(0)[:, None]
        self._frame.mask[0] = permitted.ravel()

    def _links(self) -> Bools:
        """(users, stations): the links that a user may ask for."""
        links: Bools = np.isfinite(self._times()) & (self.placements.quota[0] > 0)
        return links

    def advance(self, actions: Ints, first: int, end: int) -> None:
        served, placements, wishes = self.user_id(0), self.placements, actions[0]
        permitted = self._frame.mask[0].reshape(self.n_users, -1)[np.arange(self.n_users), wishes]
        self._frame.reward[0], self._frame.invalid[0] = 0.0, not permitted[served].all()
        if self.worlds[0].quota is not None:
            self._place_frame(np.zeros(1, np.int64), self._turns(wishes, permitted)[None])
        for user in placements.order[0, : len(served)]:
            placements.advance(wishes[user, None])
            self._frame.reward[0] += placements.state.reward[0]
        latency, own = self.step_report["latency"][0], self.step_report["agent_rewards"][0]
        latency[:] = own[:] = 0.0
        if not served.size:
            return
        instance, stations, goal = self.instance(0), self.assignment(0), self._goal
        plan = schedule(instance, stations, admission=goal.admission)
        latency[served] = np.nan_to_num(plan.latency)
        if goal.is_utility:
            own[served] = goal.utilities(instance.rates(stations, goal.share), instance.user_data)
        else:
            own[:] = 0.0 - 1e3 * latency

    def _turns(self, wishes: Ints, permitted: Bools) -> Ints:
        """(users,): who is placed when, under quotas.

        A station takes those who ask for it by their times there, and then by their received
        powers. They come first. Any other user then falls back to its fastest station with room.
        """
        users, quota = np.arange(self.n_users), self.placements.quota[0]
        station, idle = np.minimum(wishes, len(quota) - 1), self.idle_agents(0)
        power = self.worlds[0].rx_power_dbm[self.frame[0], station, users]
        queue = np.lexsort((-power, self._times()[users, station]))
        asking = (wishes[:, None] == np.arange(len(quota))) & (permitted & ~idle)[:, None]
        place = asking[queue].cumsum(axis=0)[users, station[queue]]
        fails = ~permitted[queue] | (place > quota[station[queue]])
        turns: Ints = queue[np.lexsort((fails, idle[queue]))].argsort()
        return turns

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
        low = -1.0 if self._own_names else 0.0
        return spaces.Box(low, 1.0, (self.n_users * len(self.feature_names),), np.float32)

    @property
    def _own_names(self) -> tuple[str, ...]:
        """What a quota, user data or a utility adds for each station."""
        if not self.placements.own_features:
            return ()
        gain = ("gain",) if self._goal.is_utility else ()
        return (
            "held",
            "places_left",
            *gain,
            *data_feature_names(self.placements.outline.data_names),
        )

    @property
    def feature_names(self) -> tuple[str, ...]:
        stations = range(self.scenario.n_stations)
        groups = (USER_FEATURES, self._own_names)
        return tuple(f"station_{m}_{name}" for names in groups for m in stations for name in names)

    def observe(self) -> Floats32:
        time, load = self._times(), self._load
        best = np.where(self.idle_agents(0), 1.0, time.min(axis=1))[:, None]
        serving = self.handovers.serving[0, :, None] == np.arange(time.shape[1])
        features = (
            self._links(),
            best / time,
            1e-3 / (1e-3 + time),
            serving,
            load / (load + 5e-3),
            load / (load.max() or 1.0),
        )
        blocks = [np.stack(np.broadcast_arrays(*features), axis=-1).astype(np.float32)]
        if self._own_names:
            blocks.append(self._own_blocks(self._held - serving))
        return np.hstack([each.reshape(self.n_users, -1) for each in blocks]).reshape(1, -1)

    def _own_blocks(self, others: Floats) -> Floats32:
        """(users, stations, features), if the `others` (users, stations) stayed where they were."""
        users, goal = self.user_id(0), self._goal
        blocks = np.zeros((*others.shape, len(self._own_names)), np.float32)
        if not users.size:
            return blocks
        instance, others = self.instance(0), others[users]
        names, given = self.placements.outline.data_names, instance.user_data or {}
        data, links = {name: given[name] for name in names}, instance.rate_bps.T
        columns, counts = [others / 4, (self.placements.quota[0] - others) / 4], others + 1
        if goal.is_utility:
            real = np.where(links > 0, links, links.max(axis=1, keepdims=True))
            rates = shared_rates(real, counts.astype(np.int64), instance.backhaul_bps, goal.share)
            gain = goal.utilities(rates, {name: each[:, None] for name, each in given.items()})
            gain = (gain - (goal.of_refusal(instance)[:, None] if goal.admission else 0)) * (
                links > 0
            )
            columns.append(gain / (abs(gain).max(axis=1).mean() or 1.0))
        usual = {name: np.full(len(users), abs(each * 1.0).mean()) for name, each in data.items()}
        with np.errstate(all="ignore"):
            blocks[users] = squashed(
                columns + data_features(data, usual, links / counts), others.shape
            )
        return blocks

    def why_forbidden(self, row: int, action: int) -> str:
        user, station = divmod(action, self.actions.n)
        return f"station {station} is forbidden to user_{user}"

    def render(self, row: int, mode: str, frame: int | None = None) -> Any:
        """The last frame that was played, or before that the first with everyone waiting."""
        return super().render(row, mode, max(self.frame_number(row) - 1, 0))


class JointEnv(SingleEnv, batch=JointBatch):
    """What `femto_gym.parallel_env` stands on. An action has a station for every user."""

    metadata = SingleEnv.metadata | {"render_fps": 3}
