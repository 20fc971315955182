"""What `baselines` must know of an environment."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from baselines.tasks.report import Record, Report
from femto_gym.arrays import Floats
from femto_gym.envs.interface import Interface
from femto_gym.errors import check_name
from femto_gym.objectives import Objective, as_objective
from femto_gym.scenarios import Scenario
from femto_gym.scenarios.sites import RecordedScenario
from femto_gym.traffic.model import FULL_POWER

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
        usual: Its keywords beside those of `Interface`, with their defaults.
        choices: The values that some of those may take.
        features: By observation or action, the names in each station's block. `full` has no blocks.
        prefix: Of the keys of the last `info` that cover the whole episode.
        offsets_db: The levels that an action chooses from, if it has any.
        power_db: The same for the power of a file.
        rules_see: What its rules and solvers read, as tables call it. Empty for the observation.
        solvable: Whether a problem is one `Instance`, which a solver answers without stepping.
        plannable: Whether its steps place the users of an `Instance`, so that any solver can play.
    """

    name: ClassVar[str]
    id: ClassVar[str]
    keyword: ClassVar[str] = ""
    also: ClassVar[tuple[str, ...]] = ()
    single: ClassVar[type[Any]]
    vector: ClassVar[type[Any]]
    report_class: ClassVar[type[Report]]
    usual: ClassVar[Mapping[str, Any]]
    choices: ClassVar[Mapping[str, Collection[str]]] = {}
    features: ClassVar[Mapping[str, tuple[str, ...]]]
    prefix: ClassVar[str] = ""
    usual_scenario: ClassVar[str] = "paper-open"
    rules_see: ClassVar[str] = ""
    plannable: ClassVar[bool] = True
    solvable: ClassVar[bool] = False
    offsets_db: tuple[float, ...] = ()
    power_db: tuple[float, ...] = FULL_POWER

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
        return self.single(scenario, **self.keywords, **self.changed(keywords))

    def make_vector(self, count: int, scenario: Scenario, **keywords: Any) -> Any:
        """A vector environment."""
        return self.vector(count, scenario, **self.keywords, **self.changed(keywords))

    def without_recording(self, scenario: Scenario) -> tuple["Environment", Scenario]:
        """This entry and a scenario, without any recording that shows an episode's future."""
        return self, scenario.without_tracks() if isinstance(
            scenario, RecordedScenario
        ) else scenario

    def make_parallel(self, scenario: Scenario, **keywords: Any) -> Any:
        """The PettingZoo environment, if there is one."""
        return None

    def links(self, scenario: Scenario) -> int:
        """How many links an episode keeps in memory."""
        return scenario.n_stations * scenario.n_users

    def goal(self, objective: Any) -> Objective:
        """What methods are judged by, if this objective was asked for."""
        return as_objective(objective)

    def aiming_at(self, objective: Any) -> "Environment":
        """The entry whose rules are tuned for this objective."""
        return self

    def changed(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """Check keywords for `make`, and return those that differ from the defaults."""
        usual = {field.name: field.default for field in fields(Interface)} | dict(self.usual)
        keywords = dict(keywords)
        if not self.plannable:  # It has no order of users to choose, and its own objective.
            self.goal(keywords.pop("objective", "latency"))
            check_name(
                f"user_order for {self.id}", keywords.pop("user_order", "arrival"), ["arrival"]
            )
        for name, choices in self.choices.items():
            check_name(name, keywords.get(name, usual[name]), choices)
        for name in keywords:
            check_name("keyword of the environment", name, usual)
        Interface.take(dict(keywords))
        return {name: value for name, value in keywords.items() if value != usual[name]}

    @abstractmethod
    def scenario(self, scenario: Any, n_users: Any = None, n_stations: Any = None) -> Scenario:
        """A checked scenario of that size."""

    def problem(self, scenario: Scenario, key: int) -> Any:
        """The problem of a key."""
        return Episode(scenario, key)

    def tuned_options(self, method: str, problem: Any, given: Collection[str]) -> dict[str, Any]:
        """A method's options for all problems like this one, besides those that are `given`."""
        return {}

    def tuning_steps(self, method: str, problem: Any) -> int:
        """The steps of training behind those options, if they are learned weights."""
        return 0

    def scenario_of(self, problem: Any, origin: Scenario | None = None) -> Any:
        """The scenario to `make` for a problem. `origin` drew the problem, if that is known."""
        return problem.scenario

    def start(self, problem: Any, often: bool = False) -> dict[str, Any]:
        """The options of `reset` that play a problem. For use `often`, they may hold its draw."""
        return {"key": problem.key}

    @abstractmethod
    def content(self, problem: Any) -> tuple[Content, Content]:
        """What tells a problem from any other: its times, and what else a method may read."""

    @abstractmethod
    def outcome(self, batch: Any, row: int, info: dict[str, Any]) -> Record:
        """What to keep of an ended episode, with the `assignment`."""

    def samples(self, batch: Any, row: int) -> dict[str, Floats]:
        """Each file's `latency` and `throughput` in an ended episode that has files."""
        return {}

    @abstractmethod
    def shipped_agents(self, env: Any) -> Sequence[str]:
        """The names of the weights that could play `env`, the fittest first."""

    def hides_users(self, keywords: dict[str, Any]) -> bool:
        """Whether a policy under these keywords knows less than a solver of the instance would."""
        return False
