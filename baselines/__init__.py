"""Everything that decides on an association, and the tools to train and compare it."""

from baselines.methods import solve
from baselines.solution import Solution

__all__ = ["Solution", "solve"]
