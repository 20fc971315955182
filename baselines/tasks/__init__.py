"""What training, comparing and drawing must know of each environment, and the table of them."""

from typing import Any

import femto_gym
from baselines.tasks.association import Association
from baselines.tasks.base import Environment
from baselines.tasks.control import CellControl
from baselines.tasks.handover import Handovers
from baselines.tasks.mobile import Mobile
from baselines.tasks.traffic import LiveTraffic
from femto_gym.errors import InputError

__all__ = ["ENVIRONMENTS", "Environment", "environment_for", "environment_of"]

ENVIRONMENTS: dict[str, type[Environment]] = {
    "association": Association,
    "mobile": Mobile,
    "traffic": LiveTraffic,
    "control": CellControl,
    "handover": Handovers,
}


def environment_for(task: femto_gym.Task) -> Environment:
    """The entry that plays a task."""
    return ENVIRONMENTS[task.environment](task)


def environment_of(env: Any) -> Environment:
    """The entry of a single or a vector environment."""
    if not isinstance(task := getattr(env, "task", None), femto_gym.Task):
        raise InputError(f"expected a single femto-gym environment, not {env!r}")
    return environment_for(task)
