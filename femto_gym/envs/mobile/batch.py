"""Episodes that are runs of frames, each placed user by user."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints, Keys
from femto_gym.compiled.jit import entry_point
from femto_gym.envs.batch import Observation, Report, check_batch_size
from femto_gym.envs.mobile.features import MOBILE_FEATURES, with_mobile
from femto_gym.envs.mobile.handovers import Handovers, with_interruption
from femto_gym.envs.placement.batch import PlacementBatch
from femto_gym.envs.placement.own_model import Details
from femto_gym.envs.placement.quotas import left_out
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance
from femto_gym.scenarios.moving import MovingScenario
from femto_gym.scenarios.world import World, draw_world
from femto_gym.tasks import Task

MEANS = ("mean_latency", "makespan", "fairness", "offloaded")  # over the frames that have users
TOTALS = ("handovers", "ping_pongs", "uncovered")

_compiled: list[Any] = []  # `with_mobile`, once it has been looked up


def within_quotas(world: World, admission: bool) -> World:
    """A world in which the users that the quotas cannot hold in a frame have no coverage.

    Under admission all keep their links, since the policy decides whom to refuse.
    """
    if world.quota is None or admission:
        return world
    blocked = np.array([left_out(time, world.quota) for time in world.service_time])
    return replace(world, service_time=np.where(blocked[:, None], np.inf, world.service_time))


class MobileBatch(PlacementBatch):
    """Places frame after frame. Its arrays run over all the network's users, served or not.

    Attributes:
        frame: (count,): the frame that each environment is in.
        worlds: Each row's whole episode, the future too.
    """

    environment, truncates = "mobile", True
    per_episode: ClassVar[tuple[str, ...]] = (*PlacementBatch.per_episode, "serving", "user_id")
    shown = (*PlacementBatch.shown, "dynamics", "recent_power_dbm")
    scenario: MovingScenario

    def __init__(self, task: Task, count: int) -> None:
        scenario, dynamics = task.scenario, task.dynamics
        stations, users = scenario.n_stations, scenario.n_users
        check_batch_size(count, (dynamics.n_frames + 1) * stations * users)
        super().__init__(task, count)
        self.dynamics = dynamics
        self.worlds: dict[int, World] = {}
        self.frame = np.full(count, dynamics.n_frames)
        self.handovers = Handovers(dynamics, count, users)
        self._is_macro = scenario.is_macro
        self._plain, self._earlier = np.full((2, count, stations, users), np.inf)
        self._attached = np.full((count, dynamics.n_frames + 1, users), -1)  # before each frame
        self._sums = np.zeros((count, len(MEANS) + len(TOTALS) + 2))  # and cost, frames with users

    def _check_quotas(self) -> None:
        """A frame leaves out those whom its quotas cannot hold, so only a leak is refused."""
        if self.task.online:
            super()._check_quotas()

    def _draw(self, scenario: MovingScenario, key: int, forks: Any) -> World:
        world = draw_world(scenario, self.dynamics, key, forks)
        return within_quotas(world, self.placements.objective.admission)

    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        for row, key in zip(rows.tolist(), keys.tolist(), strict=True):
            self._origins[row] = self.scenario, key, ()
            self.worlds[row] = self._draw(*self._origins[row])
        self._begin_worlds(rows)

    def begin_with(self, rows: Ints, given: Any) -> None:
        if not isinstance(given, World):
            raise InputError("a moving network cannot start from an instance; it needs a scenario")
        self.worlds |= dict.fromkeys(rows.tolist(), given)
        self._begin_worlds(rows)

    def _begin_worlds(self, rows: Ints) -> None:
        self.frame[rows], self._sums[rows], self._plain[rows] = 0, 0.0, np.inf
        self.handovers.clear(rows)
        self._begin_frame(rows)

    def _begin_frame(self, rows: Ints) -> None:
        self._earlier[rows] = self._plain[rows]
        for row in rows.tolist():
            self._plain[row] = self.worlds[row].service_time[self.frame[row]]
        self._instances[rows] = None
        self._attached[rows, self.frame[rows]] = self.handovers.serving[rows]
        self._place_frame(rows)

    def _place_frame(self, rows: Ints, rank: Any = None) -> None:
        serving, handover_time = self.handovers.serving[rows], self.dynamics.handover_time
        times = with_interruption(self._plain[rows], serving, handover_time)
        self._place(rows, times, self._details(rows), rank)

    def _details(self, rows: Ints) -> Details:
        """The quotas and the users' data of these rows' worlds."""
        worlds, quota = [self.worlds[row] for row in rows.tolist()], None
        if any(world.quota is not None for world in worlds):
            unlimited = np.full(self.scenario.n_stations, np.inf)
            quota = np.array([unlimited if each.quota is None else each.quota for each in worlds])
        names = [name for name in worlds[0].user_data if all(name in x.user_data for x in worlds)]
        data = {name: np.array([world.user_data[name] for world in worlds]) for name in names}
        return Details(None, quota, data, self.scenario.radio, self._is_macro)

    @property
    def over(self) -> Bools:
        over: Bools = self.frame == self.dynamics.n_frames
        return over

    @property
    def beginning(self) -> Bools:
        untouched: Bools = super().beginning & (self.frame == 0)
        return untouched

    def settle(self, rows: Ints) -> list[Report]:
        report = self.placements.results(rows)
        assignment, covered = report["assignment"], self.placements.state.size[rows]
        served = (assignment >= 0).sum(axis=1)
        active = [np.count_nonzero(self.worlds[r].active[self.frame[r]]) for r in rows.tolist()]
        offloaded = ((assignment >= 0) & ~self._is_macro[assignment]).sum(axis=1)
        report |= self.handovers.record(rows, assignment)
        report |= {"frame": self.frame[rows], "served": served, "uncovered": active - covered}
        report["offloaded"] = offloaded / np.maximum(served, 1)
        figures = (report[name] for name in MEANS + TOTALS)
        self._sums[rows] += np.array([*figures, self.placements.state.cost[rows], covered > 0]).T
        report["user_id"] = users = self._served_first(rows)
        report["assignment"] = assignment[np.arange(len(rows))[:, None], users]
        self.frame[rows] += 1
        self._begin_frame(rows)
        ended = rows[self.over[rows]]
        return [(rows, report), *([(ended, self._summary(ended))] if ended.size else [])]

    def _summary(self, rows: Ints) -> dict[str, Any]:
        *sums, cost, frames = self._sums[rows].T
        by_name, objective = dict(zip(MEANS + TOTALS, sums, strict=True)), self.placements.objective
        means = {name: by_name[name] / np.maximum(frames, 1) for name in MEANS}
        means[objective.column] = objective.value_of(cost / np.maximum(frames, 1)) * (frames > 0)
        totals = {name: by_name[name].astype(np.int64) for name in TOTALS}
        return {f"episode_{name}": values for name, values in (means | totals).items()}

    def blank_report(self) -> dict[str, Any]:
        figures: dict[str, Any] = dict.fromkeys(TOTALS, np.int64(0))
        figures |= dict.fromkeys((*MEANS, self.placements.objective.column), np.float64(0))
        report = super().blank_report() | figures | {"frame": np.int64(-1), "served": np.int64(0)}
        report["user_id"] = report["assignment"]
        return report | {f"episode_{name}": value for name, value in figures.items()}

    def problem(self, row: int) -> World:
        return self.worlds[row]

    def known(self, row: int) -> int:
        return int(self.frame[row]) + 1

    def load(self, row: int, problem: World, later: slice) -> None:
        self.worlds[row] = problem

    def redraw(self, row: int, rng: np.random.Generator) -> None:
        scenario, key, forks = self._origins[row]
        forks = (*forks, (int(self.frame[row]), int(rng.integers(2**63))))
        self._origins[row] = scenario, key, forks
        self.worlds[row] = replace(self._draw(*self._origins[row]), scenario=self.scenario)

    def placeholders(self, problem: World) -> dict[str, Any]:
        return {"scenario": self.scenario}

    def frame_times(self, row: int, frame: int) -> Floats:
        """(stations, users): the times of the present or an earlier frame, with its handovers."""
        plain, serving = self.worlds[row].service_time[frame], self._attached[row, frame]
        return with_interruption(plain, serving, self.dynamics.handover_time)

    def frame_assignment(self, row: int, frame: int) -> Ints:
        """(users,): the stations of the present or an earlier frame; -1 for users without one."""
        present = frame == self.frame[row]
        stations: Ints = (
            self.placements.assignment(slice(row, row + 1))[0]
            if present
            else self._attached[row, frame + 1].copy()
        )
        return stations

    def user_id(self, row: int) -> Ints:
        """The network's number for each user of `instance`."""
        return self.placements.present(row)

    def serving(self, row: int) -> Ints:
        """The station that each user of `instance` had in the last frame, or -1."""
        serving: Ints = self.handovers.serving[row, self.user_id(row)]
        return serving

    def recent_power_dbm(self, frames: int, row: int = 0) -> Floats:
        """(frames, stations, users of `instance`): up to that many, the present one last."""
        end = self.frame[row] + 1
        return self.worlds[row].rx_power_dbm[max(end - frames, 0) : end, :, self.user_id(row)]

    def _make_instance(self, row: int) -> Instance:
        return self.worlds[row].instance(self.frame[row], self.frame_times(row, self.frame[row]))

    def _radio(self, row: int) -> tuple[Any, ...]:
        world, frame = self.worlds[row], self.frame[row]
        everywhere = world.user_xy.reshape(-1, 2)
        return world.rx_power_dbm[frame], world.station_xy, world.user_xy[frame], everywhere

    def _served_first(self, rows: Any) -> Ints:
        """(rows, users): the users of each frame's instance in its order, and then the others."""
        users: Ints = (self._plain[rows].min(axis=1) == np.inf).argsort(axis=1, kind="stable")
        return users

    def observation_space(self) -> spaces.Space[Any]:
        if self._full is None:
            return super().observation_space()
        static: Any = super().observation_space()
        ids = spaces.Box(0, self.n_users - 1, (self.n_users,), np.int64)
        return spaces.Dict({**static.spaces, "serving": static["assignment"], "user_id": ids})

    @property
    def _usual_names(self) -> tuple[str, ...]:
        return super()._usual_names + MOBILE_FEATURES

    def observe(self) -> Observation:
        if self._full is None:
            return super().observe()
        seen = self._full.observe() | {"serving": self.handovers.serving}
        return self._renumbered(seen, self._full.user_axes | {"serving": 1})

    def _usual_blocks(self) -> Floats32:
        placements, serving = self.placements, self.handovers.serving
        state, handover_time = placements.state, float(self.dynamics.handover_time)
        times, order = (self._plain, self._earlier), placements.order
        arguments = state.features, *times, serving, order, state.cursor, state.size, handover_time
        # Its arguments always have the same types, and looking it up takes longer than a call.
        if not _compiled:
            _compiled.append(entry_point(with_mobile, *arguments))
        features: Floats32 = _compiled[0](*arguments)
        return features

    def _renumbered(self, seen: dict[str, Any], axes: dict[str, int]) -> dict[str, Any]:
        users = self._served_first(slice(None))
        for name, axis in axes.items():
            if name in seen:
                others = [other for other in range(1, seen[name].ndim) if other != axis]
                seen[name] = np.take_along_axis(seen[name], np.expand_dims(users, others), axis)
        place = (users == seen["user"][:, None]).argmax(axis=1)
        user = np.where(self.placements.ended, self.scenario.n_users, place)
        return seen | {"user": user, "user_id": users}

    def render(self, row: int, mode: str, frame: int | None = None) -> Any:
        """The present frame, or an earlier one."""
        from femto_gym.viewer.motion import render_frame

        frame = int(self.frame[row]) if frame is None else frame
        time, assignment = self.frame_times(row, frame), self.frame_assignment(row, frame)
        waiting = self.placements.waiting(slice(row, row + 1))[0] & (frame == self.frame[row])
        serving, refused = self._attached[row, frame], (assignment < 0) & ~waiting
        return render_frame(mode, self.worlds[row], frame, time, assignment, serving, refused)
