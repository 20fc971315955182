"""What solvers return."""

from dataclasses import dataclass

from femto_gym.problem.instance import Assignment
from femto_gym.problem.schedule import Schedule

# An assignment within this relative distance of a valid lower bound counts as proven optimal.
PROOF_TOLERANCE = 1e-6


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
