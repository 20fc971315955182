"""What the entries of the environments that place users share."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, ClassVar

from baselines.environments.base import Environment
from baselines.environments.report import Column
from baselines.exact import exact_of
from femto_gym.envs.interface import Interface
from femto_gym.envs.placement.task import FEATURES, Task
from femto_gym.errors import check_name
from femto_gym.objectives import Objective, table_name

PAPER_METHODS = ("selfish", "greedy", "rounding", "sequential-fixing", "randomized")

COLUMNS = (
    Column("mean_latency", "latency (ms)", 1e3),
    Column("makespan", "makespan (ms)", 1e3),
    Column("fairness", "fairness"),
    Column("offloaded", "offloaded (%)", 100, ".0f", brief=False),
)

# The objectives for which `priced` and `agent` have weights, and any rule that aims at one alone.
_TUNED: dict[str | None, tuple[str, ...]] = {
    "latency": (),
    "makespan": (),
    "proportional-fair": ("dual-pricing",),
}


def suited(methods: Sequence[str], objective: Objective) -> list[str]:
    """Those of the methods that can aim at an objective, and the rules that aim at it alone."""
    name = table_name(objective)
    kept = [each for each in methods if name in _TUNED or each not in ("priced", "agent")]
    if exact_of(objective) is None:
        kept = ["search" if each == "optimal" else each for each in kept]
    return [*kept, *_TUNED.get(name, ())]


class Placement(Environment):
    """Takes the keywords of `Task` and `Interface`, and the flags in `switches`.

    Attributes:
        features: The names that it adds to each station's block of the observation.
    """

    recipe = "baselines.learned.placement_recipe:PlacementRecipe"
    fixed_training: ClassVar[dict[str, Any]] = {"evolution_steps": 0}
    switches: tuple[str, ...] = ()
    features: tuple[str, ...] = ()

    @classmethod
    def feature_names(cls, observation: str) -> tuple[str, ...]:
        check_name("observation for training", observation, FEATURES)
        return FEATURES[observation] + cls.features

    def hides_users(self, keywords: dict[str, Any]) -> bool:
        order = keywords.get("user_order", Task.user_order)
        return Task(
            observation=keywords.get("observation", Task.observation), user_order=order
        ).online

    def changed(self, keywords: dict[str, Any]) -> dict[str, Any]:
        usual = {field.name: field.default for kind in (Task, Interface) for field in fields(kind)}
        usual |= dict.fromkeys(self.switches, False)
        for name in keywords:
            check_name("keyword of the environment", name, usual)
        rest = {name: value for name, value in keywords.items() if name not in self.switches}
        Interface.take(rest)
        Task(**rest)
        return {name: value for name, value in keywords.items() if value != usual[name]}
