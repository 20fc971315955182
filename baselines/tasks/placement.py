"""What the entries of the environments that place users share."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from baselines.exact import exact_of
from baselines.tasks.base import Environment
from baselines.tasks.report import Column
from femto_gym.envs.placement.placements import FEATURES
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
    """The entry of an environment whose steps place the users of an instance."""

    plannable = True
    features: ClassVar[Mapping[str, tuple[str, ...]]] = FEATURES

    def shipped_agents(self) -> Sequence[str]:
        name = table_name(self.task.objective)
        return [f"online-{name}" if self.task.online else str(name)]
