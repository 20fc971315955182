"""Training for cell control: a start from `always-on`, PPO by cell, and then evolution."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from baselines.learning.networks.offsets import offset_tilt
from baselines.learning.presets.base import (
    CentredCost,
    EvolutionSettings,
    PPOSettings,
    Preset,
    RewardScale,
    WeightedTask,
)
from baselines.learning.presets.traffic import FIXED
from baselines.learning.settings import TrainSettings
from baselines.playing.episodes import Episodes
from baselines.rules.control.tuned import TASKS
from baselines.tasks import Environment
from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError
from femto_gym.scenarios import HetNetScenario, PaperScenario, Scenario
from femto_gym.scenarios.mixture import Mixture
from femto_gym.traffic import Control, DailyTraffic
from femto_gym.traffic.control import ASLEEP
from femto_gym.traffic.costs import as_file_cost

_HETNET, _GRID, _PAPER = *TASKS.values(), PaperScenario()
_BRIEF: dict[str, Any] = {"n_arrivals": 5000}

# The scenario `mixture`: each task's weight, network, and keywords of `DailyTraffic` and `Control`.
_MIXTURE: tuple[tuple[float, Scenario, dict[str, Any], dict[str, Any]], ...] = (
    (3, _HETNET, {}, {}),
    *((1 / 6, _HETNET, {"n_arrivals": 1000, "load": load}, {}) for load in (0.4, 0.8, 0.8)),
    *((1 / 6, _HETNET, {"n_arrivals": 4000, "load": load}, {}) for load in (0.25, 0.6, 1.0)),
    (1 / 7, _HETNET, _BRIEF | {"sizes": "lognormal"}, {}),
    (1 / 7, _HETNET, _BRIEF | {"discipline": "ps", "sizes": "exponential", "load": 0.6}, {}),
    (1 / 7, _HETNET, _BRIEF | {"interference": "always", "load": 0.6}, {}),
    (1 / 7, _HETNET, _BRIEF, {"small_cell_power": "pico", "wake_time": 0.1}),
    (1 / 7, _HETNET, _BRIEF | {"profile": (1.0,), "load": 0.5}, {"hotspot_shift": 0.0}),
    (1 / 7, _PAPER, _BRIEF, {}),
    (1 / 7, replace(_PAPER, listing_probability=0.8), _BRIEF, {}),
    *((1 / 2, HetNetScenario(n_stations=12), {"n_arrivals": n}, {}) for n in (3000, 8000)),
    (5 / 4, _GRID, {}, {}),
    *((1 / 4, _GRID, {"n_arrivals": n}, {}) for n in (50_000, 40_000, 15_000)),
)
# Each of its tasks is played at these weights of energy, with these shares.
_ENERGY_WEIGHTS = {Control.energy_weight: 0.6, 1.0: 0.1, 4.0: 0.1, 25.0: 0.1, 100.0: 0.1}

# The start: the spread of the offsets as a share of the levels, and the weight of sleep. A cell
# that often sleeps at random learns to rely on waking at random, and its greedy policy overloads.
_SPREAD, _FIRST_SLEEP = 0.16, 0.003
_BLIND_SLEEP = 2.0  # the charge for a cell that sleeps in the first period, in usual rewards

# At first, 1% of late files costs as much as 3% of the energy. A miss of 1% raises that by e^0.4.
_FIRST_PRICE, _PRICE_GAIN = 3.0, 40.0


class ControlPreset(Preset):
    """A step is a period of a whole network.

    It first imitates `always-on`, since random offsets overload the queues. PPO learns the offsets,
    with a reward for each cell. Evolution judges whole greedy days, and teaches most of the sleep.

    A user's network gets three aids in PPO. Ours is built to need none, and scores a point worse
    with them.

    - A charge for sleep in the first period, whose empty counters look like night. The queue that
      this leaves at the macro costs most only after PPO's horizon.
    - A quicker trend to higher or lower offsets. Left alone, their scores only sharpen around the
      one that was imitated.
    - Whitened steps, since Adam hardly learns from inputs that vary little about their mean.

    Under a service limit PPO is left out by default, because its agents do not keep the limit.
    Evolution then charges for late files, and adjusts that charge after each validation.
    """

    defaults: ClassVar = {
        "imitation_steps": 3072,
        "steps": 245_760,
        "evolution_steps": 430_080,
        "n_envs": 64,
        "validation": 100,
    }
    fixed = FIXED
    networks = ("cells", "all-cells", None)
    rounds = MappingProxyType({"imitation": 1, "reinforcement": 5, "evolution": 4})
    ranks_by_mean = True  # so that a rare collapse counts in full

    def __init__(self, settings: TrainSettings, environment: Environment):
        super().__init__(settings, environment)
        periods = self.episode_steps = self.shortest_round = environment.task.control.n_periods
        self.reward_keywords["cell_rewards"] = "nearby" if settings.shaping else None
        tilt = offset_tilt(len(environment.offsets_db) + 1)
        # Later periods add more noise than signal, so advantages rest mostly on the critic.
        self.ppo = PPOSettings(0.85, 0.4, periods, (2, 96), critic_rate=1e-3, large_advantage=20)
        if settings.network is not None:
            aids: dict[str, Any] = {"whitened": True, "trend": tuple(tilt.tolist())}
            self.ppo = self.ppo._replace(batch_sizes=(2, 192), **aids)
        # An episode is slow to simulate, so evolution searches few directions: it moves the score
        # of sleep, and tilts the scores of the offsets.
        basis = np.column_stack([np.arange(len(tilt)) == ASLEEP, tilt]).astype(float)
        self.evolution = EvolutionSettings(8, 0.8, 0.15, basis)
        self._limit = environment.task.control.on_time
        if self._limit is not None:  # Each validation corrects the price of a late file.
            self.rounds = MappingProxyType({**self.rounds, "evolution": 10})
        if isinstance(environment.scenario, Mixture):
            self._mix()

    @classmethod
    def settings_for(cls, environment: Environment, **given: Any) -> TrainSettings:
        """PPO follows the reward, which knows no service limit. Under one, evolution goes alone."""
        if environment.task.control.on_time is not None and "steps" not in given:
            given |= {"steps": 0}
        return super().settings_for(environment, **given)

    def episode_costs(self, episodes: Episodes, history: Sequence[Mapping[str, Any]]) -> Floats:
        """Under a service limit: the energy, and a price for late files that follows the misses."""
        if self._limit is None:
            return super().episode_costs(episodes, history)
        shares = np.array([row["on_time"] for row in history if row["phase"] == "evolution"])
        price = _FIRST_PRICE * np.exp(
            np.clip(_PRICE_GAIN * (self._limit - shares), -0.4, 0.4).sum()
        )
        days = episodes.infos
        return np.array([d["energy_per_file"] * (1 + price * (1 - d["on_time"])) for d in days])

    def reward_scale(self, copies: int) -> RewardScale:
        any_sign = as_file_cost(self.environment.task.objective) is not None
        scale = CentredCost() if any_sign else super().reward_scale(copies)

        def charged(episodes: Episodes, rewards: Floats) -> Floats:
            scaled = scale(episodes, rewards)
            for row in np.flatnonzero(episodes.steps == 1).tolist():
                batch, place = episodes.place_of(row)
                asleep = batch.state.cells["choice"][place] == ASLEEP
                scaled[row] -= _BLIND_SLEEP * asleep.reshape(scaled.shape[1], -1).mean(axis=1)
            return scaled

        return scale if self.settings.network is None else charged

    def _mix(self) -> None:
        entry = self.environment
        if entry.task.changed_settings().keys() & {"control", "traffic"}:
            raise InputError("the mixture has its own traffic and control; leave their options out")
        self.validation_tasks = [WeightedTask(1.0, entry.on(each)) for each in TASKS.values()]
        self.tasks = []
        for weight, network, traffic, control in _MIXTURE:
            for energy, share in _ENERGY_WEIGHTS.items():
                day = entry.on(network).replace(
                    control=Control(energy_weight=energy, **control),
                    traffic=DailyTraffic(**traffic),
                )
                self.tasks.append(WeightedTask(weight * share, day))

    def soften(self, choices: Ints, permitted: Bools) -> Floats:
        """Levels near the rule's, and a little sleep."""
        levels = np.arange(permitted.shape[2])
        near = np.exp(-0.5 * ((levels - choices) / (_SPREAD * (len(levels) - 1))) ** 2)
        return np.where(levels == ASLEEP, _FIRST_SLEEP, near)
