"""What the entries of the environments that place users share."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, ClassVar

from baselines.exact import exact_of
from baselines.tasks.base import Environment
from baselines.tasks.report import Column
from femto_gym.envs.placement.task import FEATURES, Task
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


def is_built_in(objective: Objective) -> bool:
    """Whether an objective is one of ours. Those are times, and so above 0."""
    return table_name(objective) in _TUNED


def suited(methods: Sequence[str], objective: Objective) -> list[str]:
    """Those of the methods that can aim at an objective, and the rules that aim at it alone."""
    name = table_name(objective)
    kept = [each for each in methods if name in _TUNED or each not in ("priced", "agent")]
    if exact_of(objective) is None:
        kept = ["search" if each == "optimal" else each for each in kept]
    return [*kept, *_TUNED.get(name, ())]


class Placement(Environment):
    """Takes the keywords of `Task`."""

    usual: ClassVar[Mapping[str, Any]] = asdict(Task())
    features: ClassVar[Mapping[str, tuple[str, ...]]] = FEATURES

    def hides_users(self, keywords: dict[str, Any]) -> bool:
        return Task(**{name: keywords[name] for name in keywords.keys() & Placement.usual}).online

    def changed(self, keywords: dict[str, Any]) -> dict[str, Any]:
        self.hides_users(keywords)  # `Task` checks them.
        return super().changed(keywords)
