"""What `baselines` must know of an environment."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

from baselines.tasks.report import Record, Report
from femto_gym.arrays import Floats
from femto_gym.objectives import Objective, as_objective
from femto_gym.scenarios.sites import RecordedScenario
from femto_gym.tasks import Task
from femto_gym.traffic.model import FULL_POWER

Content = tuple[object, ...]  # arrays, and values that count by their text


def data_content(user_data: Mapping[str, Any] | None) -> Content:
    """The names and arrays of a problem's `user_data`, as a part of its content."""
    return tuple(part for pair in sorted((user_data or {}).items()) for part in pair)


@dataclass(frozen=True)
class Episode:
    """A problem that an environment draws from a key. A recording's stretch is its own scenario."""

    scenario: Any
    key: int


class Environment(ABC):
    """An environment's entry: a task, and how methods are played and judged on it.

    A *problem* is what one episode plays. It is the same for every method.

    Attributes:
        id: The Gymnasium id, without its version.
        report_class: What tables and figures say of it.
        features: By observation or action, the names in each station's block. `full` has no blocks.
        prefix: What the keys of the last `info` that cover the whole episode begin with.
        offsets_db: The levels that an action chooses from, if it has any.
        power_db: The levels of power that an action chooses from.
        rules_see: What its rules and solvers read, as tables call it. Empty for the observation.
        solvable: Whether a problem is one `Instance`, which a solver answers without stepping.
        plannable: Whether its steps place the users of an `Instance`, so that any solver can play.
    """

    id: ClassVar[str]
    report_class: ClassVar[type[Report]]
    features: ClassVar[Mapping[str, tuple[str, ...]]]
    prefix: ClassVar[str] = ""
    rules_see: ClassVar[str] = ""
    plannable: ClassVar[bool] = False
    solvable: ClassVar[bool] = False
    offsets_db: tuple[float, ...] = ()
    power_db: tuple[float, ...] = FULL_POWER

    def __init__(self, task: Task) -> None:
        self.task, self.name, self.scenario = task, task.environment, task.scenario

    def replace(self, **keywords: Any) -> Self:
        """The entry of the task with other values of these keywords."""
        return type(self)(self.task.replace(**keywords))

    def on(self, scenario: Any) -> Self:
        """The entry of the same task on another scenario."""
        return type(self)(self.task.on(scenario))

    @property
    def report(self) -> Report:
        """What tables and figures say of this environment."""
        return self.report_class(self)

    @cached_property
    def goal(self) -> Objective:
        """What methods are judged by."""
        return as_objective(self.task.objective)

    @property
    def links(self) -> int:
        """How many links an episode keeps in memory."""
        return int(self.scenario.n_stations * self.scenario.n_users)

    def problem(self, key: int) -> Any:
        """The problem of a key."""
        return Episode(self.scenario, key)

    def task_of(self, problem: Any) -> Task:
        """The task whose environments can play a problem."""
        return self.task.on(problem.scenario)

    def without_recording(self, task: Task) -> Task:
        """A task of this environment, without any recording that shows an episode's future."""
        if isinstance(task.scenario, RecordedScenario):
            return task.on(task.scenario.without_tracks())
        return task

    def tuned_options(self, method: str, given: Collection[str] = ()) -> dict[str, Any]:
        """A method's options for this task, besides those that are `given`."""
        return {}

    def tuning_steps(self, method: str) -> int:
        """The steps of training behind those options, if they are learned weights."""
        return 0

    def start(self, problem: Any, often: bool = False) -> dict[str, Any]:
        """The options of `reset` that play a problem. For use `often`, they may hold its draw."""
        return {"key": problem.key}

    @abstractmethod
    def content(self, problem: Any) -> Content:
        """What tells a problem from any other one under the same settings."""

    @abstractmethod
    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        """What to keep of an ended episode, with the `assignment`."""

    def samples(self, batch: Any, row: int) -> dict[str, Floats]:
        """Each file's `latency` and `throughput` in an ended episode that has files."""
        return {}

    @abstractmethod
    def shipped_agents(self) -> Sequence[str]:
        """The names of the weights that could play the task, the fittest first."""
