"""PPO and then an evolution strategy, from reward alone. All cells share a policy."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.utils import ConstantSchedule

from baselines.environments import Environment
from baselines.environments.control import FEW_CELLS
from baselines.learned.control.evolving import Evolving
from baselines.learned.control.mixture import judged_on, seats_of
from baselines.learned.control.players import Players, Task
from baselines.learned.control.policy import CellPolicy
from baselines.learned.control.ppo import SeatsBuffer, SeatsPPO
from baselines.learned.control.teams import Teams
from baselines.learned.control.validation import ControlValidation
from baselines.learned.evolution import EVOLUTION
from baselines.learned.network import CELLS
from baselines.learned.recipe import Recipe, split_phase
from baselines.learned.settings import TrainSettings
from baselines.learned.store import AgentSpec, Tensors
from baselines.learned.traffic.copies import COPIES
from baselines.learned.traffic.ppo import share_networks
from femto_gym.errors import InputError
from femto_gym.scenarios import Scenario

_CRITIC_RATE = 1e-3
_MOST_ROUNDS, _EVOLUTION_ROUNDS = 6, 3
_BATCHES = 16  # of a rollout
_ENTROPY = 0.012  # It falls to 0, since the agent will act greedily.


class ControlRecipe(Recipe):
    """`steps` counts periods of whole networks."""

    def __init__(
        self, settings: TrainSettings, scenario: Scenario, environment: Environment
    ) -> None:
        super().__init__(settings, scenario, environment)
        self._task = task = Task(
            scenario, environment.settings.traffic, environment.settings.control
        )
        seats = []
        for share, tasks in seats_of(task):
            days = max(tasks[0].fitting(round(share * settings.n_envs)) // COPIES, 1)
            seats.append([Players(COPIES * days, each, settings.wrapper) for each in tasks])
        whole, mixed = self._sees_whole(seats), len(seats) > 1
        # Large networks get rollouts of their own, or their cells would outnumber the others.
        groups = ([s for s in seats if (s[0].n_cells > FEW_CELLS) == many] for many in (0, 1))
        self._envs = [Teams(group, whole, settings.shaping, mixed) for group in groups if group]
        self.n_envs, self._n_periods = sum(seat[0].count for seat in seats), task.control.n_periods
        self.spec = AgentSpec(
            environment.goal(settings.objective).name,
            settings.observation,
            settings.user_order,
            environment.name,
            CELLS,
            scenario.n_stations if whole else None,
            settings.stored()["wrapper"],
            0 if settings.wrapper is None else self._envs[0].n_features - 2,
            tuple(task.control.offsets_db),
        )
        self._models = [self._new_model(env) for env in self._envs]
        self.model = self._models[0]
        self.optimizers = share_networks(self._models, _CRITIC_RATE)
        days = math.ceil(settings.steps / (self.n_envs * self._n_periods))
        self.rounds = split_phase(settings.algo, days, _MOST_ROUNDS, self._n_periods)
        days = math.ceil(settings.evolution_steps / (self.n_envs * self._n_periods))
        self.rounds += split_phase(EVOLUTION, days, _EVOLUTION_ROUNDS, self._n_periods)
        self._evolving = Evolving(seats, self.spec, mixed)

    def _sees_whole(self, seats: list[list[Players]]) -> bool:
        per_station = seats[0][0].per_station
        shared = (self.settings.policy or ("shared" if per_station else "mlp")) == "shared"
        if shared and not per_station:
            raise InputError("the shared policy needs an observation with a row per station")
        if not shared and len(seats) > 1:
            raise InputError("the mixture's networks differ in size, which needs the shared policy")
        return not shared

    def _new_model(self, env: Teams) -> Any:
        samples = self._n_periods * env.num_envs
        model = SeatsPPO(
            CellPolicy,
            env,
            n_steps=self._n_periods,
            batch_size=samples,
            n_epochs=2,
            gamma=self.environment.gamma,
            gae_lambda=0.35 if env.large else 0.8,
            max_grad_norm=1.0,
            vf_coef=0.0,
            rollout_buffer_class=SeatsBuffer,
            rollout_buffer_kwargs={"sizes": env.sizes, "cautious": env.large},
            policy_kwargs={"network": CELLS},
            device="cpu",
        )
        model.batch_size = max(samples // _BATCHES, 2)  # Now, or SB3 would warn of a remainder.
        return model

    def weights(self) -> Tensors:
        weights: Tensors = self._models[0].policy.networks.weights()
        return weights

    def judge(self) -> ControlValidation:
        settings = self.settings
        return ControlValidation(judged_on(self._task), settings.validation, settings.wrapper)

    def play(self, index: int, rng: np.random.Generator, advance: Callable[[int], None]) -> None:
        round_, periods = self.rounds[index], self._n_periods
        shares = np.linspace(*round_.span, round_.batch_steps // periods, endpoint=False)
        if round_.phase == EVOLUTION:
            self._evolving.play(self._models[0].policy.networks, shares, rng, advance)
            return
        for done in shares:
            for model, env in zip(self._models[::-1], self._envs[::-1], strict=True):
                env.draw_from(rng)
                model.set_env(env, force_reset=True)
                model.lr_schedule = ConstantSchedule(self.settings.learning_rate * (1 - done))
                model.ent_coef = _ENTROPY * (1 - done)
                model.learn(periods * model.n_envs, log_interval=None, reset_num_timesteps=False)
            advance(periods * self.n_envs)
