"""Scenarios: whatever draws an `Instance` from a random generator."""

from femto_gym.scenarios.base import Scenario
from femto_gym.scenarios.correlated import JobCorrelatedScenario
from femto_gym.scenarios.geometric import Tier
from femto_gym.scenarios.grid import GridScenario
from femto_gym.scenarios.hetnet import HetNetScenario
from femto_gym.scenarios.measured import from_rx_power, from_service_times
from femto_gym.scenarios.named import make_scenario
from femto_gym.scenarios.paper import PaperScenario
from femto_gym.scenarios.pool import UserPool
from femto_gym.scenarios.site_lists import from_sites
from femto_gym.scenarios.world import Dynamics

__all__ = [
    "Dynamics",
    "GridScenario",
    "HetNetScenario",
    "JobCorrelatedScenario",
    "PaperScenario",
    "Scenario",
    "Tier",
    "UserPool",
    "from_rx_power",
    "from_service_times",
    "from_sites",
    "make_scenario",
]
