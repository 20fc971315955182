"""What a comparison plays: a suite, draws of a scenario, or given instances."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from baselines.environments import Environment
from baselines.environments.named import ChosenTask
from femto_gym.compiled.streams import held_out_keys
from femto_gym.envs.batch import MOST_BATCH_LINKS
from femto_gym.errors import InputError, check_count
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import Scenario, make_scenario
from femto_gym.suites import SUITES, Optima, load_suite

MOST_PROBLEMS = 100_000


@dataclass(frozen=True)
class Source:
    """What is played.

    Attributes:
        optima: By objective, where they are known.
        packet_bits: The size of a packet, if that is known and the instances do not state it.
        stored: The rows of methods that played these problems earlier, as a DataFrame.
    """

    name: str
    problems: Sequence[Any]
    optima: dict[str, Optima] = field(default_factory=dict)
    packet_bits: float | None = None
    stored: Any = None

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
    listed = list(instances) if hasattr(instances, "__iter__") else []
    if not listed or not all(isinstance(each, Instance) for each in listed):
        raise InputError("instances must be a list of one or more femto_gym.Instance")
    return Source("given", listed)


def suite_source(name: str) -> Source:
    """A suite's instances and optima."""
    suite = load_suite(name)
    return Source(name, suite.instances, suite.optima, _packet_bits(make_scenario(SUITES[name][0])))


def scenario_source(entry: Environment, scenario: Any, count: Any, seed: int, name: str) -> Source:
    """Draws that no training episode, validation or suite has; by default 100."""
    check_problems(scenario, count := 100 if count is None else count)
    keys = held_out_keys(f"comparison {seed}", count).tolist()
    problems = [entry.problem(scenario, key) for key in keys]
    return Source(name, problems, packet_bits=_packet_bits(scenario))


def task_source(task: ChosenTask) -> Source:
    """A named task's test problems, whatever the seed."""
    if task.line.suite is not None:
        return replace(suite_source(task.line.suite), name=task.name)
    return scenario_source(task.environment, task.scenario, task.line.n_problems, 0, task.name)


def check_problems(scenario: Scenario, count: int) -> None:
    """Refuse more problems than memory could hold."""
    fitting = max(MOST_BATCH_LINKS // (scenario.n_stations * scenario.n_users), 1)
    check_count("n_instances", count, most=min(MOST_PROBLEMS, fitting))


def _packet_bits(scenario: Scenario) -> float | None:
    return getattr(getattr(scenario, "radio", None), "packet_bits", None)
