"""Many instances whose users are being placed, on the kernels."""

from collections.abc import Callable
from functools import cache
from typing import Any, Self

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import entry_point, specialised
from femto_gym.envs.batch import check_batch_size
from femto_gym.envs.placement import lookahead, step
from femto_gym.envs.placement.local import LOCAL_FEATURES
from femto_gym.envs.placement.own_model import Details, Outline
from femto_gym.envs.placement.quotas import (
    check_placeable,
    may_strand,
    narrow,
    next_users,
    open_stations,
)
from femto_gym.envs.placement.rivals import count_rivals
from femto_gym.errors import InputError
from femto_gym.objectives import as_objective
from femto_gym.objectives.base import Kernels, Planner
from femto_gym.objectives.latency import Latency
from femto_gym.problem.assignments import jain_index
from femto_gym.problem.instance import Instance
from femto_gym.problem.state import EXPECTED, Plan, State, new_plan, new_state
from femto_gym.tasks.keywords import Placing

Rows = Ints | slice

# The names in each station's block of the flat observations.
FEATURES = {"lookahead": lookahead.LOOKAHEAD_FEATURES, "local": LOCAL_FEATURES}

_LEAST_SPARSE_STATIONS = 24  # With fewer, so few links are masked that a dense plan is quicker.


@cache
def _step_kernels(kernels: Kernels | None, planner: Planner | None, observation: str) -> Any:
    """The step with an objective's parts, and without those that the task does not use."""
    parts: dict[str, Any] = {} if kernels is None else kernels._asdict()
    if observation not in FEATURES:
        parts |= {"write_local": step.nothing, "squash": step.nothing}
    if planner is None:
        return specialised(step, **parts, look_ahead=step.no_plan)
    if observation == "lookahead":
        relief = {"relieved_load": planner.relieved_load or lookahead.relieved_load}
        parts["write_lookahead"] = specialised(lookahead, **relief).write_lookahead
    return specialised(step, **parts, start_plan=planner.start, update_plan=planner.update)


class Placements:
    """`count` instances of at most `n_users` users on `n_stations` stations.

    Attributes:
        state: The partial assignments, with the features and the last rewards.
        order: (count, users): which user of the instance stands at each position.
        scale: (count,): a rough size of each instance's final cost.
        quota: (count, stations), with inf for no limit. Any instance may bring one.
        n_actions: The stations and, under admission, a last action that refuses the user.
        own_features: The names of those that `outline` and a utility add to each block.
    """

    def __init__(
        self, settings: Placing, count: int, n_stations: int, n_users: int, outline: Outline
    ) -> None:
        check_batch_size(count, n_stations * n_users)
        self.settings, self.outline, self.count = settings, outline, count
        self.n_stations, self.n_users = n_stations, n_users
        self.objective = as_objective(settings.objective)
        self.n_actions = n_stations + int(self.objective.admission)
        self.own_features = outline.feature_names(self.objective, settings.observation)
        self._slowdown = settings.masked_slowdown
        self._shaping = bool(settings.shaping)
        self._planned = settings.observation == "lookahead" or self._shaping
        features = len(FEATURES.get(settings.observation, ()))
        self.state = new_state(count, n_stations, n_users, features, self.n_actions)
        masked = self._slowdown is not None and n_stations >= _LEAST_SPARSE_STATIONS
        sparse = masked and self._planner is not None and self._planner.sparse
        self._plan = new_plan(count, n_stations, n_users if self._planned else 0, sparse)
        self.order = np.zeros((count, n_users), np.int64)
        self.scale = np.ones(count)
        self._packet_bits = np.ones((count, n_users))
        self.user_data: dict[str, Any] = {}  # by name, (count, users) in the order of placement
        self.quota = np.full((count, n_stations), np.inf)
        self.is_macro = np.zeros((count, self.n_actions), bool)
        self.gains = np.zeros((count, self.n_actions, 0), np.float32)  # raw, under a utility
        with_rivals = self.own_features and settings.observation == "lookahead"
        self.rivals = np.zeros(
            (count, n_users if with_rivals else 0, 3, self.n_actions), np.float32
        )
        self._tight = np.zeros(count, bool)  # whether waiting users need seats
        self._seats = np.full((count, n_users), -1)
        self._kernel_suffices = self.objective.kernels is not None  # until a quota comes
        self._allocate()
        self._bind()

    def _allocate(self) -> None:
        """Make a subclass's own arrays."""

    @property
    def _planner(self) -> Planner | None:
        return (self.objective.planner or Latency.planner) if self._planned else None

    def _bind(self) -> None:
        kernels = _step_kernels(self.objective.kernels, self._planner, self.settings.observation)
        self._rows, self._looking = np.arange(self.count), np.full(self.count, step.LOOK)
        fixed = (self.state, self._plan, self._shaping)
        self._advance = entry_point(kernels.advance, *fixed, self._rows, self._looking)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_advance": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # The kernels check nothing, and joblib may hand arrays over as read-only memory maps.
        self.state, self._plan = _copied(self.state), _copied(self._plan)
        self._bind()

    def begin(
        self,
        rows: Ints,
        times: Floats,
        details: Details,
        instance: Callable[[int], Instance] | None = None,
        rank: Any = None,
    ) -> None:
        """Start on `times` (rows, stations, users). A user with no link is left out.

        Args:
            instance: Gives a row's users that are not, for an objective that is a function.
            rank: (rows, users): if given, users come by this and not by `user_order`.
        """
        rows, times = np.array(rows, np.int64), np.require(times, np.float64, ["C", "A", "W"])
        best, reachable = np.full((len(rows), self.n_users), np.inf), np.empty_like(rows)
        step.survey(times, best, reachable)
        self._take_quota(rows, times, details.quota)
        times, present = self.masked(times, rows), best < np.inf
        best[~present] = 0.0
        if rank is None:
            rank = -best if self.settings.user_order == "longest-first" else ~present
        self.order[rows] = order = rank.argsort(axis=1, kind="stable")
        self.state.size[rows] = size = present.sum(axis=1)
        if self._planned:
            middle = np.sort(best, axis=1)[np.arange(len(rows)), -1 - size // 2]
            self._plan.unit[rows] = np.where(size > 0, middle, 1.0)
        self.scale[rows] = np.where(size > 0, self.objective.scale(best, size, reachable), 1.0)
        self._take_users(rows, details)
        state = self.state
        step.load_times(state.time, rows, times, order)
        state.cursor[rows] = state.cost[rows] = state.load[rows] = state.history[rows] = 0
        if self.rivals.size:
            count_rivals(state.time, rows, state.size, self.rivals)
        self._prepare(rows, details, instance)
        state.reward_unit[rows] = (
            1 / self.scale[rows] if self.settings.scale_reward else self.objective.reward_per_cost
        )
        if self._kernel_suffices:
            self._advance(state, self._plan, self._shaping, rows, self._looking)
        else:
            self._step(rows, self._looking)

    def _take_quota(self, rows: Ints, times: Floats, quota: Floats | None) -> None:
        if quota is None and self._kernel_suffices:
            return
        self.quota[rows], self._tight[rows] = np.inf if quota is None else quota, False
        self._kernel_suffices = False
        if quota is not None and not self.objective.admission:
            check_placeable(times, self.quota[rows], online=False)
            self._tight[rows], self._seats[rows] = may_strand(times, self.quota[rows]), -1

    def _take_users(self, rows: Ints, details: Details) -> None:
        if not self.own_features:
            self._packet_bits[rows] = 1.0 if details.packet_bits is None else details.packet_bits
            return
        self.is_macro[rows, : self.n_stations] = details.is_macro
        self._packet_bits[rows], given, kept = details.bits, details.user_data or {}, {}
        for name in sorted(set(self.outline.data_names) - given.keys()):
            raise InputError(f"the instance lacks user_data[{name!r}], which the scenario has")
        for name, values in given.items():  # A name goes as soon as one row lacks it.
            before = self.user_data.get(name, np.zeros(self.order.shape, bool))
            kept[name] = before.astype(np.result_type(before, values), copy=False)
            by_user = np.broadcast_to(values, (len(rows), self.n_users))
            kept[name][rows] = np.take_along_axis(by_user, self.order[rows], axis=1)
        self.user_data = kept

    def masked(self, times: Floats, rows: Ints | int) -> Floats:
        """These rows' times (..., stations, users) without the links that `max_slowdown` masks."""
        if self._slowdown is None:
            return times
        kept = times <= times.min(axis=-2, keepdims=True) * self._slowdown
        if not self._kernel_suffices:  # A quota may leave a user only its slowest link.
            kept |= np.isfinite(self.quota[rows]).any(axis=-1)[..., None, None]
        return np.where(kept, times, np.inf)

    def load_users(self, row: int, instance: Instance, later: slice) -> None:
        """Take other users in place of some that wait. They must come in the order of arrival."""
        time = self.masked(instance.service_time[:, later], row)
        self.state.time[row, later, : instance.n_stations] = time.T
        if instance.packet_bits is not None:
            self._packet_bits[row, later] = instance.packet_bits[later]
        for name, values in self.user_data.items():
            values[row, later] = (instance.user_data or {})[name][later]

    def _prepare(
        self, rows: Ints, details: Details, instance: Callable[[int], Instance] | None
    ) -> None:
        """What a subclass does before the kernel begins."""

    def advance(self, actions: Ints, first: int = 0, end: int | None = None) -> None:
        """Place one user in each running row. The caller has checked the actions' range."""
        state = self.state
        rows = self._rows if first == 0 and end == self.count else self._rows[first:end]
        if self._kernel_suffices:
            actions = np.ascontiguousarray(actions, np.int64)
            self._advance(state, self._plan, self._shaping, rows, actions)
            return
        running, actions = rows[~self.ended[rows]], np.array(actions, np.int64)
        wrong = running[~state.mask[running, actions[running]]]
        if wrong.size:
            time = np.where(state.mask[wrong, : self.n_stations], self.current_times(wrong), np.inf)
            fallback = np.where(time.min(axis=1) < np.inf, time.argmin(axis=1), self.n_actions - 1)
            actions[wrong] = fallback
        state.reward[rows], state.invalid[rows] = 0.0, False
        self._step(running, actions)
        state.invalid[wrong] = True

    def _step(self, rows: Ints, actions: Ints) -> None:
        """Take permitted actions, with all that the kernel knows nothing of: quotas and values."""
        state = self.state
        on, position, held, mask = next_users(state, rows, actions, self.quota)
        if (tight := self._tight[on]).any():
            waiting = on[tight], position[tight], self.quota[on[tight]] - held[tight]
            mask[tight] &= open_stations(state.time, self._seats, *waiting)
        self._look(on, actions[on], position, held, mask)
        self._advance(state, self._plan, self._shaping, rows, actions)
        narrow(state, on, mask)

    def _look(self, rows: Ints, actions: Ints, position: Ints, held: Floats, mask: Bools) -> None:
        """What a subclass does for the user at `position`, before `actions` have changed anything.

        Args:
            held, mask: Each station's users after the actions, and what that user may then do.
        """

    def current_times(self, rows: Rows) -> Floats:
        """(rows, stations): the service times of the user to be placed, or of the last one."""
        position = np.minimum(self.state.cursor[rows], self.n_users - 1)
        time: Floats = self.state.time[self._rows[rows], position]
        return time

    def bits(self, users: Ints) -> Floats:
        """The packet sizes of some users, each given as its row × `n_users` + its position."""
        return self._packet_bits.take(users - users % self.n_users + self.order.take(users))

    def fork(self, rows: Ints) -> Self:
        """Copies of these rows, to play on without touching the originals."""
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            if isinstance(value, State | Plan):
                value = _copied(value, rows)
            vars(twin)[name] = value[rows] if isinstance(value, np.ndarray) else value
        vars(twin).update(count=len(rows), _rows=np.arange(len(rows)))
        vars(twin)["user_data"] = {name: each[rows] for name, each in self.user_data.items()}
        return twin

    @property
    def ended(self) -> Bools:
        """(count,): which rows have no user left to place."""
        ended: Bools = self.state.cursor == self.state.size
        return ended

    @property
    def value(self) -> Floats:
        """(count,): the objective so far."""
        value: Floats = self.objective.value_of(self.state.cost)
        return value

    def planned_makespan(self) -> Floats:
        """(count,): the makespan if the waiting users followed the lookahead's plan."""
        planned = self._plan.station[:, EXPECTED].max(axis=1) * self._plan.unit
        makespan: Floats = np.where(self.ended, self.state.load.max(axis=1), planned)
        return makespan

    def current_users(self) -> Ints:
        """(count,): the index of the user to be placed; `n_users` after the last."""
        position = np.minimum(self.state.cursor, self.n_users - 1)
        return np.where(self.ended, self.n_users, self.order[np.arange(self.count), position])

    def present(self, row: int) -> Ints:
        """The users that have a link."""
        return np.sort(self.order[row, : self.state.size[row]])

    def assignment(self, rows: Rows) -> Ints:
        """(rows, users): stations in the instance's user order, -1 for users not placed."""
        listed = self._rows[rows]
        stations = np.empty((len(listed), self.n_users), np.int64)
        step.by_user(self.order, self.state.chosen, self.state.cursor, listed, stations)
        return stations

    def waiting(self, rows: Rows) -> Bools:
        """(rows, users): which users are still to be placed, in the instance's order."""
        position = self.order[rows].argsort(axis=1)
        state = self.state
        return (position >= state.cursor[rows, None]) & (position < state.size[rows, None])

    def service_times(self, rows: Rows) -> Floats:
        """(rows, stations, users): the times that the rows began with; inf where masked."""
        by_position = self.state.time[rows]
        times = np.empty_like(by_position)
        times[np.arange(len(times))[:, None], self.order[rows]] = by_position
        return times.transpose(0, 2, 1)

    def results(self, rows: Ints) -> dict[str, Any]:
        """The figures of ended rows, an array per key. With no user, they are 0."""
        state = self.state
        size, own_time = state.size[rows], state.own_time[rows]
        time = np.where(np.arange(self.n_users) < size[:, None], own_time, np.inf)
        capacity = self._packet_bits[rows[:, None], self.order[rows]] / time
        results = {
            "makespan": state.load[rows].max(axis=1),
            "fairness": jain_index(capacity, np.count_nonzero(capacity, axis=1)),
            "assignment": self.assignment(rows),
            self.objective.column: np.where(size > 0, self.objective.value_of(state.cost[rows]), 0),
        }
        if "mean_latency" not in results:
            results["mean_latency"] = np.empty(len(rows))
            step.mean_latency(state.chosen[rows], own_time, size, results["mean_latency"])
        return results


def _copied(arrays: Any, rows: Ints | None = None) -> Any:
    return type(arrays)(*(np.array(each) if rows is None else each[rows] for each in arrays))
