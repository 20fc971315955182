"""Episodes of live traffic. The single environment is a batch of one."""

from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import entry_point
from femto_gym.envs.actions import Choice
from femto_gym.envs.batch import Observation, Report, check_batch_size
from femto_gym.envs.traces import FILE_AS_LINKS, TraceBatch
from femto_gym.envs.traffic import step
from femto_gym.envs.traffic.file_rewards import FileRewards
from femto_gym.envs.traffic.reports import take_as_true
from femto_gym.envs.traffic.sensors import TrafficSensors
from femto_gym.envs.traffic.views import VIEWS
from femto_gym.tasks import Task
from femto_gym.traffic.costs import FileCost
from femto_gym.traffic.generator import TraceGenerator
from femto_gym.traffic.measurement import errors_db, measured
from femto_gym.traffic.model import FULL_POWER, Traffic
from femto_gym.traffic.network import full_power_w
from femto_gym.traffic.simulation import FIGURES, figures, shares_of
from femto_gym.traffic.snapshot import Snapshot, levels_db, snapshot
from femto_gym.traffic.state import Queues, lengthened, load_files, load_trace, spare_queues
from femto_gym.traffic.trace import Trace

_ROWS_AT_ONCE = 64  # so that each kernel finds them in the processor's cache


class TrafficBatch(TraceBatch):
    """A step places one file.

    Attributes:
        episodes: (count,): how many episodes each row has begun.
        levels: The shares of full power that an action chooses from.
        reported: The queues as the controller knows them, if that is not as they are.
        replayed: A second copy of the true queues, for another batch's `copy_known`.
        weakest: The least power of a candidate, over that of the strongest.
    """

    per_episode = ("trace", "assignment", "power_db", "latency", "current_file", "snapshot")
    environment, shown = "traffic", ("traffic", "radio", "generator", "sensors")
    shows_data = True

    def __init__(self, task: Task, count: int) -> None:
        generator = TraceGenerator(task.scenario, task.traffic, task.radio)
        self.shaping, n_stations = task.shaping, task.scenario.n_stations
        self.levels = shares_of(task.traffic.power_db)
        super().__init__(task, generator, count, Choice(n_stations * len(self.levels)))
        self.imperfect, self._errors = self.traffic.imperfect, list[Floats | None]([None] * count)
        self.reported = Queues._make(map(np.copy, self.queues)) if self.imperfect else None
        self.replayed: Queues | None = None
        self._mask = np.ones((count, self.n_actions), bool)
        self._file_rewards = self.cost and FileRewards(
            self.cost, self.data, *self.queues.files.shape
        )
        self.episodes = np.zeros(count, np.int64)
        self.seen = VIEWS[task.observation](count, n_stations, self.traffic, self.radio, self.data)
        self.added_features = self.data.feature_names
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
        self.sensors = TrafficSensors(self)

    @property
    def known_queues(self) -> Queues:
        """What masks, observations and rules go by."""
        return self.reported or self.queues

    @property
    def candidates(self) -> Bools:
        """(count, stations): the mask, with one entry for all levels of a station."""
        return self._outcome.mask

    def _bind(self) -> None:
        """Look the kernels up once, since that takes longer than a step."""
        outcome = self._outcome
        self._state = outcome._replace(mask=self._mask) if len(self.levels) > 1 else outcome
        queues = self.queues, self.reported, self.traffic.report_period
        self._play: tuple[Any, ...] = *queues, outcome, self.weakest, self.levels
        self._advance: Any = entry_point(step.advance, *self._play, self._no_action, 0, 0)
        self._spare = spare_queues(self.queues) if self.shaping else None
        calls: list[Any] = [
            (kernel, self.known_queues, *rest) for kernel, *rest in self.seen.calls(outcome.mask)
        ]
        if self.shaping and self.cost is None:
            calls.append((step.shape, self.queues, self._spare, outcome.reward, self._charged))
        self._then = [(entry_point(kernel, *rest, 0, 0), rest) for kernel, *rest in calls]

    def __getstate__(self) -> dict[str, Any]:
        bound = ("_state", "_play", "_advance", "_spare", "_then")
        return {name: value for name, value in vars(self).items() if name not in bound}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The kernels check nothing, and joblib may hand arrays over as read-only memory maps.
        vars(self).update(_writable(state))
        for part in filter(None, (self.seen, self._file_rewards)):
            vars(part).update(_writable(vars(part)))
        self._bind()

    @property
    def state(self) -> step.Outcome:
        return self._state

    @property
    def over(self) -> Bools:
        ended: Bools = self._outcome.cursor == self._outcome.size
        return ended

    def _check_size(self, count: int, n_files: int) -> None:
        """An observation keeps a value for each pair of stations, at each level."""
        stations, copies = self.n_stations, 1 + self.traffic.imperfect
        pairs = len(self.levels) * stations**2
        check_batch_size(count, copies * (stations + FILE_AS_LINKS) * n_files + pairs)

    def _grown(self) -> None:
        n_files = self.queues.files.shape[1]
        if self.reported is not None:
            self.reported = lengthened(self.reported, self.traffic, self.radio, n_files)
        if self.cost is not None:
            self._file_rewards = FileRewards(self.cost, self.data, *self.queues.files.shape)
            for row in range(self.count):
                self._file_rewards.restart(self.queues, row)
        self._bind()

    def _start(self, row: int, trace: Trace) -> None:
        load_trace(self.queues, row, trace, self.radio)
        if self.reported is not None:
            self._errors[row] = errors_db(trace, self.traffic.measurement_error_db)
            load_trace(self.reported, row, trace, self.radio)
            self._add_errors(row, slice(trace.n_files))
        if self._file_rewards:
            self._file_rewards.restart(self.queues, row)
        self.seen.forget(row)
        self._charged[row] = 0.0
        self.episodes[row] += 1
        self.advance(self._no_action, row, row + 1)

    def _add_errors(self, row: int, files: slice) -> None:
        if (errors := self._errors[row]) is not None:
            self.known_queues.gain[row, files] *= 10 ** (errors[files] / 10)

    def advance(self, actions: Ints, first: int, end: int) -> None:
        if end - first > _ROWS_AT_ONCE:
            for start in range(first, end, _ROWS_AT_ONCE):
                self.advance(actions, start, min(start + _ROWS_AT_ONCE, end))
            return
        self._advance(*self._play, actions, first, end)
        for kernel, arguments in self._then:
            kernel(*arguments, first, end)
        if self._state is not self._outcome:
            self._mask[first:end] = self._outcome.mask[first:end].repeat(len(self.levels), axis=1)
        if self.data.shown:
            self._show_data(np.arange(first, end))
        if self._file_rewards:
            rows = slice(first, end)
            rewards = self._file_rewards(self.queues, self._spare, self._charged, rows)
            self._outcome.reward[rows] = rewards

    def _show_data(self, rows: Ints) -> None:
        """Show the current files' data, or zeros after the last."""
        cursor, size = self._outcome.cursor[rows], self._outcome.size[rows]
        values = self.data.to_show(rows, np.minimum(cursor, size - 1))
        self.seen.show_data(rows, np.where((cursor < size)[:, None], values, 0.0), cursor + 1)

    def settle(self, rows: Ints) -> list[Report]:
        each = np.array([self._figures(row) for row in rows.tolist()])
        return [(rows, dict(zip(figure_names(self.traffic, self.cost), each.T, strict=True)))]

    def _figures(self, row: int) -> list[float]:
        found, stations = list(figures(self.queues, row)), self.queues.stations[row]
        if self.traffic.power_db != FULL_POWER:
            watts = full_power_w(self.generator.scenario, stations["is_macro"])
            found.append(watts @ (stations["busy_time"] - stations["saved"]) / self.state.size[row])
        if self.cost is not None:
            files = slice(self.state.size[row])
            found.append(self.file_costs(row, files, self.latency(row)).mean())
        return found

    def blank_report(self) -> dict[str, Any]:
        return dict.fromkeys(figure_names(self.traffic, self.cost), np.float64(0))

    def observation_space(self) -> spaces.Space[Any]:
        return self.seen.space()

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self.seen.names

    def observe(self) -> Observation:
        return self.seen.observe(self._state.mask)

    def known(self, row: int) -> int:
        return int(min(self._outcome.cursor[row] + 1, self._outcome.size[row]))

    def measured(self, row: int) -> Trace:
        return measured(self.trace(row), self._errors[row])

    def load(self, row: int, problem: Trace, later: slice) -> None:
        super().load(row, problem, later)
        if self.reported is not None:
            load_files(self.reported, row, problem, self.radio, later, self._first_times[row])
            self._add_errors(row, later)

    def redraw(self, row: int, rng: np.random.Generator) -> None:
        """What the controller knows of the present becomes the truth."""
        if self.reported is not None and not self.over[row]:
            trace, known = self.measured(row), self.known(row)
            take_as_true(
                self.queues, self.reported, row, self.queues.files[row, known - 1]["arrival"]
            )
            self._sources[row] = trace
            if deviation := self.traffic.measurement_error_db:
                self._errors[row] = errors = rng.normal(0, deviation, trace.permitted.T.shape)
                errors[:known] = 0
            self._charged[row] = 0.0
            if self._file_rewards:
                self._file_rewards.restart(self.queues, row)
                self._file_rewards(self.queues, self._spare, self._charged, slice(row, row + 1))
            elif self._spare is not None:
                step.shape(
                    self.queues, self._spare, self._outcome.reward, self._charged, row, row + 1
                )
            self._outcome.reward[row] = 0.0
        super().redraw(row, rng)

    def copy_known(self, other: Any) -> None:
        """Follow `other`. Call it at the start of their episode, and after each of its steps.

        Copying the queues would take the longer the longer they are. So the step is played again,
        against a second copy of the true queues, which stays with `other`.
        """
        source, known, placed = other.known_queues, self.known_queues, other.state.cursor[0]
        known.gain[0, placed : placed + 1] = source.gain[0, placed : placed + 1]
        if placed == 0:
            other.replayed = Queues._make(map(np.copy, other.queues))
        elif known.network["arrived"][0] == other.replayed.network["arrived"][0] == placed - 1:
            last = source.files[0, placed - 1]
            action = last["station"] * len(self.levels) + self.levels.tolist().index(last["power"])
            self._advance(other.replayed, *self._play[1:], np.array([action]), 0, 1)
            self._outcome.reward[0] = 0.0  # It would tell the true queues.
        self._errors[0] = None
        own, theirs = (
            [each.candidates, *each.state[1:], *_arrays(each.seen)] for each in (self, other)
        )
        for copy, array in zip(own, theirs, strict=True):
            copy[...] = array

    def clock(self, row: int) -> tuple[float, None]:
        return float(self.trace(row).arrival_time[self.known(row) - 1]), None

    def current_file(self, row: int) -> int | None:
        """The file that the next step places; None after the last."""
        return None if self.over[row] else int(self._outcome.cursor[row])

    def assignment(self, row: int) -> Ints:
        """Each file's station, with -1 for those still to come."""
        stations: Ints = self.known_queues.files[row, : self._outcome.size[row]]["station"].astype(
            int
        )
        stations[self._outcome.cursor[row] :] = -1
        return stations

    def power_db(self, row: int) -> Floats:
        """Each file's level in dB, with NaN for those still to come."""
        levels, placed = np.full(self._outcome.size[row], np.nan), slice(self._outcome.cursor[row])
        levels[placed] = levels_db(self.known_queues.files["power"][row, placed])
        return levels

    def latency(self, row: int) -> Floats:
        """Each file's latency in seconds, with NaN for those that have not finished."""
        files = self.known_queues.files[row, : self._outcome.size[row]]
        return np.where(self.assignment(row) >= 0, files["finish"] - files["arrival"], np.nan)

    def snapshot(self, row: int) -> Snapshot:
        """The files in a row's system."""
        return snapshot(self.known_queues, row)

    def why_forbidden(self, row: int, action: int) -> str:
        file, trace, station = (
            self._outcome.cursor[row],
            self.trace(row),
            action // len(self.levels),
        )
        reason = (
            f"is more than {self.traffic.candidate_db:g} dB under the strongest for"
            if trace.permitted[station, file]
            else "may not serve"
        )
        return f"{trace.describe_station(station)} {reason} file {file}"

    def render(self, row: int, mode: str) -> Any:
        from femto_gym.viewer.traffic import describe, draw

        if mode == "ansi":
            return describe(self.trace(row), self.snapshot(row))
        return draw(self.trace(row), self.snapshot(row)).pixels()


def figure_names(traffic: Traffic, cost: FileCost | None) -> tuple[str, ...]:
    """The keys of the last `info`."""
    names: tuple[str, ...] = FIGURES
    if traffic.power_db != FULL_POWER:
        names += ("transmit_energy",)
    if cost is not None:
        names += ("value",)
    return names


def _arrays(view: Any) -> list[Any]:
    parts = [each for v in vars(view).values() for each in (v if isinstance(v, tuple) else [v])]
    return [each for each in parts if isinstance(each, np.ndarray)]


def _writable(state: dict[str, Any]) -> dict[str, Any]:
    def copy(value: Any) -> Any:
        if isinstance(value, tuple) and hasattr(value, "_make"):
            return value._make(map(copy, value))
        return np.array(value) if isinstance(value, np.ndarray) else value

    return {name: copy(value) for name, value in state.items()}
