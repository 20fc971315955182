"""The paper's yardstick, Section VI."""

from femto_gym.problem.instance import Assignment, Instance


def selfish(instance: Instance) -> Assignment:
    """Send every user to its fastest permitted station."""
    assignment: Assignment = instance.service_time.argmin(axis=0)
    return assignment
