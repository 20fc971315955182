"""The tasks that an agent trains on: one, or the mixture behind the shipped agent."""

from dataclasses import replace
from typing import Any, NamedTuple

from femto_gym.errors import InputError
from femto_gym.radio import LogDistance
from femto_gym.scenarios import GridScenario, HetNetScenario, PaperScenario, Scenario, Tier
from femto_gym.scenarios.mixture import Mixture
from femto_gym.traffic import Traffic


class Part(NamedTuple):
    """A task, and its share of the environments."""

    share: float
    scenario: Scenario
    traffic: Traffic


_HETNET, _PAPER = HetNetScenario(), PaperScenario()
_ACCESS_POINT = Tier(20.0, LogDistance(40.0, 30.0, shadowing_db=4.0))
_INDOORS = PaperScenario(macro=_ACCESS_POINT, small_cell=_ACCESS_POINT)

# Each task's weight, network, and keywords of `Traffic`.
_TASKS: tuple[tuple[int, Scenario, dict[str, Any]], ...] = (
    (22, _HETNET, {}),
    (25, _HETNET, {"sizes": "lognormal", "load": 0.9}),
    (24, _PAPER, {}),
    (2, _HETNET, {"sizes": "exponential", "load": 0.35}),
    (6, _HETNET, {"load": 1.0}),
    (3, _HETNET, {"discipline": "ps"}),
    (1, _HETNET, {"sizes": "exponential", "discipline": "srpt", "load": 0.9}),
    (1, _HETNET, {"sizes": "exponential", "discipline": "fcfs", "load": 0.6}),
    (4, _HETNET, {"interference": "always"}),
    (1, _PAPER, {"interference": "always", "sizes": "lognormal", "load": 0.6}),
    (1, replace(_HETNET, n_stations=3, hotspot_share=0.2), {"load": 0.6}),
    (2, replace(_PAPER, listing_probability=0.8, radius=40.0), {"sizes": "lognormal"}),
    (3, _INDOORS, {}),
    (2, GridScenario(n_sites=7, small_cells=2), {}),
    (1, GridScenario(n_sites=7), {"sizes": "exponential"}),
    (1, replace(_HETNET, n_stations=16), {"sizes": "lognormal"}),
)


def parts_of(scenario: Scenario, traffic: Traffic) -> list[Part]:
    """The scenario `mixture` stands for networks, loads, sizes and disciplines of many kinds."""
    if not isinstance(scenario, Mixture):
        return [Part(1.0, scenario, traffic)]
    if traffic != Traffic(n_arrivals=traffic.n_arrivals):
        raise InputError("the mixture has its own traffic; only n_arrivals (--n-arrivals) applies")
    total = sum(weight for weight, _, _ in _TASKS)
    return [
        Part(weight / total, network, replace(traffic, **changes))
        for weight, network, changes in _TASKS
    ]
