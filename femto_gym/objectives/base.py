"""What an objective is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import checked_number, name_of
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.state import Plan, State


class Kernels(NamedTuple):
    """An objective's rise for one placement, as inlined pieces of the compiled step.

    Attributes:
        write_rises: Fills `state.rise[row]` for the current user: per station, the rise in seconds,
            or a time that ranks the stations as the rise does. Features and `marginal` read it.
        charge: Adds the user that has just joined a station to `state.cost[row]`, and returns the
            rise.
    """

    write_rises: Callable[[State, int], None]
    charge: Callable[[State, int, int], float]


class Planner(NamedTuple):
    """The inlined functions that keep a `Plan`, for the `lookahead` observation and for shaping.

    Attributes:
        relieved_load: How low a station's load gets if one waiting user makes way, if that matters.
        sparse: Whether the parts can work on a sparse plan.
    """

    start: Callable[[State, Plan, int], None]
    update: Callable[[State, Plan, int], None]
    relieved_load: Callable[[State, Plan, int, int, float], float] | None = None
    sparse: bool = False


class Objective(ABC):
    """A cost of an assignment: lower is better. A subclass needs only `name` and `value`.

    Attributes:
        unit: `"s"` for a time, which rewards and tables give in ms. Others stay as they are.
        column: The value's name in `info` and in tables.
        kernels: Without them, an environment calls `value` for each station at each step.
        planner: Without one, `lookahead` shows the latency's plan, and there is no shaping.
        is_utility: Whether it is a `Utility` of the users' rates.
        admission: Whether a user may be refused.
    """

    name: str
    unit: str = ""
    column: str = "value"
    kernels: Kernels | None = None
    planner: Planner | None = None
    is_utility: bool = False
    admission: bool = False

    @abstractmethod
    def value(self, instance: Instance, assignment: Assignment) -> float:
        """The cost of the users placed so far, of whom there is at least one. -1 marks the rest."""

    def bound(self, instance: Instance) -> float:
        """A quick lower bound on the value."""
        return -math.inf

    def checked_value(self, instance: Instance, assignment: Assignment) -> float:
        """`value`, with errors that name the objective. It gets an assignment of its own."""
        return checked_number(f"the objective {self.name}", self.value, instance, assignment.copy())

    @property
    def shown_per_value(self) -> float:
        """From the value to what tables show."""
        return 1e3 if self.unit == "s" else 1.0

    def shown(self, value: float) -> str:
        """A value in words."""
        return f"{1e3 * value:.3f} ms" if self.unit == "s" else f"{value:.6g}"

    @property
    def reward_per_cost(self) -> float:
        """The reward is minus this times the rise."""
        return self.shown_per_value

    def value_of(self, cost: Any) -> Any:
        """The value, from the sum of the rises that `kernels` charge."""
        return cost

    def scale(self, best_time: Floats, users: Ints, stations: Ints) -> Floats:
        """(episodes,): a rough size of that sum, from the users' best times (episodes, users)."""
        return np.ones(len(users))


class FunctionObjective(Objective):
    """A user's function of an instance and an assignment."""

    def __init__(self, function: Callable[[Instance, Assignment], float]) -> None:
        self.function = function
        self.name = name_of(function)

    def value(self, instance: Instance, assignment: Assignment) -> float:
        return self.function(instance, assignment)
