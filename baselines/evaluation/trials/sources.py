"""What a comparison plays: a suite, draws of a scenario, or given instances."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from baselines.tasks import Environment
from baselines.tasks.association import Association
from baselines.tasks.named import ChosenTask, choose_task
from baselines.tasks.recordings import Part
from baselines.tasks.traffic import GivenTrace, LiveTraffic
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.batch import MOST_BATCH_LINKS
from femto_gym.errors import InputError, check_count, check_kind
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios import Scenario, make_scenario
from femto_gym.scenarios.blank import BlankScenario
from femto_gym.suites import SUITES, Optima, load_suite
from femto_gym.tasks import TASKS
from femto_gym.traffic import Trace
from femto_gym.traffic.state import check_powers

MOST_PROBLEMS = 100_000

# Each has its own problems. The first is for a paper's table, and the second for tuning.
SPLITS = {"test": "comparison", "validation": "tuning split"}


class Choice(NamedTuple):
    """Which problems of their kind a comparison plays. Its folder records this.

    Attributes:
        held_out: Whether it plays only the held-out part of a recording.
        released: Whether a recording is parted and played as release 0.1 did it.
    """

    split: str
    held_out: bool = False
    released: bool = False


@dataclass(frozen=True)
class Source:
    """What is played.

    Attributes:
        optima: By objective, where they are known.
        packet_bits: The size of a packet, if that is known and the instances do not state it.
        stored: The rows of methods that played these problems earlier, as a DataFrame.
        origin: The scenario that drew them, if that is known.
        training: The part of a recording that rules are tuned on.
        has_intervals: Whether the problems are independent, and enough for an interval.
        was_trained_on: Whether a saved run has trained on recorded data that is played here.
    """

    name: str
    problems: Sequence[Any]
    optima: dict[str, Optima] = field(default_factory=dict)
    packet_bits: float | None = None
    stored: Any = None
    origin: Scenario | None = None
    choice: Choice = field(default=Choice("test"))
    training: Part | None = None
    has_intervals: bool = True
    was_trained_on: bool = False

    def description(self, environment: Environment) -> str:
        """How many problems there are, and of what size if they have one."""
        report = environment.report
        sizes = {f", {report.size(each)}" for each in self.problems}
        return f"{len(self.problems)} {report.noun}{sizes.pop() if len(sizes) == 1 else ''}"

    def first(self, count: int | None) -> "Source":
        """Only the first `count`, or all."""
        if count is None:
            return self
        check_count("n_instances", count)
        if count > len(self.problems):
            raise InputError(f"{self.name} has only {len(self.problems)} instances, not {count}")
        return replace(self, problems=self.problems[:count])


def given_source(instances: Sequence[Instance]) -> Source:
    """The user's own instances."""
    if not instances or not all(isinstance(each, Instance) for each in instances):
        raise InputError("instances must be a list of one or more femto_gym.Instance, or of Traces")
    return Source("given", instances)


def trace_source(entry: LiveTraffic, traces: Sequence[Trace], radio: Any) -> tuple[Any, Source]:
    """The user's own traces, and the entry that plays them."""
    if not traces:
        raise InputError("instances must be a list of one or more Traces")
    radio = getattr(make_scenario(entry.usual_scenario), "radio", None) if radio is None else radio
    check_kind("radio", radio, Radio)
    for index, trace in enumerate(traces):
        check_kind(f"entry {index} of the traces", trace, Trace)
        check_powers(trace.rate is None, entry.traffic)
        if trace.n_stations != traces[0].n_stations:
            sizes = f"{trace.n_stations} stations, and the first has {traces[0].n_stations}"
            raise InputError(f"trace {index} has {sizes}; compare each size on its own")
    if entry.traffic.arrivals is not None:
        raise InputError("the traces have their own arrivals; drop those of the traffic")
    longest = max(trace.n_files for trace in traces)
    entry = entry.with_traffic(replace(entry.traffic, n_arrivals=longest))
    entry.given, scenario = traces, BlankScenario(traces[0].n_stations, radio=radio)
    return entry, Source("given", [GivenTrace(scenario, *each) for each in enumerate(traces)])


def suite_source(name: str, split: str = "test") -> Source:
    """A suite's instances and optima. The other split has as many draws of the same scenario."""
    suite = load_suite(name)
    scenario = make_scenario(SUITES[name][0], n_users=SUITES[name][1])
    if split != "test":
        return scenario_source(Association(), scenario, len(suite.instances), 0, name, split)
    return Source(name, suite.instances, suite.optima, packet_bits(scenario), origin=scenario)


def scenario_source(
    entry: Environment, scenario: Any, count: Any, seed: int, name: str, split: str = "test"
) -> Source:
    """Draws that no training episode, no run's validation and no suite has; by default 100."""
    problems = [entry.problem(scenario, key) for key in problem_keys(scenario, count, seed, split)]
    name += "" if split == "test" else f", {split}"
    return Source(name, problems, packet_bits=packet_bits(scenario), origin=scenario)


def problem_keys(scenario: Scenario, count: int | None, seed: int, split: str) -> list[int]:
    """The keys of a split's first problems; by default of 100."""
    count = 100 if count is None else count
    check_problems(scenario, count)
    keys: list[int] = held_out_keys(f"{SPLITS[split]} {seed}", count).tolist()
    return keys


def task_source(task: ChosenTask, split: str = "test") -> Source:
    """A named task's problems, whatever the seed."""
    if task.line.suite is not None and split == "test":
        return replace(suite_source(task.line.suite), name=task.name)
    count = task.line.n_problems
    return scenario_source(task.environment, task.scenario, count, 0, task.name, split)


def tested_tasks(source: Source, entry: Environment, objective: str) -> list[str]:
    """The named tasks whose test problems these are."""

    def tests(task: ChosenTask) -> bool:
        own, aim = task.environment, task.keywords.get("objective", "latency")
        if (own.name, own.settings, own.goal(aim).name) != (entry.name, entry.settings, objective):
            return False
        if task.line.suite is not None:
            return bool(source.problems[0] == load_suite(task.line.suite).instances[0])
        first = own.problem(task.scenario, held_out_keys(f"{SPLITS['test']} 0", 1).item())
        return bool(source.problems[0] == first)

    return [name for name in TASKS if tests(choose_task(name))]


def check_problems(scenario: Scenario, count: int) -> None:
    """Refuse more problems than memory could hold."""
    fitting = max(MOST_BATCH_LINKS // (scenario.n_stations * scenario.n_users), 1)
    check_count("n_instances", count, most=min(MOST_PROBLEMS, fitting))


def packet_bits(scenario: Scenario) -> float | None:
    """The size of a packet, if the scenario has a radio."""
    return getattr(getattr(scenario, "radio", None), "packet_bits", None)
