"""Training for live traffic: a start from range expansion, then PPO, and evolution on request."""

from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from baselines.learning.agents.store import Tensors
from baselines.learning.presets.base import (
    CentredCost,
    EvolutionSettings,
    PPOSettings,
    Preset,
    RewardScale,
    RunningCost,
    WeightedTask,
)
from baselines.learning.settings import TrainSettings
from baselines.tasks import Environment
from femto_gym.errors import InputError
from femto_gym.radio import LogDistance
from femto_gym.scenarios import GridScenario, HetNetScenario, PaperScenario, Scenario, Tier
from femto_gym.scenarios.mixture import Mixture
from femto_gym.traffic import Traffic
from femto_gym.traffic.costs import as_file_cost

_HETNET, _PAPER = HetNetScenario(), PaperScenario()
_ACCESS_POINT = Tier(20.0, LogDistance(40.0, 30.0, shadowing_db=4.0))
_INDOORS = PaperScenario(macro=_ACCESS_POINT, small_cell=_ACCESS_POINT)

FIXED = {"algo": "ppo", "rollout_steps": 0}

# The scenario `mixture`: each task's weight, network and keywords of `Traffic`.
_MIXTURE: tuple[tuple[int, Scenario, dict[str, Any]], ...] = (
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


class TrafficPreset(Preset):
    """A round is an episode or several, so that training sees all parts of one."""

    defaults: ClassVar = {
        "imitation_steps": 0,
        "steps": 1_536_000,
        "learning_rate": 2e-3,
        "validation": 100,
    }
    fixed = FIXED
    networks = ("candidates", "mlp", "interference")
    rounds = MappingProxyType({"imitation": 1, "reinforcement": 10, "evolution": 4})
    # Advantages are normalised and mostly noise. With less entropy, exploration soon stops.
    ppo = PPOSettings(
        0.99, 0.85, 50, (400, 1200), entropy=(0.3, 0.1), large_advantage=1.5, longest_episode=0.15
    )

    def __init__(self, settings: TrainSettings, environment: Environment):
        super().__init__(settings, environment)
        traffic = environment.task.traffic
        self.episode_steps = self.shortest_round = traffic.n_arrivals
        if (
            self.starts_from_linear
        ):  # Near the best weights, long steps add more noise than they gain.
            self.evolution = EvolutionSettings(rate=0.4)
        if not isinstance(environment.scenario, Mixture):
            return
        if traffic != Traffic(n_arrivals=traffic.n_arrivals):
            raise InputError("the mixture has its own traffic; only --n-arrivals applies")
        total = sum(weight for weight, _, _ in _MIXTURE)
        self.tasks = self.validation_tasks = [
            WeightedTask(
                weight / total, environment.on(network).replace(traffic=replace(traffic, **changes))
            )
            for weight, network, changes in _MIXTURE
        ]

    def started(self, weights: Tensors) -> Tensors:
        """From `linear`, the network's direct layer has its weights, and the others add nothing."""
        if not self.starts_from_linear:
            return weights
        given = self.tasks[0].environment.tuned_options("linear")["weights"]
        names = self.environment.task.make().feature_names
        direct = np.array([[given.get(name, 0) for name in names]], np.float32)
        return weights | {"direct.weight": direct, "score.weight": 0 * weights["score.weight"]}

    def reward_scale(self, copies: int) -> RewardScale:
        return (
            CentredCost()
            if as_file_cost(self.environment.task.objective)
            else RunningCost(copies, 50)
        )
