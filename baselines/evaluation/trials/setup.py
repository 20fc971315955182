"""What all methods of a comparison play under."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from baselines.exact import EXACT, Exact, exact_of
from baselines.tasks import Environment
from femto_gym.errors import InputError, check_count, check_positive
from femto_gym.objectives import OBJECTIVES, Objective, as_objective, table_name
from femto_gym.tasks import Task

# From an instance and its assignment to one number.
Metrics = Mapping[str, Callable[[Any, Any], float]]


@dataclass(frozen=True)
class Setup:
    """A checked request, but for the methods and the problems.

    Attributes:
        time_limit: Seconds per instance for the exact solver.
        call_limit: Seconds for each call of a user's method, if there is a limit.
        network: The user's network, or several, for the saved runs that have their weights.
    """

    environment: Environment
    wrapper: Any = None
    seed: int = 0
    time_limit: float = 20.0
    network: Any = None
    call_limit: float | None = None
    exact: Exact | None = field(init=False)
    built_in: bool = field(init=False)  # found here, since a worker lacks the user's tables

    def __post_init__(self) -> None:
        object.__setattr__(self, "exact", exact_of(self.objective))
        ours = type(as_objective(self.objective)).__module__.startswith("femto_gym.")
        object.__setattr__(self, "built_in", ours and bool(table_name(self.objective)))
        self.goal  # noqa: B018  # The entry keeps it, for the workers too.
        check_count("seed", self.seed, least=0)
        check_positive("time_limit", self.time_limit)
        if self.call_limit is not None:
            check_positive("time_limit", self.call_limit)
        if self.wrapper is not None and not callable(self.wrapper):
            raise InputError(f"wrapper must be a function of an environment, not {self.wrapper!r}")

    @property
    def task(self) -> Task:
        """The task that is played."""
        return self.environment.task

    @property
    def objective(self) -> Any:
        """The objective as it was given."""
        return self.task.objective

    @property
    def goal(self) -> Objective:
        """What methods are judged by."""
        return self.environment.goal

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords that the task states, of those that a method could otherwise choose."""
        return {name: x for name, x in self.task.keywords.items() if name in self.task.method_names}

    @property
    def changed(self) -> dict[str, Any]:
        """Those of `keywords` that differ from the environment's defaults."""
        changed = self.task.settings.changed_settings()
        return {name: value for name, value in self.keywords.items() if name in changed}

    def task_for(self, view: Mapping[str, Any], problem: Any) -> Task:
        """The task in which a method plays a problem. Its `view` fills what is left open."""
        task = self.environment.task_of(problem)
        return task.replace(**{**view, **self.keywords}) if view else task

    @property
    def own_objective(self) -> list[object]:
        """The objective and its solvers, if they are not built in."""
        return [] if self.built_in else [self.goal, self.exact]

    def register(self) -> None:
        """Give a worker the lines that the user has added to the tables of objectives."""
        if (
            self.own_objective
            and self.environment.plannable
            and not self.goal.is_utility  # Every utility has the same solvers.
            and (isinstance(self.objective, str) or self.exact is not None)
        ):
            name = self.objective if isinstance(self.objective, str) else self.goal.name
            OBJECTIVES[name] = self.goal
            EXACT.pop(self.goal.name, None)
            EXACT.update({} if self.exact is None else {self.goal.name: self.exact})


def limits(time_limit: float | None) -> dict[str, Any]:
    """The fields of `Setup` for a user's `time_limit`. Without one, only proofs have a limit."""
    return {} if time_limit is None else {"time_limit": time_limit, "call_limit": time_limit}
