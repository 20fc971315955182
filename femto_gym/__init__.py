"""Cell association in two-tier networks. Importing this package registers its environments."""

from typing import TYPE_CHECKING, Any

import gymnasium

from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance
from femto_gym.schedules import Schedule, schedule
from femto_gym.tasks import TASKS as _TASKS

if TYPE_CHECKING:
    from femto_gym.envs.control.parallel import ParallelControlEnv
    from femto_gym.envs.handover.parallel import ParallelHandoverEnv
    from femto_gym.envs.mobile.parallel import ParallelAssociationEnv

__version__ = "0.2.0"

__all__ = [
    "InputError",
    "Instance",
    "Schedule",
    "parallel_control_env",
    "parallel_env",
    "parallel_handover_env",
    "schedule",
]

_LEARNABLE = {"max_slowdown": 10.0, "fixed_info": True}

# By id: the path of its classes, and its keywords.
_IDS: dict[str, tuple[str, dict[str, Any]]] = {
    "Association-v0": ("association:Association", {}),
    "Association-v1": ("association:Association", _LEARNABLE),
    "MobileAssociation-v0": ("mobile:MobileAssociation", {}),
    "MobileAssociation-v1": ("mobile:MobileAssociation", _LEARNABLE | {"renumber_users": True}),
    "TrafficAssociation-v0": ("traffic:TrafficAssociation", {}),
    "CellControl-v0": ("control:CellControl", {}),
    "Handover-v0": ("handover:Handover", {}),
}
_IDS |= {name: (_IDS[task.base][0], task.keywords) for name, task in _TASKS.items()}

# The environments check the order of calls themselves. With no wrapper, `gym.make` returns an
# object that has `action_masks`, which wrappers do not forward.
for _name, (_path, _defaults) in _IDS.items():
    gymnasium.register(
        f"femto_gym/{_name}",
        entry_point=f"femto_gym.envs.{_path}Env",
        vector_entry_point=f"femto_gym.envs.{_path}VectorEnv",
        order_enforce=False,
        disable_env_checker=True,
        kwargs=dict(_defaults),
    )
    # Gymnasium would warn that every version but the highest is out of date. Ours all stay.
    gymnasium.spec(f"femto_gym/{_name}").version = 0


def parallel_env(*args: Any, **keywords: Any) -> "ParallelAssociationEnv":
    """The PettingZoo environment in which every user is an agent. See `ParallelAssociationEnv`."""
    from femto_gym.envs.mobile.parallel import ParallelAssociationEnv

    return ParallelAssociationEnv(*args, **keywords)


def parallel_control_env(*args: Any, **keywords: Any) -> "ParallelControlEnv":
    """The PettingZoo environment in which every cell is an agent. See `ParallelControlEnv`."""
    from femto_gym.envs.control.parallel import ParallelControlEnv

    return ParallelControlEnv(*args, **keywords)


def parallel_handover_env(*args: Any, **keywords: Any) -> "ParallelHandoverEnv":
    """The PettingZoo environment of handovers, by user or by cell. See `ParallelHandoverEnv`."""
    from femto_gym.envs.handover.parallel import ParallelHandoverEnv

    return ParallelHandoverEnv(*args, **keywords)
