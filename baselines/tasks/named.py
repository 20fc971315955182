"""A named task as the entry, the scenario and the keywords that it stands for."""

from dataclasses import dataclass
from typing import Any

from baselines.tasks import Environment, choose_environment
from femto_gym.envs.spec import restored
from femto_gym.errors import InputError, check_name
from femto_gym.scenarios import Scenario
from femto_gym.tasks import TASKS, NamedTask


@dataclass(frozen=True)
class ChosenTask:
    """A line of `TASKS`, made.

    Attributes:
        keywords: Those that it fixes besides the network: the objective, and what policies see.
    """

    name: str
    line: NamedTask
    environment: Environment
    scenario: Scenario
    keywords: dict[str, Any]

    @property
    def geometric(self) -> bool:
        """Whether its mean gaps are geometric."""
        goal = self.environment.goal(self.keywords.get("objective", "latency"))
        return self.environment.report.reference(goal).geometric

    def refuse(self, **given: Any) -> None:
        """Refuse those of these arguments that are not None."""
        for name, value in given.items():
            if value is not None:
                raise InputError(f"the task {self.name} is fixed, so {name} does not apply")

    def with_keywords(self, given: dict[str, Any]) -> dict[str, Any]:
        """The task's keywords, and those of the given ones that it leaves open."""
        fixed = {"objective": "latency", **self.keywords}
        differing = [name for name in fixed if given.get(name) not in (None, fixed[name])]
        self.refuse(**{name: given[name] for name in differing})
        return {name: value for name, value in given.items() if value is not None} | fixed


def choose_task(name: str) -> ChosenTask:
    """The task of a name, with or without `femto_gym/`."""
    name = name.removeprefix("femto_gym/") if isinstance(name, str) else name
    check_name("task", name, TASKS)
    line = TASKS[name]
    keywords = restored(line.keywords)
    environment = choose_environment(f"femto_gym/{line.base}", **keywords)
    for own in (environment.keyword, *environment.also):
        keywords.pop(own, None)
    scenario = environment.scenario(keywords.pop("scenario"), keywords.pop("n_users", None))
    return ChosenTask(name, line, environment, scenario, keywords)
