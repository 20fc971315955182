"""What all methods of a comparison play under."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from baselines.exact import EXACT, Exact, exact_of
from baselines.tasks import Environment
from baselines.tasks.named import ChosenTask
from femto_gym.errors import InputError, check_count, check_positive
from femto_gym.objectives import OBJECTIVES, Objective, as_objective, table_name
from femto_gym.tasks import TASKS

# From an instance and its assignment to one number.
Metrics = Mapping[str, Callable[[Any, Any], float]]


@dataclass(frozen=True)
class Setup:
    """A checked request, but for the methods and the problems.

    Attributes:
        objective: As it was given.
        keywords: Those that the user set for the environment.
        time_limit: Seconds per instance for the exact solver.
        call_limit: Seconds for each call of a user's method, if there is a limit.
        origin: The scenario that drew the problems, if that is known.
        network: The user's network, or several, for the saved runs that have their weights.
    """

    environment: Environment
    objective: Any = "latency"
    keywords: dict[str, Any] = field(default_factory=dict)
    wrapper: Any = None
    seed: int = 0
    time_limit: float = 20.0
    network: Any = None
    call_limit: float | None = None
    origin: Any = None
    goal: Objective = field(init=False)
    exact: Exact | None = field(init=False)
    built_in: bool = field(init=False)  # found here, since a worker lacks the user's tables

    def __post_init__(self) -> None:
        object.__setattr__(self, "goal", self.environment.goal(self.objective))
        object.__setattr__(self, "environment", self.environment.aiming_at(self.objective))
        object.__setattr__(self, "exact", exact_of(self.objective))
        ours = type(as_objective(self.objective)).__module__.startswith("femto_gym.")
        object.__setattr__(self, "built_in", ours and bool(table_name(self.objective)))
        check_count("seed", self.seed, least=0)
        for limit in (self.time_limit, *[self.call_limit] * (self.call_limit is not None)):
            check_positive("time_limit", limit)
        if "objective" in self.keywords:
            raise InputError("give the objective as an argument of its own")
        self.environment.changed({**self.keywords, "objective": self.objective})
        if self.wrapper is not None and not callable(self.wrapper):
            raise InputError(f"wrapper must be a function of an environment, not {self.wrapper!r}")

    def scenario_of(self, problem: Any) -> Any:
        """The scenario to make an environment of, for a problem."""
        return self.environment.scenario_of(problem, self.origin)

    @property
    def changed(self) -> dict[str, Any]:
        """The environment's keywords that differ from its defaults."""
        return self.environment.changed(self.keywords)

    @property
    def own_objective(self) -> list[object]:
        """The objective and its solvers, if they are not built in."""
        return [] if self.built_in else [self.goal, self.exact]

    def register(self) -> None:
        """Give a worker the lines that the user has added to the tables of objectives."""
        if (
            self.own_objective
            and self.environment.plannable
            and (isinstance(self.objective, str) or self.exact is not None)
        ):
            name = self.objective if isinstance(self.objective, str) else self.goal.name
            OBJECTIVES[name] = self.goal
            EXACT.pop(self.goal.name, None)
            EXACT.update({} if self.exact is None else {self.goal.name: self.exact})


def limits(time_limit: float | None) -> dict[str, Any]:
    """The fields of `Setup` for a user's `time_limit`. Without one, only proofs have a limit."""
    return {} if time_limit is None else {"time_limit": time_limit, "call_limit": time_limit}


def task_setup(task: ChosenTask, keywords: dict[str, Any], **rest: Any) -> Setup:
    """That of a named task, with those keywords that it leaves open."""
    keywords = task.with_keywords(keywords)
    return Setup(task.environment, keywords.pop("objective"), keywords, **rest)


def env_keywords(env_id: str | None, more: dict[str, Any] | None, **named: Any) -> dict[str, Any]:
    """An id's defaults, under the keywords that were given."""
    if str(env_id).removeprefix("femto_gym/") in TASKS:
        raise InputError(f"{env_id} is a named task; give it as task (--task)")
    defaults = {} if env_id is None else gymnasium.spec(env_id).kwargs
    given = {key: value for key, value in named.items() if value is not None}
    return defaults | (more or {}) | given
