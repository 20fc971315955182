"""The objectives: a file each, and their table."""

from collections.abc import Callable

from femto_gym.errors import check_name
from femto_gym.objectives.base import FunctionObjective, Objective
from femto_gym.objectives.latency import Latency
from femto_gym.objectives.makespan import Makespan
from femto_gym.objectives.proportional_fair import ProportionalFair
from femto_gym.objectives.utility import Utility
from femto_gym.problem.instance import Assignment, Instance

__all__ = ["OBJECTIVES", "Objective", "ObjectiveLike", "Utility", "as_objective"]

OBJECTIVES: dict[str, Objective] = {
    "latency": Latency(),
    "makespan": Makespan(),
    "proportional-fair": ProportionalFair(),
    "sum-rate": Utility("sum-rate"),
    "satisfied": Utility("satisfied"),
    "max-min": Utility("max-min"),
}

ObjectiveLike = str | Objective | Callable[[Instance, Assignment], float]


def as_objective(objective: ObjectiveLike) -> Objective:
    """The objective of a name in the table, or of a function."""
    if isinstance(objective, Objective):
        return objective
    if isinstance(objective, type):
        return as_objective(objective())
    if callable(objective):
        return FunctionObjective(objective)
    check_name("objective", objective, OBJECTIVES)
    return OBJECTIVES[objective]


def table_name(objective: ObjectiveLike) -> str | None:
    """Its name in the table. A function that merely shares a name there has none."""
    found = as_objective(objective)
    listed = OBJECTIVES.get(found.name)
    if found.is_utility:
        return found.name if listed == found else None
    return found.name if type(listed) is type(found) and not callable(objective) else None


def is_of_times(objective: ObjectiveLike) -> bool:
    """Whether it is one of our objectives of the service times, which slow links only harm."""
    return type(as_objective(objective)) in (Latency, Makespan, ProportionalFair)
