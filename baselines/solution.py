"""What solvers return, and how it is stored."""

import os
from dataclasses import dataclass

from femto_gym.errors import InputError
from femto_gym.files.stored import load_record, save_record
from femto_gym.problem.instance import Assignment, Instance
from femto_gym.problem.schedule import Schedule, schedule

# An assignment within this relative distance of a valid lower bound counts as proven optimal.
PROOF_TOLERANCE = 1e-6

_STORED = ("method", "objective", "lower_bound", "proven_optimal")


@dataclass(frozen=True, eq=False)
class Bounded:
    """An assignment from a solver that also has a valid lower bound on the objective."""

    assignment: Assignment
    lower_bound: float


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's answer to an instance.

    Attributes:
        schedule: The SPT schedule of the assignment.
        lower_bound: No assignment does better on `objective` than this many seconds.
        proven_optimal: Whether the schedule meets that bound, to one part in a million.
    """

    instance: Instance
    method: str
    objective: str
    schedule: Schedule
    lower_bound: float
    proven_optimal: bool

    @property
    def assignment(self) -> Assignment:
        """(users,): each user's station."""
        return self.schedule.assignment

    @property
    def value(self) -> float:
        """The objective's value in seconds."""
        return self.schedule.value(self.objective)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution and its instance to a `.npz` file."""
        kept = {name: getattr(self, name) for name in _STORED}
        save_record(path, self.instance, kept | {"assignment": self.assignment.tolist()})


def load_solution(path: str | os.PathLike[str]) -> Solution:
    """Read what `Solution.save` wrote."""
    instance, kept = load_record(path)
    if not kept.keys() >= {"assignment", *_STORED}:
        raise InputError(f"{path} holds an instance, but no solution")
    plan = schedule(instance, kept["assignment"])
    return Solution(instance, schedule=plan, **{name: kept[name] for name in _STORED})
