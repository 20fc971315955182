"""The keywords that say what is to be placed how."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from femto_gym.envs.placement.local import LOCAL_FEATURES
from femto_gym.envs.placement.lookahead import LOOKAHEAD_FEATURES
from femto_gym.errors import InputError, check_name, check_number
from femto_gym.objectives import as_objective

# The names in each station's block of the flat observations.
FEATURES = {"lookahead": LOOKAHEAD_FEATURES, "local": LOCAL_FEATURES}

EXTRAS = ("speed", "rx_power", "positions")  # that `full` can show


@dataclass(frozen=True)
class Task:
    """`AssociationEnv` describes these."""

    objective: Any = "latency"
    observation: str = "lookahead"
    user_order: str = "longest-first"
    shaping: bool = False
    scale_reward: bool = False
    max_slowdown: float | None = None
    extras: Sequence[str] = ()

    def __post_init__(self) -> None:
        objective = as_objective(self.objective)
        check_name("observation", self.observation, (*FEATURES, "full"))
        check_name("user_order", self.user_order, ("longest-first", "arrival"))
        if self.max_slowdown is not None:
            check_number("max_slowdown", self.max_slowdown, low=1)
        extras = (self.extras,) if isinstance(self.extras, str) else tuple(self.extras)
        object.__setattr__(self, "extras", extras)
        for name in extras:
            check_name("extra", name, EXTRAS)
        if extras and self.observation != "full":
            raise InputError("extras are part of the observation 'full' only")
        if self.shaping and objective.planner is None:
            raise InputError(f"the objective {objective.name} has no estimate to shape rewards by")
        if self.online and (self.shaping or self.scale_reward):
            raise InputError(
                "shaping and scale_reward use every user of the instance, so they would leak later "
                "users into the online problem (observation 'local' with user_order 'arrival')"
            )

    @property
    def online(self) -> bool:
        """Whether nothing of a later user may show."""
        return self.observation == "local" and self.user_order == "arrival"
