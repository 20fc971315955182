"""Scenarios: whatever draws an `Instance` from a random generator."""

from femto_gym.scenarios.base import Scenario
from femto_gym.scenarios.geometric import Tier
from femto_gym.scenarios.named import make_scenario
from femto_gym.scenarios.paper import PaperScenario
from femto_gym.scenarios.pool import UserPool

__all__ = ["PaperScenario", "Scenario", "Tier", "UserPool", "make_scenario"]
