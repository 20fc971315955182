"""A batch of episodes on the kernels. The single environment is a batch of one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.compiled.jit import entry_point
from femto_gym.envs.kernels import step
from femto_gym.envs.kernels.features import LOCAL_FEATURES, LOOKAHEAD_FEATURES
from femto_gym.envs.kernels.state import EXPECTED, Board, Plan, Rules, new_board, new_plan
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.problem.schedule import OBJECTIVES, jain_index

Observation = Floats32 | dict[str, Any]
Rows = Ints | slice

FEATURES = {"lookahead": LOOKAHEAD_FEATURES, "local": LOCAL_FEATURES}

# `full` clips times to this many seconds, the most that float32 holds.
_LONGEST_SHOWN = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Task:
    """The keywords that all environments share. `AssociationEnv` describes them."""

    objective: str = "latency"
    observation: str = "lookahead"
    user_order: str = "longest-first"
    invalid_action: str = "fallback"
    shaping: bool = False
    scale_reward: bool = False

    def __post_init__(self) -> None:
        check_name("objective", self.objective, OBJECTIVES)
        check_name("observation", self.observation, (*FEATURES, "full"))
        check_name("user_order", self.user_order, ("longest-first", "arrival"))
        check_name("invalid_action", self.invalid_action, ("fallback", "raise"))
        if self.online and (self.shaping or self.scale_reward):
            raise InputError(
                "shaping and scale_reward use every user of the instance, so they would leak later "
                "users into the online problem (observation 'local' with user_order 'arrival')"
            )

    @property
    def online(self) -> bool:
        """Whether nothing of a later user may show."""
        return self.observation == "local" and self.user_order == "arrival"


class Episodes:
    """`count` episodes of at most `n_users` users on `n_stations` stations.

    Attributes:
        order: (count, users): which user of the instance stands at each position.
        scale: (count,): a rough size of each episode's objective, in seconds.
    """

    def __init__(self, task: Task, count: int, n_stations: int, n_users: int) -> None:
        check_count("num_envs", count)
        self.task, self.count, self.n_stations, self.n_users = task, count, n_stations, n_users
        lookahead, shaping = task.observation == "lookahead", bool(task.shaping)
        self._rules = Rules(task.objective == "makespan", lookahead, lookahead or shaping, shaping)
        features = len(LOOKAHEAD_FEATURES if lookahead else LOCAL_FEATURES)
        self.board = new_board(count, n_stations, n_users, features)
        self._plan = new_plan(count, n_stations, n_users if self._rules.prices else 0)
        self.order = np.zeros((count, n_users), np.int64)
        self.scale = np.ones(count)
        self._packet_bits = np.ones((count, n_users))
        self._bind()

    def _bind(self) -> None:
        state, ints = (self._rules, self.board, self._plan), np.zeros(1, np.int64)
        self._begin = entry_point(step.begin, *state, ints, self.board.time, self.order)
        self._advance = entry_point(step.advance, *state, 0, 0, ints)
        self._mean_latency = entry_point(step.mean_latency, self.board, ints, self.scale)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not callable(value)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # The kernels check nothing, and joblib may hand arrays over as read-only memory maps.
        self.board, self._plan = Board(*_copies(self.board)), Plan(*_copies(self._plan))
        self._bind()

    def begin(self, rows: Ints, times: Floats, packet_bits: Floats | None = None) -> None:
        """Start episodes on `times` (rows, stations, users). A user with no link is left out."""
        rows, times = np.array(rows, np.int64), np.require(times, np.float64, ["C", "A", "W"])
        best, reachable = np.empty((len(rows), self.n_users)), np.empty(len(rows), np.int64)
        step.survey(times, best, reachable)
        present = best < np.inf
        best[~present] = 0.0
        rank = -best if self.task.user_order == "longest-first" else ~present
        self.order[rows] = order = rank.argsort(axis=1, kind="stable")
        self.board.size[rows] = size = present.sum(axis=1)
        total = np.where(size > 0, best.sum(axis=1), 1.0)
        if self._rules.prices:
            middle = np.sort(best, axis=1)[np.arange(len(rows)), -1 - size // 2]
            self._plan.unit[rows] = np.where(size > 0, middle, 1.0)
        if self._rules.makespan:
            self.scale[rows] = np.maximum(total / reachable, best.max(axis=1))
        else:
            self.scale[rows] = total / np.clip(size, 1, 2 * reachable)
        self.board.reward_unit[rows] = 1 / self.scale[rows] if self.task.scale_reward else 1e3
        self._packet_bits[rows] = 1.0 if packet_bits is None else packet_bits
        self._begin(self._rules, self.board, self._plan, rows, times, order)

    def advance(self, actions: Ints, first: int = 0, end: int | None = None) -> None:
        """Place one user in each running episode. The caller has checked the actions' range."""
        end = self.count if end is None else end
        actions = np.ascontiguousarray(actions, np.int64)
        self._advance(self._rules, self.board, self._plan, first, end, actions)

    def fork(self, rows: Ints) -> "Episodes":
        """Copies of these episodes, to play on without touching the originals."""
        twin = object.__new__(Episodes)
        vars(twin).update(vars(self))
        twin.count = len(rows)
        twin.board = Board(*_copies(self.board, rows))
        twin._plan = Plan(*_copies(self._plan, rows))
        twin.order, twin.scale = self.order[rows], self.scale[rows]
        twin._packet_bits = self._packet_bits[rows]
        return twin

    @property
    def ended(self) -> Bools:
        """(count,): which episodes have no user left to place."""
        ended: Bools = self.board.cursor == self.board.size
        return ended

    def planned_makespan(self) -> Floats:
        """(count,): the makespan if the waiting users followed the lookahead's plan."""
        planned = self._plan.station[:, EXPECTED].max(axis=1) * self._plan.unit
        return np.where(self.ended, self.board.value, planned)

    def current_user(self, row: int) -> int:
        """The instance's index of the user to be placed; `n_users` after the last."""
        position = self.board.cursor[row]
        return int(self.order[row, position]) if position < self.board.size[row] else self.n_users

    def assignment(self, rows: Rows) -> Ints:
        """(rows, users): stations in the instance's user order, -1 for users not placed."""
        placed = np.arange(self.n_users) < self.board.cursor[rows, None]
        stations: Ints = self._by_user(rows, np.where(placed, self.board.chosen[rows], -1))
        return stations

    def service_times(self, rows: Rows) -> Floats:
        """(rows, stations, users): the times that the episodes began with."""
        times: Floats = self._by_user(rows, self.board.time[rows]).transpose(0, 2, 1)
        return times

    def _by_user(self, rows: Rows, by_position: Any) -> Any:
        by_user = np.empty_like(by_position)
        by_user[np.arange(len(by_user))[:, None], self.order[rows]] = by_position
        return by_user

    def results(self, rows: Ints) -> dict[str, Any]:
        """The last `info` of ended episodes, an array per key. With no user, the figures are 0."""
        board = self.board
        size = board.size[rows]
        placed = np.arange(self.n_users) < size[:, None]
        time = np.where(placed, board.own_time[rows], np.inf)
        fairness = jain_index(self._packet_bits[rows[:, None], self.order[rows]] / time, size)
        latency = np.empty(len(rows))
        if self._rules.makespan:
            self._mean_latency(board, np.array(rows, np.int64), latency)
        else:
            latency = board.value[rows]
        return {
            "makespan": board.load[rows].max(axis=1),
            "mean_latency": latency,
            "fairness": fairness,
            "assignment": self.assignment(rows),
        }

    def observation_space(self) -> spaces.Space[Any]:
        """The space of one episode's observation."""
        stations, users = self.n_stations, self.n_users
        if self.task.observation != "full":
            return spaces.Box(-1.0, 1.0, (self.board.features[0].size,), np.float32)
        return spaces.Dict(
            service_time=spaces.Box(0.0, _LONGEST_SHOWN, (stations, users), np.float32),
            assignment=spaces.Box(-1, stations - 1, (users,), np.int64),
            user=spaces.Discrete(users + 1),
        )

    def observe(self) -> Observation:
        """A new array, or dictionary of arrays, with a leading axis over the episodes."""
        board = self.board
        if self.task.observation != "full":
            return board.features.reshape(self.count, -1).copy()
        time = self.service_times(slice(None))
        shown = np.where(time < np.inf, np.minimum(time, _LONGEST_SHOWN), 0.0)
        user = self.order[np.arange(self.count), np.minimum(board.cursor, self.n_users - 1)]
        return {
            "service_time": shown.astype(np.float32, order="C"),
            "assignment": self.assignment(slice(None)),
            "user": np.where(self.ended, self.n_users, user),
        }


def _copies(arrays: tuple[Any, ...], rows: Ints | None = None) -> list[Any]:
    return [np.array(array) if rows is None else array[rows] for array in arrays]
