"""Cell association in two-tier networks. Importing this package registers its environments."""

import gymnasium

from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance
from femto_gym.problem.schedule import Schedule, schedule

__all__ = ["InputError", "Instance", "Schedule", "schedule"]

# The environment checks the order of calls itself. With no wrapper, `gym.make` returns an object
# that has `action_masks`, which wrappers do not forward.
gymnasium.register(
    "femto_gym/Association-v0",
    entry_point="femto_gym.envs.association:AssociationEnv",
    vector_entry_point="femto_gym.envs.vector:AssociationVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
