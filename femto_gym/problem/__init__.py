"""The problem: instances, assignments and lower bounds."""

from femto_gym.problem.bounds import average_load_bound, longest_user_bound

__all__ = ["average_load_bound", "longest_user_bound"]
