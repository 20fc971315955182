"""PPO and then an evolution strategy, from reward alone and with no teacher."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.utils import ConstantSchedule

from baselines.environments import Environment
from baselines.learned.evolution import EVOLUTION
from baselines.learned.network import CANDIDATES
from baselines.learned.recipe import Recipe, split_phase
from baselines.learned.settings import TrainSettings
from baselines.learned.store import AgentSpec, Tensors
from baselines.learned.traffic.copies import COPIES, Copies, Players
from baselines.learned.traffic.evolving import Evolving
from baselines.learned.traffic.mixture import parts_of
from baselines.learned.traffic.ppo import CopiesBuffer, CopiesPolicy, CopiesPPO, share_networks
from baselines.learned.traffic.validation import TrafficValidation
from femto_gym.envs.traffic.features import LOCAL_FEATURES
from femto_gym.errors import InputError
from femto_gym.scenarios import Scenario

ROLLOUT_STEPS = 50  # per environment

# Random choices overload the queues, so exploration starts near strong and quick links.
_FIRST_WEIGHTS = {"weakness": -0.5, "cost": -1.0}
_CRITIC_RATE = 2e-3
_MOST_ROUNDS, _EVOLUTION_ROUNDS = 10, 4
_BATCH = 1200
# Advantages are normalised and mostly noise. With less entropy, the policy soon stops exploring.
_FIRST_ENTROPY, _LAST_ENTROPY = 0.3, 0.1
_FEW_STATIONS = 8  # Larger networks get rollouts of their own, so the others need no padding.


class TrafficRecipe(Recipe):
    """A round is about one episode or several, so that training sees all parts of one."""

    def __init__(
        self, settings: TrainSettings, scenario: Scenario, environment: Environment
    ) -> None:
        super().__init__(settings, scenario, environment)
        self._parts = parts_of(scenario, environment.settings)
        keywords = {"observation": settings.observation, "shaping": settings.shaping}
        tasks = [
            Players(
                COPIES * max(round(part.share * settings.n_envs / COPIES), 1),
                part.scenario,
                part.traffic,
                settings.wrapper,
                **keywords,
            )
            for part in self._parts
        ]
        groups = ([t for t in tasks if (t.n_stations > _FEW_STATIONS) == many] for many in (0, 1))
        self._envs = [Copies(group) for group in groups if group]
        self.n_envs = sum(env.num_envs for env in self._envs)
        self.spec = self._spec(tasks)
        self._models = [self._new_model(env) for env in self._envs]
        self.model, networks = self._models[0], self._models[0].policy.networks
        self.optimizers = share_networks(self._models, _CRITIC_RATE)
        if self.spec.network == CANDIDATES and settings.wrapper is None:
            for name, weight in _FIRST_WEIGHTS.items():
                networks.layers["direct"].weight.data[0, LOCAL_FEATURES.index(name)] = weight
        units = math.ceil(settings.steps / (self.n_envs * ROLLOUT_STEPS))
        episodes = max(units * ROLLOUT_STEPS // tasks[0].n_arrivals, 1)
        self.rounds = split_phase(settings.algo, units, min(episodes, _MOST_ROUNDS), ROLLOUT_STEPS)
        if settings.evolution_steps and self.spec.network != CANDIDATES:
            raise InputError("evolution_steps needs the shared policy")
        self._evolving = Evolving(self._parts, self.n_envs, self.spec, settings.wrapper)
        episodes = math.ceil(settings.evolution_steps / (self.n_envs * tasks[0].n_arrivals))
        self.rounds += split_phase(EVOLUTION, episodes, _EVOLUTION_ROUNDS, tasks[0].n_arrivals)

    def _spec(self, tasks: list[Players]) -> AgentSpec:
        settings, first = self.settings, tasks[0]
        shared = (settings.policy or ("shared" if first.per_station else "mlp")) == "shared"
        if shared and not first.per_station:
            raise InputError("the shared policy needs an observation with a row per station")
        if not shared and len(tasks) > 1:
            raise InputError("the mixture's networks differ in size, which needs the shared policy")
        return AgentSpec(
            "latency",
            settings.observation,
            settings.user_order,
            self.environment.name,
            CANDIDATES if shared else "mlp",
            None if shared else first.n_stations,
            settings.stored()["wrapper"],
            0 if settings.wrapper is None else self._envs[0].n_features - 2,
        )

    def _new_model(self, env: Copies) -> Any:
        model = CopiesPPO(
            CopiesPolicy,
            env,
            n_steps=ROLLOUT_STEPS,
            batch_size=ROLLOUT_STEPS * COPIES,
            n_epochs=2,
            gae_lambda=0.85,
            max_grad_norm=1.0,
            gamma=self.environment.gamma,
            vf_coef=0.0,
            rollout_buffer_class=CopiesBuffer,
            policy_kwargs={"network": self.spec.network},
            device="cpu",
        )
        # Now, or SB3 would warn of a remainder.
        model.batch_size = min(_BATCH, max(ROLLOUT_STEPS * env.num_envs // 16, model.batch_size))
        return model

    def weights(self) -> Tensors:
        weights: Tensors = self._models[0].policy.networks.weights()
        return weights

    def judge(self) -> TrafficValidation:
        settings = self.settings
        return TrafficValidation(
            self._parts, settings.validation, settings.wrapper, settings.observation
        )

    def play(self, index: int, rng: np.random.Generator, advance: Callable[[int], None]) -> None:
        round_ = self.rounds[index]
        if round_.phase == EVOLUTION:
            steps, networks = round_.batch_steps * self.n_envs, self._models[0].policy.networks
            self._evolving.play(networks, steps, round_.span, rng, advance)
            return
        for model, env in zip(self._models, self._envs, strict=True):
            env.draw_from(rng)
            model.set_env(env, force_reset=True)
        rollouts = round_.batch_steps // ROLLOUT_STEPS
        for done in np.linspace(*round_.span, rollouts, endpoint=False).tolist():
            for model in reversed(self._models):
                model.lr_schedule = ConstantSchedule(self.settings.learning_rate * (1 - done))
                model.ent_coef = _FIRST_ENTROPY + done * (_LAST_ENTROPY - _FIRST_ENTROPY)
                model.learn(
                    ROLLOUT_STEPS * model.n_envs, log_interval=None, reset_num_timesteps=False
                )
                advance(ROLLOUT_STEPS * model.n_envs)
