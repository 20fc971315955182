"""What a solver returns if it also has a bound."""

from dataclasses import dataclass

from femto_gym.problem.instance import Assignment

# An assignment within this relative distance of a valid lower bound counts as proven optimal.
PROOF_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Bounded:
    """An assignment, and a valid lower bound on the objective in seconds."""

    assignment: Assignment
    lower_bound: float
