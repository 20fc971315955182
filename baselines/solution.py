"""A method's answer, and how it is stored."""

import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from baselines.exact import exact_of
from baselines.migrations.solutions import valid_bound
from baselines.solving.solvers import PROOF_TOLERANCE, load
from femto_gym.errors import InputError
from femto_gym.files.stored import load_record, save_record
from femto_gym.objectives import OBJECTIVES, as_objective, table_name
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.schedules import Schedule, schedule


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's answer to an instance.

    `value` and `lower_bound` are costs, so under a `Utility` they are minus the utility. The bound
    is always valid for `instance`. For the makespan it is at least the LP bound, or close to it
    above 5,000 links. `proven_optimal` means that the value is within one part in a million of it.

    Attributes:
        objective: As it was given: a name, or a function. A file keeps only a function's name.
        schedule: The SPT schedule of the assignment.
    """

    instance: Instance
    method: str
    objective: Any
    schedule: Schedule
    _own_bound: float = field(default=-math.inf, repr=False)  # what the method itself has shown
    _stored_value: float | None = field(default=None, repr=False)  # if the objective is not here

    @property
    def assignment(self) -> Assignment:
        """(users,): each user's station, or -1 if it was refused."""
        return self.schedule.assignment

    @property
    def value(self) -> float:
        """The objective's value: in seconds, or in the unit of your own. Minus a `Utility`."""
        if self._stored_value is not None:
            return self._stored_value
        return self.schedule.value(self.objective)

    @cached_property
    def lower_bound(self) -> float:
        """No assignment of `instance` does better than this; -inf if nothing is known.

        For the makespan it is at least the value of LP (8), or close to it for a large instance.
        It is computed on first use, so that it adds nothing to a method's time.
        """
        if self._stored_value is not None:
            return self._own_bound
        bound = max(self._own_bound, as_objective(self.objective).bound(self.instance))
        exact = exact_of(self.objective)
        if exact is not None and exact.bound is not None and not self._meets(bound):
            bound = max(bound, load(exact.bound)(self.instance))
        return float(min(bound, self.value))

    @property
    def proven_optimal(self) -> bool:
        """Whether the value meets the lower bound, to one part in a million."""
        return self._meets(self.lower_bound)

    def _meets(self, bound: float) -> bool:
        return bound > -math.inf and self.value <= bound + PROOF_TOLERANCE * abs(bound)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution and its instance to a `.npz` file."""
        stored = self._stored_value is not None
        kept = {
            "method": self.method,
            "objective": self.objective if stored else as_objective(self.objective).name,
            "own_objective": stored or table_name(self.objective) is None,
            "value": self.value,
            "lower_bound": self.lower_bound,
            "assignment": self.assignment.tolist(),
        }
        save_record(path, self.instance, kept)


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Read what `Solution.save` wrote."""
    instance, kept = load_record(path)
    if not kept.keys() >= {"assignment", "method", "objective", "lower_bound"}:
        raise InputError(f"{path} holds an instance, but no solution")
    absent = kept.get("own_objective") or kept["objective"] not in OBJECTIVES
    plan = schedule(instance, kept["assignment"], admission=bool(absent))
    bound = valid_bound(instance, kept)
    value = kept.get("value") if absent else None
    return Solution(instance, kept["method"], kept["objective"], plan, bound, value)
