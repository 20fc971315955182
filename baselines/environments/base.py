"""What `baselines` must know of an environment."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from baselines.environments.report import Record, Report
from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.objectives import Objective, as_objective
from femto_gym.scenarios import Scenario

Content = tuple[object, ...]  # arrays, and values that count by their text


@dataclass(frozen=True)
class Episode:
    """A problem that an environment draws from a key."""

    scenario: Any
    key: int


class Environment(ABC):
    """An environment's entry, with the settings that only it has.

    A *problem* is what one episode plays. It is the same for every method.

    Attributes:
        id: Without its version.
        keyword: The argument that carries `settings`, and whose presence selects the environment.
        also: Further arguments that it takes, although they are another environment's `keyword`.
        report_class: What tables and figures say of it.
        prefix: Of the keys of the last `info` that cover the whole episode.
        gamma: The discount in training.
        solvable: Whether a problem is one `Instance`, which a solver answers without stepping.
        plannable: Whether its steps place the users of an `Instance`, so that any solver can play.
        recipe: Where its `Recipe` for training is.
        training, fixed_training: Its own defaults of `TrainSettings`, and those that cannot change.
        matrix: The observation that shows a whole instance, if the graph network can train on it.
    """

    name: ClassVar[str]
    id: ClassVar[str]
    keyword: ClassVar[str] = ""
    also: ClassVar[tuple[str, ...]] = ()
    single: ClassVar[type[Any]]
    vector: ClassVar[type[Any]]
    report_class: ClassVar[type[Report]]
    prefix: ClassVar[str] = ""
    usual_scenario: ClassVar[str] = "paper-open"
    plannable: ClassVar[bool] = True
    recipe: ClassVar[str]
    training: ClassVar[Mapping[str, Any]] = {}
    fixed_training: ClassVar[Mapping[str, Any]] = {}
    gamma: ClassVar[float] = 1.0
    solvable: ClassVar[bool] = False
    matrix: ClassVar[str | None] = None

    def __init__(self, settings: Any = None) -> None:
        self.settings = settings

    @property
    def keywords(self) -> dict[str, Any]:
        """`settings`, as the environment takes them."""
        return {self.keyword: self.settings} if self.keyword else {}

    @property
    def report(self) -> Report:
        """What tables and figures say of this environment."""
        return self.report_class(self)

    def make(self, scenario: Scenario, **keywords: Any) -> Any:
        """A single environment."""
        return self.single(scenario, **self.keywords, **keywords)

    def make_batch(self, count: int, scenario: Scenario, **keywords: Any) -> Any:
        """The `Batch` of a vector environment."""
        return self.vector(count, scenario, **self.keywords, **keywords).batch

    def goal(self, objective: Any) -> Objective:
        """What methods are judged by, if this objective was asked for."""
        return as_objective(objective)

    @abstractmethod
    def changed(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """Check keywords for `make`, and return those that differ from the defaults."""

    @classmethod
    @abstractmethod
    def feature_names(cls, observation: str) -> tuple[str, ...]:
        """Those in each station's block of an observation. One without blocks is refused."""

    @classmethod
    def check_matrix(cls, observation: str) -> None:
        """Refuse an observation that the graph network cannot train on."""
        if observation != cls.matrix:
            raise InputError(f"the graph network cannot train on {observation!r} of {cls.id}")

    @abstractmethod
    def scenario(
        self, scenario: str | Scenario, n_users: int | None = None, n_stations: int | None = None
    ) -> Scenario:
        """A checked scenario of that size."""

    def problem(self, scenario: Scenario, key: int) -> Any:
        """The problem of a key."""
        return Episode(scenario, key)

    def tuned_options(self, method: str, problem: Any, given: Collection[str]) -> dict[str, Any]:
        """A method's options for all problems like this one, besides those that are `given`."""
        return {}

    def start(self, problem: Any) -> tuple[Scenario, dict[str, Any]]:
        """The scenario to `make`, and the options of `reset`, that play a problem."""
        return problem.scenario, {"key": problem.key}

    @abstractmethod
    def content(self, problem: Any) -> tuple[Content, Content]:
        """What tells a problem from any other: its times, and what else a method may read."""

    @abstractmethod
    def outcome(self, env: Any, info: dict[str, Any]) -> Record:
        """What to keep of an ended episode, with the `assignment`."""

    @abstractmethod
    def shipped_agents(self, env: Any) -> Sequence[str]:
        """The names of the weights that could play `env`, the fittest first."""

    def hides_users(self, keywords: dict[str, Any]) -> bool:
        """Whether a policy under these keywords knows less than a solver of the instance would."""
        return False

    def teacher_times(self, batch: Any, row: int) -> Floats:
        """(stations, users): the times by which a teacher plans a row's instance."""
        times: Floats = batch.instance(row).service_time
        return times
