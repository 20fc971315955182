"""What the entries of the environments that place users share."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from baselines.exact import MOST_TO_SEARCH, exact_of
from baselines.tasks.base import Content, Environment
from baselines.tasks.report import Column
from femto_gym.envs.placement.placements import FEATURES
from femto_gym.objectives import Objective, table_name
from femto_gym.scenarios.base import first_instance

PAPER_METHODS = ("selfish", "greedy", "rounding", "sequential-fixing", "randomized")

_OF_TIMES = (
    Column("mean_latency", "latency (ms)", 1e3, rank=3),
    Column("makespan", "makespan (ms)", 1e3, rank=3),
    Column("fairness", "link fairness"),  # the paper's index, over the chosen links' capacities
)
_OFFLOADED = Column("offloaded", "offloaded (%)", 100, ".0f")

# The objectives for which `priced` and `agent` have weights, and any rule that aims at one alone.
_TUNED: dict[str | None, tuple[str, ...]] = {
    "latency": (),
    "makespan": (),
    "proportional-fair": ("dual-pricing",),
}


def columns_for(objective: Objective) -> tuple[Column, ...]:
    """The figures of an assignment. Times say little under an objective of the rates."""
    return (_OFFLOADED,) if objective.is_utility else (*_OF_TIMES, _OFFLOADED)


def own_model_content(quota: Any, user_data: Any) -> Content:
    """A problem's quotas and its users' data, if it has any."""
    quotas = () if quota is None else (quota,)
    return *quotas, *(part for pair in sorted((user_data or {}).items()) for part in pair)


def is_built_in(objective: Objective) -> bool:
    """Whether an objective is one of our three times, which are above 0."""
    return table_name(objective) in _TUNED


def rate_rivals(scenario: Any) -> tuple[str, ...]:
    """What papers on an objective of the rates compare with, as far as a scenario allows."""
    example = first_instance(scenario, 0)
    by_signal = () if example.rx_power_dbm is None else ("max-sinr",)
    matching = () if example.quota is None else ("deferred-acceptance",)  # or it is `selfish`
    return "selfish", *by_signal, "least-loaded", *matching, "marginal"


def has_optimum(objective: Objective, scenario: Any) -> bool:
    """Whether `optimal` answers for every instance of a scenario, at least with a bound."""
    too_large = scenario.n_stations * scenario.n_users**2 > MOST_TO_SEARCH
    return exact_of(objective) is not None and not (objective.is_utility and too_large)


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
