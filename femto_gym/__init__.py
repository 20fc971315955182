"""Cell association in two-tier networks. Importing this package registers its environments."""

from typing import Any

from femto_gym.errors import InputError
from femto_gym.problem.instance import Instance
from femto_gym.schedules import Schedule, schedule
from femto_gym.tasks import TASKS, Task, register_task
from femto_gym.tasks.named import task_for

__version__ = "0.2.0"

__all__ = [
    "TASKS",
    "InputError",
    "Instance",
    "Schedule",
    "Task",
    "parallel_control_env",
    "parallel_env",
    "parallel_handover_env",
    "register_task",
    "schedule",
]


def parallel_env(scenario: Any = None, *, reward: str = "own", **keywords: Any) -> Any:
    """The moving network for PettingZoo: every user is an agent, and a step is a frame.

    An agent sees its own links and the loads of the last frame. One that is idle or has no coverage
    sees no permitted link and a mask of ones. Its action is ignored, and may be left out.

    Args:
        reward: `"own"` is minus the user's latency in ms, and 0 if it is not served. `"shared"` is
            minus the frame's objective, for everyone.
        keywords: Those of `femto_gym/MobileAssociation`, or a `task`.
    """
    return _parallel("mobile", scenario, reward, keywords)


def parallel_control_env(scenario: Any = None, *, reward: str = "shared", **keywords: Any) -> Any:
    """Cell control for PettingZoo: every cell is an agent.

    Args:
        reward: `"shared"`, or one of the environment's `cell_rewards`. A cell that sleeps passes
            its costs on, so `"own"` makes a game and not a team.
        keywords: Those of `femto_gym/CellControl`, or a `task`.
    """
    return _parallel("control", scenario, reward, keywords)


def parallel_handover_env(scenario: Any = None, *, reward: str = "shared", **keywords: Any) -> Any:
    """Handovers for PettingZoo: every user is an agent, or under `action="a3"` every cell.

    Args:
        reward: `"shared"`, or one of the environment's `agent_rewards`.
        keywords: Those of `femto_gym/Handover`, or a `task`.
    """
    return _parallel("handover", scenario, reward, keywords)


def _parallel(environment: str, scenario: Any, reward: str, keywords: dict[str, Any]) -> Any:
    if scenario is not None:
        keywords["scenario"] = scenario
    return task_for(environment, keywords.pop("task", None), keywords).make_parallel(reward)
