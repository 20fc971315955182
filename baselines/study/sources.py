"""What a comparison plays: a suite, draws of a scenario, or given instances."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from baselines.study.trials import Episode
from femto_gym.compiled.streams import held_out_keys
from femto_gym.errors import InputError, check_count
from femto_gym.problem.instance import Instance
from femto_gym.scenarios import Dynamics, Scenario, make_scenario
from femto_gym.scenarios.base import instance_of
from femto_gym.scenarios.world import draw_world, moving_scenario
from femto_gym.suites import Optima, load_suite


@dataclass(frozen=True)
class Source:
    """What is played, with the optima by objective if they are known."""

    name: str
    problems: Sequence[Instance | Episode]
    optima: dict[str, Optima] | None = None

    def __post_init__(self) -> None:
        if not self.problems or not all(isinstance(p, Instance | Episode) for p in self.problems):
            raise InputError("instances must be a list of one or more femto_gym.Instance")

    @property
    def mobile(self) -> bool:
        return isinstance(self.problems[0], Episode)

    @property
    def description(self) -> str:
        """How many problems there are, and of what size if they have one."""
        sized = (each if isinstance(each, Instance) else each.scenario for each in self.problems)
        sizes = {f", {each.n_stations} stations, {each.n_users} users" for each in sized}
        size = sizes.pop() if len(sizes) == 1 else ""
        return f"{len(self.problems)} {'episodes' if self.mobile else 'instances'}{size}"

    def first(self, count: int | None) -> "Source":
        """Only the first `count`, or all."""
        if count is None:
            return self
        check_count("n_instances", count)
        if count > len(self.problems):
            raise InputError(f"{self.name} has only {len(self.problems)} instances, not {count}")
        return replace(self, problems=self.problems[:count])

    def digest(self) -> str:
        """Tells these problems from any others."""
        digest = hashlib.sha256()
        for problem in self.problems:
            if isinstance(problem, Instance):
                digest.update(problem.service_time.tobytes() + str(problem.macro).encode())
            else:
                world = draw_world(problem.scenario, problem.dynamics, problem.key)
                rules = (problem.dynamics.handover_time, problem.dynamics.ping_pong_frames)
                digest.update(world.service_time.tobytes() + str(rules).encode())
        return digest.hexdigest()[:16]


def suite_source(name: str) -> Source:
    """A suite's instances and optima."""
    suite = load_suite(name)
    return Source(name, suite.instances, suite.optima)


def scenario_source(
    scenario: str | Scenario,
    count: int,
    seed: int,
    dynamics: Dynamics | None,
    n_users: int | None = None,
    n_stations: int | None = None,
    name: str | None = None,
) -> Source:
    """Draws that no training episode, validation or suite has."""
    check_count("n_instances", count)
    keys = held_out_keys(f"comparison {seed}", count).tolist()
    name = name or (scenario if isinstance(scenario, str) else type(scenario).__name__)
    if dynamics is not None:
        moving = moving_scenario(scenario, dynamics, n_users, n_stations)
        return Source(name, [Episode(moving, dynamics, key) for key in keys])
    made = make_scenario(scenario, n_users=n_users, n_stations=n_stations)
    return Source(name, [instance_of(made, key) for key in keys])
