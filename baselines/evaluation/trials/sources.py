"""What a comparison plays: a suite, draws of a scenario, or given instances."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from baselines.tasks import Environment, environment_for
from baselines.tasks.traffic import GivenTrace, LiveTraffic
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.batch import MOST_BATCH_LINKS
from femto_gym.envs.placement.own_model import Outline
from femto_gym.errors import InputError, check_count, check_kind
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import Scenario
from femto_gym.scenarios.blank import BlankScenario
from femto_gym.suites import Optima, load_suite
from femto_gym.tasks import TASKS, Task
from femto_gym.tasks.task import MOST_PROBLEMS
from femto_gym.traffic import Trace
from femto_gym.traffic.state import check_powers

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
        stored: The rows of methods that played these problems earlier, as a DataFrame.
        training: The task on the part of a recording that rules are tuned on.
        has_intervals: Whether the problems are independent, and enough for an interval.
        was_trained_on: Whether a saved run has trained on recorded data that is played here.
    """

    name: str
    problems: Sequence[Any]
    optima: dict[str, Optima] = field(default_factory=dict)
    stored: Any = None
    choice: Choice = field(default=Choice("test"))
    training: Task | None = None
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


def given_source(entry: Environment, given: Sequence[Any]) -> tuple[Environment, Source]:
    """The user's own instances or traces, and the entry that plays them."""
    if isinstance(entry, LiveTraffic):
        return _trace_source(entry, given)
    if not entry.solvable or any(isinstance(each, Trace) for each in given):
        raise InputError(f"these instances are fixed, and {entry.id} cannot play them")
    if not given or not all(isinstance(each, Instance) for each in given):
        raise InputError("instances must be a list of one or more femto_gym.Instance, or of Traces")
    if entry.task.radio is not None:
        raise InputError("radio does not apply to your own instances, whose times are fixed")
    size, outline = (given[0].n_stations, given[0].n_users), Outline.of(given[0])
    return entry.on(BlankScenario(*size, **outline._asdict())), Source("given", given)


def _trace_source(entry: LiveTraffic, traces: Sequence[Trace]) -> tuple[Environment, Source]:
    if not traces:
        raise InputError("instances must be a list of one or more Traces")
    for index, trace in enumerate(traces):
        check_kind(f"entry {index} of the traces", trace, Trace)
        check_powers(trace.rate is None, entry.traffic)
        if trace.n_stations != traces[0].n_stations:
            sizes = f"{trace.n_stations} stations, and the first has {traces[0].n_stations}"
            raise InputError(f"trace {index} has {sizes}; compare each size on its own")
    if entry.traffic.arrivals is not None:
        raise InputError("the traces have their own arrivals; drop those of the traffic")
    traffic = replace(entry.traffic, n_arrivals=max(trace.n_files for trace in traces))
    shared = set.intersection(*(set(trace.user_data or ()) for trace in traces))
    radio, names = entry.generator.radio, tuple(sorted(shared))
    scenario = BlankScenario(traces[0].n_stations, radio=radio, data_names=names)
    entry = type(entry)(
        entry.task.replace(radio=None).on(scenario).replace(traffic=traffic), traces
    )
    return entry, Source("given", [GivenTrace(scenario, *each) for each in enumerate(traces)])


def drawn_source(entry: Environment, name: str, count: Any, seed: int, split: str) -> Source:
    """A split's problems, which no training episode and no run's validation has; by default 100.

    The test problems of a task with a suite are that suite's instances, with their optima.
    """
    if entry.task.suite is not None and split == "test":
        suite = load_suite(entry.task.suite)
        return Source(name, suite.instances[:count], suite.optima)
    problems = [entry.problem(key) for key in problem_keys(entry.scenario, count, seed, split)]
    return Source(name if split == "test" else f"{name}, {split}", problems)


def problem_keys(scenario: Scenario, count: int | None, seed: int, split: str) -> list[int]:
    """The keys of a split's first problems; by default of 100."""
    count = 100 if count is None else count
    check_problems(scenario, count)
    keys: list[int] = held_out_keys(f"{SPLITS[split]} {seed}", count).tolist()
    return keys


def task_source(task: Task, split: str = "test") -> Source:
    """A task's own problems, whatever the seed."""
    return drawn_source(environment_for(task), task.name or "", task.n_problems, 0, split)


def tested_tasks(source: Source, task: Task) -> list[str]:
    """The named tasks whose test problems these are. `task` is the one that plays them."""

    def problem_of(each: Task) -> Any:
        return each.leaving_open(each.method_names).brief()

    own = problem_of(task)
    alike = [name for name, each in TASKS.items() if problem_of(each) == own]
    first = source.problems[0]
    return [n for n in alike if task_source(TASKS[n].replace(n_problems=1)).problems[0] == first]


def check_problems(scenario: Scenario, count: int) -> None:
    """Refuse more problems than memory could hold."""
    fitting = max(MOST_BATCH_LINKS // (scenario.n_stations * scenario.n_users), 1)
    check_count("n_instances", count, most=min(MOST_PROBLEMS, fitting))
