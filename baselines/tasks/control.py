"""The entry of `femto_gym/CellControl`."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from baselines.tasks.base import Content, Episode
from baselines.tasks.report import Column, Record, Reference
from baselines.tasks.traffic import LiveTraffic, TrafficReport
from femto_gym.envs.control.batch import figure_names
from femto_gym.envs.control.features import CELL_FEATURES
from femto_gym.envs.control.rewards import FEW_CELLS
from femto_gym.errors import InputError
from femto_gym.objectives import Objective
from femto_gym.tasks import Task
from femto_gym.traffic import Control, Trace
from femto_gym.traffic.costs import FileCost, as_file_cost
from femto_gym.traffic.day import DayGenerator, span_of

CONTROL_RULES = ("always-on", "load-balancing", "threshold-sleep", "balanced-sleep", "clock-sleep")


class DayCost(Objective):
    """The mean latency, plus the energy per file at its weight."""

    name, unit, column = "cost", "s", "cost"

    def value(self, instance: Any, assignment: Any) -> float:
        raise InputError("a day's cost needs the cells' orders, and not only an assignment")


class DayEnergy(DayCost):
    """The energy per file, under a service limit."""

    name, unit, column = "energy", "", "energy_per_file"


class DayValue(DayCost):
    """The mean of a cost per file, plus the energy per file at its weight."""

    unit, column = "", "value"

    def __init__(self, cost: FileCost) -> None:
        self.name = f"{cost.name} + energy"


class ControlReport(TrafficReport):
    """Gaps refer to tuned always-on."""

    noun = "days"
    columns: tuple[Column, ...] = (
        Column("cost", "cost (ms)", 1e3, ".1f"),
        Column("mean_latency", "latency (ms)", 1e3, ".1f", rank=3),
        Column("energy_per_file", "energy (J/file)", form=".2f", rank=3),
        Column("p95_latency", "p95 latency (ms)", 1e3, ".1f"),
        Column("mean_power", "power (W)", form=".0f"),
        Column("asleep", "asleep (%)", 100, ".0f"),
        Column("uncovered", "uncovered", form=".1f"),
    )
    trade_off, trade_off_title = ("mean_latency", "energy_per_file"), "Energy against latency"
    hourly = (
        Column("files", "files a second"),
        Column("latency", "latency (ms)", 1e3),
        Column("power", "power (W)"),
        Column("asleep", "asleep (%)", 100),
    )

    def __init__(self, environment: Any) -> None:
        super().__init__(environment)
        if (deadline := environment.control.deadline) is not None:
            self.columns += (
                Column("on_time", f"within {1e3 * deadline:g} ms (%)", 100, ".1f", rank=2),
            )
        if environment.control.on_time is not None:  # The cost is then no part of the score.
            self.columns = self.columns[1:]
        elif isinstance(self.goal, DayValue):
            self.columns = (Column("file_cost", "file cost", form=".5g", rank=1), *self.columns[1:])

    def size(self, problem: Episode) -> str:
        control = self.environment.control
        weight = f", energy weight {control.energy_weight:g}" if control.on_time is None else ""
        return super().size(problem) + weight

    def notes(self) -> list[str]:
        from baselines.rules.control.tuned import how_tuned

        entry = self.environment
        bias_db = entry.tuned_options("always-on")["bias_db"]
        tuning = how_tuned(entry.generator)
        if isinstance(self.goal, DayValue):
            tuning += " The shipped agents aim at latency."
        return [f"Always-on has a bias of {bias_db:g} dB. {tuning}"]

    def reference(self) -> Reference:
        note = (
            "The cost is minus the return: the mean latency, plus the energy per file at its "
            "weight. There is no optimum, so gaps are to tuned always-on, as geometric means over "
            "the days; negative is better."
        )
        if (limit := (control := self.environment.control).on_time) is not None:
            note = (
                "Gaps are in energy per file, to tuned always-on, as geometric means over days. "
                f"A method has one only if each of its seeds ends {100 * limit:g}% of all files "
                f"within {1e3 * control.deadline:g} ms."
            )
        label = "tuned always-on"
        if isinstance(self.goal, DayValue):
            note = (
                "The value is minus the return: the files' mean cost, plus the energy per file at "
                "its weight. Gaps are to tuned always-on; negative is better."
            )
            return Reference("always-on", label, "value", note, False, positive=False)
        return Reference("always-on", label, "value", note, False, geometric=True, on_time=limit)

    def usual_methods(self) -> Sequence[str]:
        usual_levels = self.environment.control.offsets_db == Control.offsets_db
        return (*CONTROL_RULES, "agent") if usual_levels else CONTROL_RULES

    def rivals(self) -> Sequence[str]:
        return CONTROL_RULES


class CellControl(LiveTraffic):
    """A problem is the key of a day."""

    id, report_class, rules_see = "femto_gym/CellControl", ControlReport, ""
    features: ClassVar = {"local": CELL_FEATURES}

    def __init__(self, task: Task, given: Sequence[Trace] = ()) -> None:
        super().__init__(task, given)
        self.control: Control = task.control
        self.offsets_db = tuple(self.control.offsets_db)

    def _new_generator(self) -> DayGenerator:
        return DayGenerator(self.scenario, self.traffic, self.control, self.task.radio)

    @cached_property
    def goal(self) -> Objective:
        if (cost := as_file_cost(self.task.objective)) is not None:
            return DayValue(cost)
        return DayCost() if self.control.on_time is None else DayEnergy()

    def content(self, problem: Episode) -> Content:
        return *super().content(problem), np.array(span_of(self.trace(problem)))

    def tuned_options(self, method: str, given: Collection[str] = ()) -> dict[str, Any]:
        from baselines.rules.control.tuned import tuned_options

        return tuned_options(self.generator, method, given)

    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        periods, small = batch.periods(row), max(np.count_nonzero(~batch.trace(row).is_macro), 1)
        hourly = {
            "files": periods.files / periods.duration,
            "latency": periods.latency,
            "power": periods.power_w.sum(axis=1),
            "asleep": periods.asleep.sum(axis=1) / small,
        }
        return {name: float(info[name]) for name in figure_names(self.control, batch.cost)} | {
            "assignment": batch.assignment(row).tolist(),
            "hourly": {name: list(map(_brief, each)) for name, each in hourly.items()},
        }

    def shipped_agents(self) -> Sequence[str]:
        if self.control.on_time is not None:
            return ["control-dense"]
        return ["control-grid" if self.scenario.n_stations > FEW_CELLS else "control"]


def _brief(value: float) -> float | None:
    """As JSON holds it, in few characters."""
    return None if np.isnan(value) else float(f"{value:.5g}")
