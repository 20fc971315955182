"""A method's answer, and how it is stored."""

import os
from dataclasses import dataclass, field
from functools import cached_property

from baselines.bounded import PROOF_TOLERANCE
from femto_gym.errors import InputError
from femto_gym.files.stored import load_record, save_record
from femto_gym.objectives import as_objective
from femto_gym.problem.bounds import price_bound
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.prices import find_prices
from femto_gym.problem.schedule import Schedule, schedule

_MOST_LP_LINKS = 5_000


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's answer to an instance.

    Attributes:
        schedule: The SPT schedule of the assignment.
    """

    instance: Instance
    method: str
    objective: str
    schedule: Schedule
    _own_bound: float = field(default=0.0, repr=False)  # what the method itself has shown

    @property
    def assignment(self) -> Assignment:
        """(users,): each user's station."""
        return self.schedule.assignment

    @property
    def value(self) -> float:
        """The objective's value in seconds."""
        return self.schedule.value(self.objective)

    @cached_property
    def lower_bound(self) -> float:
        """No assignment does better on the objective than this many seconds.

        For the makespan it is at least the value of LP (8), or close to it for a large instance.
        It is computed on first use, so that it adds nothing to a method's time.
        """
        bound = max(self._own_bound, as_objective(self.objective).bound(self.instance))
        if self.objective == "makespan" and self.value > bound * (1 + PROOF_TOLERANCE):
            time = self.instance.service_time
            if time.size > _MOST_LP_LINKS:
                bound = max(bound, price_bound(time, find_prices(time)))
            else:
                from baselines.paper.relaxation import lp_bound

                bound = max(bound, lp_bound(self.instance))
        return float(min(bound, self.value))

    @property
    def proven_optimal(self) -> bool:
        """Whether the value meets the lower bound, to one part in a million."""
        return self.value <= self.lower_bound * (1 + PROOF_TOLERANCE)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution and its instance to a `.npz` file."""
        kept = {name: getattr(self, name) for name in ("method", "objective", "lower_bound")}
        save_record(path, self.instance, kept | {"assignment": self.assignment.tolist()})


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Read what `Solution.save` wrote."""
    instance, kept = load_record(path)
    if not kept.keys() >= {"assignment", "method", "objective", "lower_bound"}:
        raise InputError(f"{path} holds an instance, but no solution")
    plan = schedule(instance, kept["assignment"])
    return Solution(instance, kept["method"], kept["objective"], plan, kept["lower_bound"])
