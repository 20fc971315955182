"""Episodes of live traffic. The single environment is a batch of one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Ints, Keys
from femto_gym.compiled.jit import entry_point
from femto_gym.envs.batch import Batch, Observation, Report, check_batch_size
from femto_gym.envs.traffic import step
from femto_gym.envs.traffic.views import VIEWS
from femto_gym.errors import InputError, check_name
from femto_gym.traffic.generator import TraceGenerator
from femto_gym.traffic.simulation import FIGURES, check_kind, figures
from femto_gym.traffic.snapshot import Snapshot, snapshot
from femto_gym.traffic.state import Queues, check_powers, load_trace, new_queues, spare_queues
from femto_gym.traffic.trace import Trace

_ROWS_AT_ONCE = 64  # so that each kernel finds them in the processor's cache
_FILE_AS_LINKS = 4  # A file's record takes as much memory as so many links of a snapshot.


class TrafficBatch(Batch):
    """Draws each row's trace by its key, and plays it on the queues.

    Attributes:
        queues: The state of all networks. It also holds the files to come, which a policy that
            could run in a real network must not read.
        episodes: (count,): how many episodes each row has begun.
    """

    start_option = "trace"
    per_episode = ("trace", "assignment", "latency", "current_file", "snapshot")

    def __init__(
        self,
        generator: TraceGenerator,
        count: int,
        observation: str = "local",
        shaping: bool = False,
    ) -> None:
        check_name("observation", observation, VIEWS)
        self.generator, self.traffic, self.radio = generator, generator.traffic, generator.radio
        self.observation, self.shaping = observation, bool(shaping)
        n_stations, n_files = generator.scenario.n_stations, self.traffic.n_arrivals
        _check_size(count, n_stations, n_files)
        super().__init__(count, n_stations)
        self.thread_safe = generator.thread_safe
        self.queues = new_queues(self.traffic, count, n_stations, n_files)
        self.episodes = np.zeros(count, np.int64)
        self.seen = VIEWS[observation](count, n_stations, self.traffic)
        self._outcome = step.Outcome(
            reward=np.zeros(count),
            invalid=np.zeros(count, bool),
            cursor=np.zeros(count, np.int64),
            size=np.zeros(count, np.int64),
            mask=np.ones((count, n_stations), bool),
        )
        self._sources: list[Trace | int] = [0] * count  # Drawn traces are kept by their keys.
        self._charged, self._no_action = np.zeros(count), np.full(count, -1)
        window = self.traffic.candidate_db
        # A little lower, so that whole dBm exactly `candidate_db` apart count as within it.
        self._weakest = 0.0 if window is None else 10 ** (-window / 10) * (1 - 1e-12)
        self._bind()

    def _bind(self) -> None:
        """Look the kernels up once, since that takes longer than a step."""
        outcome = self._outcome
        self._play = self.queues, outcome, self._weakest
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

    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        last = None  # Neighbours with one key share the draw.
        for row, key in zip(rows.tolist(), keys.tolist(), strict=True):
            if key != last:
                last, trace = key, self.generator.trace(key)
            self._start(row, trace)
            self._sources[row] = key if self.generator.thread_safe else trace

    def begin_with(self, rows: Ints, given: Any) -> None:
        self.begin_traces(rows, [given] * len(rows))

    def begin_traces(self, rows: Ints, traces: Sequence[Trace]) -> None:
        """Start each row on a trace of any length."""
        for row, trace in zip(rows.tolist(), traces, strict=True):
            self._make_room(trace)
            self._start(row, trace)
            self._sources[row] = trace

    def check_options(self, options: dict[str, Any]) -> None:
        super().check_options(options)
        if self.start_option in options:  # Now, since several threads may begin with it.
            self._make_room(options[self.start_option])

    def _make_room(self, trace: Trace) -> None:
        check_kind("the trace", trace, Trace)
        if trace.n_stations != self.n_actions:
            raise InputError(
                f"the trace has {trace.n_stations} stations, but the environment has "
                f"{self.n_actions}; make it with a matching n_stations"
            )
        check_powers(trace.rate is None, self.traffic.interference == "busy")
        if trace.n_files <= self.queues.files.shape[1]:
            return
        _check_size(self.count, trace.n_stations, trace.n_files)
        larger = new_queues(self.traffic, self.count, trace.n_stations, trace.n_files)
        for new, old in zip(larger, self.queues, strict=True):
            new[tuple(map(slice, old.shape))] = old
        self.queues = Queues(*larger)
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

    def observe(self) -> Observation:
        return self.seen.observe(self._outcome.mask)

    def view(self) -> dict[str, Any]:
        return {"observation": self.observation}

    def trace(self, row: int) -> Trace:
        """All files of a row's episode, with those still to come."""
        if not isinstance(source := self._sources[row], Trace):
            self._sources[row] = source = self.generator.trace(source)
        return source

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


def _check_size(count: int, n_stations: int, n_files: int) -> None:
    """An observation keeps a value for each pair of stations."""
    check_batch_size(count, (n_stations + _FILE_AS_LINKS) * n_files + n_stations**2)


def _writable(state: dict[str, Any]) -> dict[str, Any]:
    def copy(value: Any) -> Any:
        if isinstance(value, tuple) and hasattr(value, "_make"):
            return value._make(map(copy, value))
        return np.array(value) if isinstance(value, np.ndarray) else value

    return {name: copy(value) for name, value in state.items()}
