"""Days under cell control. The single environment is a batch of one."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints
from femto_gym.compiled.jit import entry_point
from femto_gym.envs.actions import Choices, RealChoices
from femto_gym.envs.batch import Report, check_batch_size
from femto_gym.envs.control import step
from femto_gym.envs.control.features import CELL_FEATURES
from femto_gym.envs.control.rewards import backlog_cost, closeness
from femto_gym.envs.control.state import Cells, begin_day, new_cells
from femto_gym.envs.traces import FILE_AS_LINKS, TraceBatch
from femto_gym.tasks import Task
from femto_gym.traffic import Control, Trace
from femto_gym.traffic.control import ASLEEP
from femto_gym.traffic.costs import FileCost
from femto_gym.traffic.day import Day, DayGenerator, span_of
from femto_gym.traffic.periods import Periods
from femto_gym.traffic.power import own_powers_dbm
from femto_gym.traffic.simulation import percentile
from femto_gym.traffic.state import NONE, Queues, load_trace

ACTIONS = {"discrete": Choices, "box": RealChoices}


class DayFigures(NamedTuple):
    """What a day achieved. Times are in seconds."""

    cost: float  # in seconds like the latency, so it is minus the return over 1,000
    mean_latency: float
    p95_latency: float
    energy: float  # joules in all
    energy_per_file: float
    mean_power: float  # watts, over the day and the time that its last files take
    asleep: float  # the share of the small cells' periods
    utilisation: float
    uncovered: float  # files
    on_time: float  # the share of the files that ended within the deadline


def figure_names(control: Control, cost: FileCost | None) -> tuple[str, ...]:
    """The keys of the last `info`."""
    names = DayFigures._fields[: -1 if control.deadline is None else None]
    return names if cost is None else (*names, "file_cost", "value")


class ControlBatch(TraceBatch):
    """A step steers the queues through one period of a day."""

    generator: DayGenerator
    per_episode = ("trace", "assignment", "latency", "periods")
    actions: Choices
    environment, shown = "control", ("traffic", "control", "radio", "generator")

    def __init__(self, task: Task, count: int) -> None:
        self.control = control = task.control
        generator = DayGenerator(task.scenario, task.traffic, control, task.radio)
        cells = task.scenario.n_stations
        actions = ACTIONS[task.action](len(control.offsets_db) + 1, cells)
        super().__init__(task, generator, count, actions)
        self._cells = new_cells(
            control, self.traffic, count, cells, self.traffic.n_arrivals, len(CELL_FEATURES)
        )
        powers_dbm = own_powers_dbm(generator.scenario)  # A given trace may have other tiers.
        self._as_macros = control.cell_powers(powers_dbm, is_macro=True)
        self._as_small_cells = control.cell_powers(powers_dbm, is_macro=False)
        self._no_action = np.full((count, self.n_stations), -1)
        self._shaping, self._nearby = task.shaping, task.cell_rewards == "nearby"
        self._backlog = np.zeros((count, cells))  # what shaping has charged for it so far
        self._unpaid = [np.empty(0, np.int64)] * count  # files whose own cost is not final
        self._counted = np.zeros(count, np.int64)  # files that have been among those
        self._midnights = np.zeros(count)  # on the traces' clocks
        self._closeness = np.zeros((count * self._nearby, cells, cells))
        if task.cell_rewards is not None:
            self.step_report["cell_rewards"] = np.zeros((count, cells))
        if control.deadline is not None:
            self.step_report["late"] = np.zeros(count, np.int64)
        self._bind()

    def _check_size(self, count: int, n_files: int) -> None:
        cells = self.n_stations
        tables = cells * (cells + self.control.n_periods)
        check_batch_size(count, (cells + FILE_AS_LINKS) * n_files + tables)

    def _bind(self) -> None:
        self._advance = entry_point(step.advance, self.queues, self._cells, self._no_action, 0, 0)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_advance": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The kernel checks nothing, and joblib may hand arrays over as read-only memory maps.
        vars(self).update(state)
        self.queues = Queues._make(map(np.array, self.queues))
        self._cells = Cells._make(map(np.array, self._cells))
        for name, value in state.items():
            if isinstance(value, np.ndarray):
                setattr(self, name, np.array(value))
        self.step_report = {name: np.array(each) for name, each in self.step_report.items()}
        self._bind()

    @property
    def state(self) -> Cells:
        return self._cells

    @property
    def over(self) -> Bools:
        ended: Bools = self._cells.cursor == self._cells.size
        return ended

    def _grown(self) -> None:
        old, pending = self._cells.pending, np.zeros(self.queues.files.shape, np.int64)
        pending[:, : old.shape[1]] = old
        self._cells = self._cells._replace(pending=pending)
        self._bind()

    def _start(self, row: int, trace: Trace) -> None:
        load_trace(self.queues, row, trace, self.radio)
        midnight, duration = span_of(trace)
        start = self.queues.network[row]["now"] = midnight - trace.arrival_time[0]
        powers = np.where(trace.is_macro[:, None], self._as_macros, self._as_small_cells)
        begin_day(self._cells, row, self.control, trace.is_macro, powers, start, duration)
        if self._nearby:
            self._closeness[row] = closeness(self.queues.gain[row, : trace.n_files])
        self._backlog[row], self._midnights[row] = 0.0, midnight
        self._unpaid[row], self._counted[row] = np.empty(0, np.int64), 0
        self.advance(self._no_action, row, row + 1)

    def advance(self, actions: Ints, first: int, end: int) -> None:
        self._advance(self.queues, self._cells, actions, first, end)
        if "late" in self.step_report:
            self.step_report["late"][first:end] = self._cells.day["late"][first:end]
        if self._shaping or self.cost is not None or "cell_rewards" in self.step_report:
            self._adjust_rewards(slice(first, end))

    def _adjust_rewards(self, rows: slice) -> None:
        state = self._cells
        played = state.reward[rows, None] != 0  # not for an ended day
        cost = state.cells["cost"][rows] * played
        if self.cost is not None:
            each = [self._cell_costs(row) for row in range(rows.start, rows.stop)]
            finished, backlog = np.swapaxes(each, 0, 1)
            energy = self.control.energy_weight * state.cells["energy"][rows] * played
            cost = finished + energy / self.queues.network["n_files"][rows, None]
            state.reward[rows] = -cost.sum(axis=1)
        elif self._shaping:
            backlog = backlog_cost(self.queues, state, rows)
        if self._shaping:
            rise, self._backlog[rows] = backlog - self._backlog[rows], backlog
            cost += rise
            state.reward[rows] -= rise.sum(axis=1)
        if self._nearby:
            cost = (self._closeness[rows] @ cost[:, :, None])[:, :, 0]
        if "cell_rewards" in self.step_report:
            self.step_report["cell_rewards"][rows] = -cost

    def _cell_costs(self, row: int) -> Floats:
        """(2, cells): the own cost of the files that have just finished, over the day's files.

        Second, for shaping, what those still present would cost if they finished now.
        """
        network, sums = self.queues.network[row], np.zeros((2, self.n_stations))
        files = np.append(self._unpaid[row], np.arange(self._counted[row], network["arrived"]))
        present = np.isnan(self.queues.files["finish"][row, files])
        self._unpaid[row], self._counted[row] = files[present], network["arrived"]
        if not self._shaping:
            files, present = files[~present], present[~present]
        if files.size:
            records = self.queues.files[row, files]
            latency = np.where(present, network["now"], records["finish"]) - records["arrival"]
            cells, uncovered = records["station"], files[records["station"] == NONE]
            heard = self.queues.gain[row, uncovered] * self.queues.permitted[row, uncovered]
            cells[cells == NONE] = heard.argmax(axis=1)
            np.add.at(sums, (present.astype(int), cells), self.file_costs(row, files, latency))
        return sums / int(network["n_files"])

    def settle(self, rows: Ints) -> list[Report]:
        each = [self._report(row) for row in rows.tolist()]
        names = figure_names(self.control, self.cost)
        return [(rows, {name: np.array([own[name] for own in each], float) for name in names})]

    def _report(self, row: int) -> dict[str, Any]:
        figures = self._figures(row)._asdict()
        if self.cost is None:
            return figures
        latency = self.latency(row)
        mean = self.file_costs(row, slice(len(latency)), latency).mean()
        value = mean + self.control.energy_weight * figures["energy_per_file"]
        return figures | {"cost": 1e-3 * value, "file_cost": mean, "value": value}

    def _figures(self, row: int) -> DayFigures:
        day, played, latency = self._cells.day[row], self._cells.played[row], self.latency(row)
        count, small = len(latency), int((~self.queues.stations[row]["is_macro"]).sum())
        return DayFigures(
            cost=(day["waited"] + 1e-3 * day["energy_weight"] * day["energy"]) / count,
            mean_latency=day["waited"] / count,
            p95_latency=percentile(latency, 95),
            energy=day["energy"],
            energy_per_file=day["energy"] / count,
            mean_power=day["energy"] / (day["period"] * len(played) + self._overtime(row)),
            asleep=np.count_nonzero(played["choice"] == ASLEEP) / (max(small, 1) * len(played)),
            utilisation=played["utilisation"].mean(dtype=float),
            uncovered=day["uncovered"],
            on_time=1 - day["all_late"] / count,
        )

    def _overtime(self, row: int) -> float:
        """How long after midnight an ended day's last file finished."""
        day, files = (
            self._cells.day[row],
            self.queues.files[row, : self.queues.network[row]["n_files"]],
        )
        midnight = day["start"] + day["period"] * self.control.n_periods
        return float(
            files["finish"].max(initial=midnight, where=files["station"] != NONE) - midnight
        )

    def blank_report(self) -> dict[str, Any]:
        return dict.fromkeys(figure_names(self.control, self.cost), np.float64(0))

    def observation_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (self._cells.features[0].size,), np.float32)

    @property
    def feature_names(self) -> tuple[str, ...]:
        return CELL_FEATURES

    def observe(self) -> Floats32:
        return self._cells.features.reshape(self.count, -1).copy()

    def known(self, row: int) -> int:
        return int(self.queues.network[row]["arrived"])

    def clock(self, row: int) -> tuple[float, float]:
        period, midnight = self._cells.day[row]["period"], self._midnights[row]
        now, end = midnight + period * np.array([self._cells.cursor[row], self._cells.size[row]])
        return now, end - 1e-12 * (end - now)

    def placeholders(self, problem: Trace) -> dict[str, Any]:
        """Unknown files come at the day's end. A plain trace's first file marks its start."""
        if isinstance(problem, Day):
            return {"arrival_time": problem.duration}
        return {"arrival_time": problem.arrival_time[np.where(range(problem.n_files), -1, 0)]}

    def assignment(self, row: int) -> Ints:
        """Each file's station, with -1 for those that were uncovered or are still to come."""
        network = self.queues.network[row]
        stations: Ints = self.queues.files[row, : network["n_files"]]["station"].astype(int)
        stations[network["arrived"] :] = NONE
        return stations

    def latency(self, row: int) -> Floats:
        """Each file's latency in seconds, with NaN for those that have not finished."""
        network = self.queues.network[row]
        files = self.queues.files[row, : network["n_files"]]
        latency: Floats = files["finish"] - files["arrival"]
        latency[network["arrived"] :] = np.nan
        return latency

    def periods(self, row: int) -> Periods:
        """The periods that a row has played."""
        day, count = self._cells.day[row], self._cells.cursor[row]
        played, arrived = self._cells.played[row, :count], self.queues.network[row]["arrived"]
        starts = day["start"] + day["period"] * np.arange(1, count)
        period = starts.searchsorted(self.queues.files[row, :arrived]["arrival"], side="right")
        latency = self.latency(row)[:arrived]
        finished = ~np.isnan(latency)
        with np.errstate(invalid="ignore"):
            mean = np.bincount(period[finished], latency[finished], count) / np.bincount(
                period[finished], minlength=count
            )
        lasted = np.full(count, day["period"])
        if count == self.control.n_periods:  # The last one has the energy until the queues drained.
            lasted[-1] += self._overtime(row)
        return Periods(
            n_periods=self.control.n_periods,
            duration=float(day["period"]),
            files=np.bincount(period, minlength=count),
            latency=mean,
            power_w=played["energy"] / lasted[:, None],
            asleep=played["choice"] == ASLEEP,
            offset_db=self._cells.levels[played["choice"], 0],
            utilisation=played["utilisation"].astype(float),
        )

    def why_forbidden(self, row: int, action: int) -> str:
        station = self.trace(row).describe_station(action // self.actions.n)
        return f"{station} is a macro, and never sleeps"

    def render(self, row: int, mode: str) -> Any:
        from femto_gym.viewer.day import describe, draw

        return (describe if mode == "ansi" else draw)(self.trace(row), self.periods(row))
