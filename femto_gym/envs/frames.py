"""Episodes that are runs of frames, each placed user by user on the static kernels."""

from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints, Keys
from femto_gym.compiled.jit import compiled
from femto_gym.envs.draws import Feed, Report
from femto_gym.envs.episodes import Episodes, Observation
from femto_gym.envs.handovers import Handovers
from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance
from femto_gym.scenarios.geometric import GeometricScenario
from femto_gym.scenarios.world import Dynamics, World, draw_world

# They follow each station's static features.
MOBILE_FEATURES = ("serving", "plain_slowdown", "trend", "interruption")

MEANS = ("mean_latency", "makespan", "fairness", "offloaded")  # over the frames that have users
TOTALS = ("handovers", "ping_pongs", "uncovered")


class Frames(Feed):
    """Feeds `Episodes` frame by frame.

    Attributes:
        frame: (count,): the frame that each environment is in.
    """

    truncates = True

    def __init__(self, scenario: GeometricScenario, dynamics: Dynamics, episodes: Episodes) -> None:
        super().__init__(episodes)
        self.scenario, self.dynamics = scenario, dynamics
        count, stations, users = episodes.count, scenario.n_stations, scenario.n_users
        self.worlds: dict[int, World] = {}
        self.frame = np.full(count, dynamics.n_frames)
        self.handovers = Handovers(dynamics, count, users)
        self._is_macro = scenario.is_macro
        self._instances = np.full(count, None, object)
        self._plain, self._earlier = np.full((2, count, stations, users), np.inf)
        self._sums = np.zeros((count, len(MEANS) + len(TOTALS) + 1))  # and the frames with users

    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        for row, key in zip(rows.tolist(), keys.tolist(), strict=True):
            self.worlds[row] = draw_world(self.scenario, self.dynamics, key)
        self.frame[rows], self._sums[rows], self._plain[rows] = 0, 0.0, np.inf
        self.handovers.clear(rows)
        self._begin_frame(rows)

    def begin_with(self, rows: Ints, instance: Any) -> None:
        raise InputError("a moving network cannot start from an instance; it needs a scenario")

    def _begin_frame(self, rows: Ints) -> None:
        self._earlier[rows] = self._plain[rows]
        for row in rows.tolist():
            self._plain[row] = self.worlds[row].service_time[self.frame[row]]
        self._instances[rows] = None
        self.episodes.begin(rows, self.handovers.with_interruption(rows, self._plain[rows]))

    @property
    def over(self) -> Bools:
        over: Bools = self.frame == self.dynamics.n_frames
        return over

    def settle(self, rows: Ints) -> list[Report]:
        report = self.episodes.results(rows)
        assignment, served = report["assignment"], self.episodes.board.size[rows]
        active = np.array([self.worlds[row].active[self.frame[row]].sum() for row in rows.tolist()])
        offloaded = ((assignment >= 0) & ~self._is_macro[assignment]).sum(axis=1)
        report |= self.handovers.record(rows, assignment)
        report |= {"frame": self.frame[rows], "served": served, "uncovered": active - served}
        report["offloaded"] = offloaded / np.maximum(served, 1)
        self._sums[rows] += np.array([*(report[name] for name in MEANS + TOTALS), served > 0]).T
        self.frame[rows] += 1
        self._begin_frame(rows)
        ended = rows[self.over[rows]]
        return [(rows, report), *([(ended, self._summary(ended))] if ended.size else [])]

    def _summary(self, rows: Ints) -> dict[str, Any]:
        *sums, frames = self._sums[rows].T
        by_name = dict(zip(MEANS + TOTALS, sums, strict=True))
        means = {f"episode_{name}": by_name[name] / np.maximum(frames, 1) for name in MEANS}
        return means | {f"episode_{name}": by_name[name].astype(np.int64) for name in TOTALS}

    def instance(self, row: int) -> Instance:
        if self._instances[row] is None:
            time = self.episodes.service_times(slice(row, row + 1))[0]
            self._instances[row] = self.worlds[row].instance(self.frame[row], time)
        instance: Instance = self._instances[row]
        return instance

    def served(self, row: int) -> Ints:
        """The network's users that are in the present frame's instance."""
        return np.sort(self.episodes.order[row, : self.episodes.board.size[row]])

    def assignment(self, row: int) -> Ints:
        assignment: Ints = self.episodes.assignment(slice(row, row + 1))[0, self.served(row)]
        return assignment

    def observation_space(self) -> spaces.Space[Any]:
        static: Any = super().observation_space()
        if isinstance(static, spaces.Dict):
            return spaces.Dict({**static.spaces, "serving": static["assignment"]})
        size = static.shape[0] + self.scenario.n_stations * len(MOBILE_FEATURES)
        return spaces.Box(-1.0, 1.0, (size,), np.float32)

    def observe(self) -> Observation:
        episodes, board = self.episodes, self.episodes.board
        if episodes.task.observation == "full":
            static: Any = super().observe()
            return {**static, "serving": self.handovers.serving.copy()}
        return _with_mobile(
            board.features,
            self._plain,
            self._earlier,
            self.handovers.serving,
            episodes.order,
            board.cursor,
            board.size,
            float(self.dynamics.handover_time),
        )

    def render(self, row: int, mode: str) -> Any:
        from femto_gym.viewer.motion import render_frame

        time = self.episodes.service_times(slice(row, row + 1))[0]
        assignment = self.episodes.assignment(slice(row, row + 1))[0]
        serving = self.handovers.serving[row]
        return render_frame(mode, self.worlds[row], self.frame[row], time, assignment, serving)


@compiled
def _with_mobile(
    static: Floats32,
    plain: Floats,
    earlier: Floats,
    serving: Ints,
    order: Ints,
    cursor: Ints,
    size: Ints,
    handover_time: float,
) -> Floats32:
    """Flat observations: each station's static features, then the current user's mobile ones."""
    count, stations, first = static.shape
    out = np.zeros((count, stations, first + len(MOBILE_FEATURES)), np.float32)
    for row in range(len(out)):
        if cursor[row] == size[row]:
            continue
        user, best = order[row, cursor[row]], np.inf
        for station in range(out.shape[1]):
            best = min(best, plain[row, station, user])
            for feature in range(first):
                out[row, station, feature] = static[row, station, feature]
        for station in range(out.shape[1]):
            now, before = plain[row, station, user], earlier[row, station, user]
            out[row, station, first] = serving[row, user] == station
            out[row, station, first + 1] = 1 - best / now
            if now < np.inf and before < np.inf:
                out[row, station, first + 2] = (now - before) / (now + before)
            if serving[row, user] >= 0:
                out[row, station, first + 3] = handover_time / (handover_time + best)
    return out.reshape(count, -1)
