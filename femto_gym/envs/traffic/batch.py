"""Episodes of live traffic. The single environment is a batch of one."""

from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import entry_point
from femto_gym.envs.batch import Observation, Report, check_batch_size
from femto_gym.envs.traces import FILE_AS_LINKS, TraceBatch
from femto_gym.envs.traffic import step
from femto_gym.envs.traffic.features import LOCAL_FEATURES
from femto_gym.envs.traffic.views import VIEWS
from femto_gym.errors import check_name
from femto_gym.traffic.generator import TraceGenerator
from femto_gym.traffic.simulation import FIGURES, figures
from femto_gym.traffic.snapshot import Snapshot, snapshot
from femto_gym.traffic.state import load_trace, spare_queues
from femto_gym.traffic.trace import Trace

_ROWS_AT_ONCE = 64  # so that each kernel finds them in the processor's cache


class TrafficBatch(TraceBatch):
    """A step places one file.

    Attributes:
        episodes: (count,): how many episodes each row has begun.
        weakest: The least power of a candidate, over that of the strongest.
    """

    per_episode = ("trace", "assignment", "latency", "current_file", "snapshot")

    def __init__(
        self,
        generator: TraceGenerator,
        count: int,
        observation: str = "local",
        shaping: bool = False,
    ) -> None:
        check_name("observation", observation, VIEWS)
        self.observation, self.shaping = observation, bool(shaping)
        n_stations = generator.scenario.n_stations
        super().__init__(generator, count, n_stations)
        self.episodes = np.zeros(count, np.int64)
        self.seen = VIEWS[observation](count, n_stations, self.traffic)
        self._outcome = step.Outcome(
            reward=np.zeros(count),
            invalid=np.zeros(count, bool),
            cursor=np.zeros(count, np.int64),
            size=np.zeros(count, np.int64),
            mask=np.ones((count, n_stations), bool),
        )
        self._charged, self._no_action = np.zeros(count), np.full(count, -1)
        window = self.traffic.candidate_db
        # A little lower, so that whole dBm exactly `candidate_db` apart count as within it.
        self.weakest = 0.0 if window is None else 10 ** (-window / 10) * (1 - 1e-12)
        self._bind()

    def _bind(self) -> None:
        """Look the kernels up once, since that takes longer than a step."""
        outcome = self._outcome
        self._play = self.queues, outcome, self.weakest
        self._advance = entry_point(step.advance, *self._play, self._no_action, 0, 0)
        calls: list[tuple[Any, ...]] = [(self.seen.kernel, *self.seen.arguments(outcome.mask))]
        if self.shaping:
            calls.append((step.shape, spare_queues(self.queues), outcome.reward, self._charged))
        self._then = [
            (entry_point(kernel, self.queues, *rest, 0, 0), (self.queues, *rest))
            for kernel, *rest in calls
        ]

    def __getstate__(self) -> dict[str, Any]:
        bound = ("_play", "_advance", "_then")
        return {name: value for name, value in vars(self).items() if name not in bound}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The kernels check nothing, and joblib may hand arrays over as read-only memory maps.
        vars(self).update(_writable(state))
        vars(self.seen).update(_writable(vars(self.seen)))
        self._bind()

    @property
    def state(self) -> step.Outcome:
        return self._outcome

    @property
    def over(self) -> Bools:
        ended: Bools = self._outcome.cursor == self._outcome.size
        return ended

    def _check_size(self, count: int, n_files: int) -> None:
        """An observation keeps a value for each pair of stations."""
        stations = self.n_stations
        check_batch_size(count, (stations + FILE_AS_LINKS) * n_files + stations**2)

    def _grown(self) -> None:
        self._bind()

    def _start(self, row: int, trace: Trace) -> None:
        load_trace(self.queues, row, trace, self.radio)
        self.seen.forget(row)
        self._charged[row] = 0.0
        self.episodes[row] += 1
        self.advance(self._no_action, row, row + 1)

    def advance(self, actions: Ints, first: int, end: int) -> None:
        for start in range(first, end, _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, end)
            self._advance(*self._play, actions, start, stop)
            for kernel, arguments in self._then:
                kernel(*arguments, start, stop)

    def settle(self, rows: Ints) -> list[Report]:
        each = np.array([figures(self.queues, row) for row in rows.tolist()])
        return [(rows, dict(zip(FIGURES, each.T, strict=True)))]

    def blank_report(self) -> dict[str, Any]:
        return dict.fromkeys(FIGURES, np.float64(0))

    def observation_space(self) -> spaces.Space[Any]:
        return self.seen.space()

    @property
    def feature_names(self) -> tuple[str, ...]:
        return LOCAL_FEATURES if self.observation == "local" else ()

    def observe(self) -> Observation:
        return self.seen.observe(self._outcome.mask)

    def view(self) -> dict[str, Any]:
        return {"observation": self.observation}

    def known(self, row: int) -> int:
        return int(min(self._outcome.cursor[row] + 1, self._outcome.size[row]))

    def clock(self, row: int) -> tuple[float, None]:
        return float(self.trace(row).arrival_time[self.known(row) - 1]), None

    def current_file(self, row: int) -> int | None:
        """The file that the next step places; None after the last."""
        return None if self.over[row] else int(self._outcome.cursor[row])

    def assignment(self, row: int) -> Ints:
        """Each file's station, with -1 for those still to come."""
        stations: Ints = self.queues.files[row, : self._outcome.size[row]]["station"].astype(int)
        stations[self._outcome.cursor[row] :] = -1
        return stations

    def latency(self, row: int) -> Floats:
        """Each file's latency in seconds, with NaN for those that have not finished."""
        files = self.queues.files[row, : self._outcome.size[row]]
        return np.where(self.assignment(row) >= 0, files["finish"] - files["arrival"], np.nan)

    def snapshot(self, row: int) -> Snapshot:
        """The files in a row's system."""
        return snapshot(self.queues, row)

    def why_forbidden(self, row: int, action: int) -> str:
        file, trace = self._outcome.cursor[row], self.trace(row)
        reason = (
            f"is more than {self.traffic.candidate_db} dB under the strongest for"
            if trace.permitted[action, file]
            else "may not serve"
        )
        return f"{trace.describe_station(action)} {reason} file {file}"

    def render(self, row: int, mode: str) -> Any:
        from femto_gym.viewer.traffic import describe, draw

        if mode == "ansi":
            return describe(self.trace(row), self.snapshot(row))
        return draw(self.trace(row), self.snapshot(row)).pixels()


def _writable(state: dict[str, Any]) -> dict[str, Any]:
    def copy(value: Any) -> Any:
        if isinstance(value, tuple) and hasattr(value, "_make"):
            return value._make(map(copy, value))
        return np.array(value) if isinstance(value, np.ndarray) else value

    return {name: copy(value) for name, value in state.items()}
