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

    An agent's `observation` has six values for each station:

    - Whether the station is permitted.
    - The user's best time over its time t there.
    - 1 ms / (1 ms + t).
    - Whether it is the user's present station.
    - The station's load in the last frame, as load / (load + 5 ms).
    - That load over the highest.

    A quota, user data or a utility adds features after all of those, again by station: `held`,
    `places_left`, a utility's `gain`, and the user's data. They suppose that the others stay where
    they were. Under a `Utility`, a user's own reward is its utility. With admission, its last
    action refuses itself.

    If more users ask for a station than its quota holds, it takes those with the shortest times,
    and of equal ones those with the strongest signal. Each of the others falls back to its fastest
    station with room, or under admission is refused if there is none. Without admission, a place
    goes first to a user that has no other. `info["station"]` says where a user ended up.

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
