"""The paper's yardstick, Section VI."""

from baselines.solving.in_order import cheapest_with_room
from femto_gym.problem.instance import Assignment, Instance


def selfish(instance: Instance) -> Assignment:
    """Send every user, in their order, to its fastest permitted station with room."""
    return cheapest_with_room(instance.service_time, instance.quota)
