"""The entry of `femto_gym/TrafficAssociation`."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from baselines.tasks.base import Content, Environment, Episode, data_content
from baselines.tasks.placement import PAPER_METHODS
from baselines.tasks.report import Column, Record, Reference, Report
from femto_gym.arrays import Floats, Ints
from femto_gym.envs.control.rewards import FEW_CELLS
from femto_gym.envs.traffic.batch import figure_names
from femto_gym.envs.traffic.features import LOCAL_FEATURES
from femto_gym.objectives import Objective, as_objective
from femto_gym.tasks import Task
from femto_gym.tasks.stored import brief
from femto_gym.traffic import Trace, Traffic
from femto_gym.traffic.costs import FileCost, as_file_cost
from femto_gym.traffic.generator import TraceGenerator
from femto_gym.traffic.model import FULL_POWER

RIVALS = ("range-expansion", "marginal", "alpha-optimal", "value-function", "linear")
POWER_RIVALS = ("range-expansion", "fixed-power", "snr-target", "marginal", "linear")
_CHOOSE_POWER = {*POWER_RIVALS[1:], "planner", "hindsight"}
_SHIPPED_LEVELS_DB = (0, -5, -10, -15)
_OWN_WEIGHTS = {"lognormal": "traffic-heavy", "grid": "traffic-grid"}  # by tuned task
_TRAINED_ON = {
    "traffic-power": "HetNetPower-v0",
    "traffic-noisy": "NoisyTraffic-v0",
    "traffic-heavy": "HeavyTraffic-v0, starting from linear",
    "traffic-grid": "GridTraffic-v0, starting from linear",
    "control-dense": "DenseEnergy-v0",
    "control-grid": f"the 7-site grid at the default weight of energy, for over {FEW_CELLS} cells",
}


@dataclass(frozen=True)
class GivenTrace(Episode):
    """A problem that the user has brought."""

    trace: Trace


class TrafficReport(Report):
    """Gaps refer to tuned range expansion."""

    columns: tuple[Column, ...] = (
        Column("mean_latency", "latency (ms)", 1e3, ".1f", rank=3),
        Column("p95_latency", "p95 latency (ms)", 1e3, ".1f", rank=3),
        Column("mean_throughput", "throughput (Mbit/s)", 1e-6, ".1f"),
        Column("p5_throughput", "p5 throughput", 1e-6, ".1f"),
        Column("utilisation", "utilisation (%)", 100, ".0f"),
        Column("final_queue", "final queue", form=".1f"),
    )

    def __init__(self, environment: Any) -> None:
        super().__init__(environment)
        if environment.power_db != FULL_POWER:
            self.columns += (Column("transmit_energy", "sent energy (J/file)", form=".3f"),)

    def size(self, problem: Episode) -> str:
        traffic = self.environment.generator.traffic
        parts = [f"{problem.scenario.n_stations} stations"]
        if not isinstance(problem, GivenTrace):
            parts += [f"{traffic.n_arrivals} arrivals", _timing(traffic)]
        parts += [f"discipline {traffic.discipline}", f"interference {traffic.interference}"]
        if traffic.power_db != FULL_POWER:
            parts.append(f"levels of {', '.join(f'{level:g}' for level in traffic.power_db)} dB")
        if traffic.measurement_error_db > 0:
            parts.append(f"errors of {traffic.measurement_error_db:g} dB")
        if traffic.report_period > 0:
            parts.append(f"reports every {traffic.report_period:g} s")
        return ", ".join(parts)

    def notes(self) -> list[str]:
        from baselines.rules.traffic.tuned import nearest_task

        entry = self.environment
        bias_db = entry.tuned_options("range-expansion")["bias_db"]
        where = "these very traces" if entry.given else "traces of its own"
        notes = [f"Range expansion has a bias of {bias_db:g} dB, the best on {where}."]
        name, same = nearest_task(entry.generator)
        if not same:
            notes[0] += f" The other rules' options were tuned on the task {name}."
        if isinstance(self.goal, FileCost):
            notes.append(
                "That bias is for this objective. All else that is built in aims at latency."
            )
        return notes

    def method_note(self, method: str) -> str | None:
        from baselines.rules.traffic.tuned import RULES

        weights = self.environment.shipped_agents()[0]
        if method == "agent" and weights in _TRAINED_ON:
            return f"agent has the weights {weights}, which were trained on {_TRAINED_ON[weights]}."
        if len(self.environment.power_db) > 1 and method in RULES.keys() - _CHOOSE_POWER:
            return "A rule that knows no power levels sends at the highest."
        return None

    def snapshots(self, problem: Episode, record: Record) -> Iterator[tuple[Trace, Ints]]:
        yield self.environment.trace(problem), np.array(record["assignment"])

    def reference(self) -> Reference:
        note = (
            "There is no optimum, so gaps are to tuned range expansion, as geometric means over "
            "the episodes; negative is better. The final queue counts the files in the system at "
            "the last arrival: under overload it grows with the episode."
        )
        reference = Reference("range-expansion", "tuned range expansion", "value", renames=False)
        if not isinstance(self.goal, FileCost):
            return reference._replace(note=note, geometric=True)
        note = "Gaps are to tuned range expansion; negative is better."
        if not self.goal.logarithmic:
            return reference._replace(note=note, positive=False)
        note += " They compare the geometric means of latency per bit."
        return reference._replace(note=note, geometric=True, logarithmic=True)

    def usual_methods(self) -> Sequence[str]:
        if len(levels := self.environment.power_db) > 1:
            return (*POWER_RIVALS, "agent") if levels == _SHIPPED_LEVELS_DB else POWER_RIVALS
        return (RIVALS[0], *PAPER_METHODS, *RIVALS[1:], "agent")

    def rivals(self) -> Sequence[str]:
        return POWER_RIVALS if len(self.environment.power_db) > 1 else RIVALS


def _timing(traffic: Traffic) -> str:
    if traffic.arrivals is not None:
        return "recorded"
    if traffic.arrival_rate is not None:
        return f"{traffic.arrival_rate:g} a second"
    return f"load {traffic.load:g}"


class LiveTraffic(Environment):
    """A problem is the key of a trace.

    Attributes:
        given: The user's own traces, if those are the problems. Rules are tuned on them.
    """

    id, rules_see = "femto_gym/TrafficAssociation", "queues"
    report_class: ClassVar[type[Report]] = TrafficReport
    features: ClassVar[dict[str, Any]] = {"local": LOCAL_FEATURES}

    def __init__(self, task: Task, given: Sequence[Trace] = ()) -> None:
        super().__init__(task)
        self.traffic: Traffic = task.traffic
        self.power_db, self.given = tuple(self.traffic.power_db), given
        self._last_trace: tuple[Episode, Trace] | None = None

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name != "generator"}
        return kept | {"_last_trace": None, "given": ()}

    @cached_property
    def generator(self) -> TraceGenerator:
        """What draws the task's traces."""
        generator = self._new_generator()
        generator.given, generator.cost = self.given, as_file_cost(self.task.objective)
        return generator

    def _new_generator(self) -> TraceGenerator:
        return TraceGenerator(self.scenario, self.traffic, self.task.radio)

    def trace(self, problem: Episode) -> Trace:
        """The files of a problem."""
        if isinstance(problem, GivenTrace):
            return problem.trace
        if self._last_trace is None or self._last_trace[0] is not problem:
            self._last_trace = problem, self.generator.trace(problem.key)
        return self._last_trace[1]

    def without_recording(self, task: Task) -> Task:
        if task.traffic.arrivals is None:
            return task
        return task.replace(traffic=replace(task.traffic, arrivals=None))

    @property
    def links(self) -> int:
        return int(self.scenario.n_stations * self.generator.traffic.n_arrivals)

    @cached_property
    def goal(self) -> Objective:
        return as_file_cost(self.task.objective) or as_objective("latency")

    def start(self, problem: Episode, often: bool = False) -> dict[str, Any]:
        drawn = often or isinstance(problem, GivenTrace)
        return {"trace": self.trace(problem)} if drawn else super().start(problem)

    def content(self, problem: Episode) -> Content:
        trace = self.trace(problem)
        links = trace.rx_power_dbm if trace.rate is None else trace.rate
        network = trace.permitted, trace.carrier, trace.is_macro, brief(self.generator.radio)
        return trace.arrival_time, trace.bits, links, *network, *data_content(trace.user_data)

    def tuned_options(self, method: str, given: Collection[str] = ()) -> dict[str, Any]:
        from baselines.rules.traffic.tuned import tuned_options

        return tuned_options(self.generator, method, given)

    def tuning_steps(self, method: str) -> int:
        from baselines.rules.traffic.tuned import TUNER, nearest_task

        if method != "linear":
            return 0
        return int(TUNER.table[nearest_task(self.generator)[0]]["linear_steps"])

    def samples(self, batch: Any, row: int) -> dict[str, Floats]:
        latency = batch.latency(row)
        throughput = batch.trace(row).bits / np.maximum(latency, 1e-12)
        return {"latency": latency, "throughput": throughput}

    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        figures = {name: float(info[name]) for name in figure_names(batch.traffic, batch.cost)}
        return figures | {"assignment": batch.assignment(row).tolist()}

    def shipped_agents(self) -> Sequence[str]:
        from baselines.rules.traffic.tuned import nearest_task

        name, same = nearest_task(self.generator)
        if same and name in _OWN_WEIGHTS:
            return [_OWN_WEIGHTS[name]]
        if len(self.power_db) > 1:
            return ["traffic-power"]
        return ["traffic-noisy" if self.traffic.imperfect else "traffic"]
