"""The entry of `femto_gym/TrafficAssociation`."""

import copy
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from baselines.tasks.base import Content, Environment, Episode
from baselines.tasks.placement import PAPER_METHODS
from baselines.tasks.report import Column, Record, Reference, Report
from femto_gym.arrays import Floats, Ints
from femto_gym.envs.control.rewards import FEW_CELLS
from femto_gym.envs.traffic import TrafficAssociationEnv, TrafficAssociationVectorEnv
from femto_gym.envs.traffic.batch import figure_names
from femto_gym.envs.traffic.env import SCENARIO
from femto_gym.envs.traffic.features import LOCAL_FEATURES
from femto_gym.envs.traffic.views import VIEWS
from femto_gym.errors import InputError, check_kind
from femto_gym.objectives import Objective, as_objective
from femto_gym.scenarios import Scenario, make_scenario
from femto_gym.traffic import Trace, Traffic
from femto_gym.traffic.costs import FileCost, as_file_cost
from femto_gym.traffic.generator import TraceGenerator
from femto_gym.traffic.model import FULL_POWER

RIVALS = ("range-expansion", "marginal", "alpha-optimal", "value-function", "linear")
POWER_RIVALS = ("range-expansion", "fixed-power", "snr-target", "marginal", "linear")
_CHOOSE_POWER = {*POWER_RIVALS[1:], "planner", "hindsight"}
_SHIPPED_LEVELS_DB = (0, -5, -10, -15)
_TRAINED_ON = {
    "traffic-power": "HetNetPower-v0",
    "traffic-noisy": "NoisyTraffic-v0",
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
        Column("mean_latency", "latency (ms)", 1e3, ".1f"),
        Column("p95_latency", "p95 latency (ms)", 1e3, ".1f"),
        Column("mean_throughput", "throughput (Mbit/s)", 1e-6, ".1f"),
        Column("p5_throughput", "p5 throughput", 1e-6, ".1f", brief=False),
        Column("utilisation", "utilisation (%)", 100, ".0f"),
        Column("final_queue", "final queue", form=".1f"),
    )

    def __init__(self, environment: Any) -> None:
        super().__init__(environment)
        if environment.power_db != FULL_POWER:
            self.columns += (Column("transmit_energy", "sent energy (J/file)", form=".3f"),)

    def size(self, problem: Episode) -> str:
        traffic = self.environment.generator(problem).traffic
        rate = f"load {traffic.load:g}"
        if traffic.arrivals is not None or traffic.arrival_rate is not None:
            rate = "recorded" if traffic.arrivals else f"{traffic.arrival_rate:g} a second"
        files = (
            "" if isinstance(problem, GivenTrace) else f"{traffic.n_arrivals} arrivals, {rate}, "
        )
        service = f"discipline {traffic.discipline}, interference {traffic.interference}"
        if traffic.power_db != FULL_POWER:
            service += f", levels of {', '.join(f'{level:g}' for level in traffic.power_db)} dB"
        service += f", errors of {traffic.measurement_error_db:g} dB" * (
            traffic.measurement_error_db > 0
        )
        service += f", reports every {traffic.report_period:g} s" * (traffic.report_period > 0)
        return f"{problem.scenario.n_stations} stations, {files}{service}"

    def notes(self, problem: Episode) -> list[str]:
        from baselines.rules.traffic.tuned import nearest_task

        bias_db = self.environment.tuned_options("range-expansion", problem, ())["bias_db"]
        where = "these very traces" if isinstance(problem, GivenTrace) else "traces of its own"
        note = f"Range expansion has a bias of {bias_db:g} dB, the best on {where}."
        name, same = nearest_task(self.environment.generator(problem))
        notes = [note + f" The other rules' options were tuned on the task {name}." * (not same)]
        if self.environment.cost is not None:
            notes.append(
                "That bias is for this objective. All else that is built in aims at latency."
            )
        return notes

    def method_note(self, method: str, problem: Any) -> str | None:
        from baselines.rules.traffic.tuned import RULES

        weights = self.environment.shipped_agents(problem.scenario)[0]
        if method == "agent" and weights in _TRAINED_ON:
            return f"agent has the weights {weights}, which were trained on {_TRAINED_ON[weights]}."
        if len(self.environment.power_db) > 1 and method in RULES.keys() - _CHOOSE_POWER:
            return "A rule that knows no power levels sends at the highest."
        return None

    def snapshots(self, problem: Episode, record: Record) -> Iterator[tuple[Trace, Ints]]:
        yield self.environment.trace(problem), np.array(record["assignment"])

    def reference(self, objective: Objective) -> Reference:
        note = (
            "There is no optimum, so gaps are to tuned range expansion, as geometric means over "
            "the episodes; negative is better. The final queue counts the files in the system at "
            "the last arrival: under overload it grows with the episode."
        )
        logarithmic = getattr(objective, "logarithmic", False)
        if isinstance(objective, FileCost):
            note = "Gaps are to tuned range expansion; negative is better."
            note += " They compare the geometric means of latency per bit." * logarithmic
        geometric = logarithmic or not isinstance(objective, FileCost)
        label = "tuned range expansion"
        means: Any = {"geometric": geometric, "logarithmic": logarithmic, "positive": geometric}
        return Reference("range-expansion", label, "value", note, renames=False, **means)

    def usual_methods(self, objective: Objective) -> Sequence[str]:
        if len(levels := self.environment.power_db) > 1:
            return (*POWER_RIVALS, *["agent"] * (levels == _SHIPPED_LEVELS_DB))
        return (RIVALS[0], *PAPER_METHODS, *RIVALS[1:], "agent")

    def rivals(self, objective: Objective) -> Sequence[str]:
        return POWER_RIVALS if len(self.environment.power_db) > 1 else RIVALS


class LiveTraffic(Environment):
    """A problem is the key of a trace.

    Attributes:
        given: The user's own traces, if those are the problems. Rules are tuned on them.
        cost: What they are tuned for, if that is not the latency.
    """

    name, id, keyword = "traffic", "femto_gym/TrafficAssociation", "traffic"
    report_class: ClassVar[type[Report]] = TrafficReport
    single: ClassVar[type[Any]] = TrafficAssociationEnv
    vector: ClassVar[type[Any]] = TrafficAssociationVectorEnv
    plannable, usual_scenario = False, SCENARIO
    rules_see = "queues"
    given: Sequence[Trace] = ()
    cost: FileCost | None = None
    usual: ClassVar[dict[str, Any]] = {"fixed_info": True, "observation": "local", "shaping": False}
    choices: ClassVar[dict[str, Any]] = {"observation": VIEWS}
    features: ClassVar[dict[str, Any]] = {"local": LOCAL_FEATURES}

    def __init__(self, settings: Traffic | None = None) -> None:
        super().__init__(Traffic() if settings is None else settings)
        self.traffic: Traffic = self.settings
        check_kind("traffic", self.traffic, Traffic)
        self.power_db = tuple(self.traffic.power_db)
        self._generator: TraceGenerator | None = None
        self._last_trace: tuple[Episode, Trace] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_generator": None, "_last_trace": None, "given": ()}

    def generator(self, problem: Episode) -> TraceGenerator:
        """What draws the traces of a problem's scenario."""
        if self._generator is None or self._generator.scenario is not problem.scenario:
            self._generator = self._new_generator(problem.scenario)
            self._generator.given, self._generator.cost = self.given, self.cost
        return self._generator

    def _new_generator(self, scenario: Scenario) -> TraceGenerator:
        return TraceGenerator(scenario, self.traffic)

    def trace(self, problem: Episode) -> Trace:
        """The files of a problem."""
        if isinstance(problem, GivenTrace):
            return problem.trace
        if self._last_trace is None or self._last_trace[0] is not problem:
            self._last_trace = problem, self.generator(problem).trace(problem.key)
        return self._last_trace[1]

    def with_traffic(self, traffic: Traffic) -> "LiveTraffic":
        """The same entry under other traffic."""
        return LiveTraffic(traffic)

    def without_recording(self, scenario: Scenario) -> tuple["LiveTraffic", Scenario]:
        if self.traffic.arrivals is None:
            return self, scenario
        return self.with_traffic(replace(self.traffic, arrivals=None)), scenario

    def links(self, scenario: Scenario) -> int:
        return scenario.n_stations * self.generator(Episode(scenario, 0)).traffic.n_arrivals

    def goal(self, objective: Any) -> Objective:
        return as_file_cost(objective) or as_objective("latency")

    def aiming_at(self, objective: Any) -> "LiveTraffic":
        if (cost := as_file_cost(objective)) is self.cost:
            return self
        other = copy.copy(self)
        other.cost, other.given = cost, self.given
        return other

    def changed(self, keywords: dict[str, Any]) -> dict[str, Any]:
        aim = keywords.get("objective", "latency")
        return super().changed(keywords) | ({"objective": aim} if as_file_cost(aim) else {})

    def scenario(self, scenario: Any, n_users: Any = None, n_stations: Any = None) -> Scenario:
        if n_users is not None:
            raise InputError(
                "in live traffic each file is a new user, so n_users (--n-users) does not apply; "
                "set n_arrivals (--n-arrivals)"
            )
        return make_scenario(scenario, n_stations=n_stations)

    def start(self, problem: Episode, often: bool = False) -> dict[str, Any]:
        drawn = often or isinstance(problem, GivenTrace)
        return {"trace": self.trace(problem)} if drawn else super().start(problem)

    def content(self, problem: Episode) -> tuple[Content, Content]:
        trace, traffic = self.trace(problem), self.traffic
        links = trace.rx_power_dbm if trace.rate is None else trace.rate
        arrays = (trace.arrival_time, trace.bits, links, trace.permitted)
        rules: Content = (
            traffic.discipline,
            traffic.interference,
            traffic.max_efficiency,
            trace.carrier,
        )
        later = (traffic.power_db, traffic.measurement_error_db, traffic.report_period)
        rules += later if later != (FULL_POWER, 0, 0) else ()
        details = (traffic.candidate_db, traffic.file_bits, self.generator(problem).radio)
        return (*arrays, rules), (trace.is_macro, details)

    def tuned_options(self, method: str, problem: Any, given: Collection[str]) -> dict[str, Any]:
        from baselines.rules.traffic.tuned import tuned_options

        return tuned_options(self.generator(problem), method, given)

    def tuning_steps(self, method: str, problem: Any) -> int:
        from baselines.rules.traffic.tuned import TUNER, nearest_task

        if method != "linear":
            return 0
        return int(TUNER.table[nearest_task(self.generator(problem))[0]]["linear_steps"])

    def samples(self, batch: Any, row: int) -> dict[str, Floats]:
        latency = batch.latency(row)
        throughput = batch.trace(row).bits / np.maximum(latency, 1e-12)
        return {"latency": latency, "throughput": throughput}

    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        figures = {name: float(info[name]) for name in figure_names(batch.traffic, batch.cost)}
        return figures | {"assignment": batch.assignment(row).tolist()}

    def shipped_agents(self, env: Any) -> Sequence[str]:
        if len(self.power_db) > 1:
            return ["traffic-power"]
        return ["traffic-noisy" if self.traffic.imperfect else "traffic"]
