"""The environments that an agent trains in."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper

from baselines.environments import Environment
from baselines.learned.graph.network import GRAPH
from baselines.learned.sb3_env import SB3VecEnv
from baselines.learned.settings import TrainSettings
from baselines.learned.store import AgentSpec
from baselines.learned.tuning import tuning_for
from baselines.learned.wrapped import Blocks
from femto_gym.errors import InputError
from femto_gym.objectives import as_objective
from femto_gym.scenarios import Scenario


class TrainingEnv(VecEnvWrapper):
    """Rewards in units of each instance's rough objective, so that no instance drowns the others.

    The online environment may not scale its own rewards. Here only the trainer sees them.

    Attributes:
        batches: One for all environments or, under a user's wrapper, one for each.
        agent_spec: What an agent trained here is made for.
    """

    def __init__(
        self, settings: TrainSettings, scenario: Scenario, environment: Environment
    ) -> None:
        keywords: dict[str, Any] = settings.keywords | {"shaping": settings.shaped}
        venv: VecEnv
        if settings.wrapper is None:
            keywords |= environment.keywords
            venv = native = SB3VecEnv(settings.n_envs, scenario=scenario, **keywords)
            self.batches: list[Any] = [native.native.batch]
            per_station, own = True, 0
        else:
            cores = [environment.make(scenario, **keywords) for _ in range(settings.n_envs)]
            envs = [Blocks(core, settings.wrapper) for core in cores]
            venv = DummyVecEnv([lambda env=env: env for env in envs])  # type: ignore[misc]
            self.batches, per_station = [core.batch for core in cores], envs[0].per_station
            own = np.prod(venv.observation_space.shape or 0).item() // scenario.n_stations - 2
        super().__init__(venv)
        self.environment, objective = environment, as_objective(settings.objective)
        gain = tuning_for(settings.objective).gain if settings.shaped else 1.0
        self._per_reward = gain / objective.reward_per_cost

        network = GRAPH if settings.graph else settings.policy
        network = network or ("shared" if per_station else "mlp")
        if network == "shared" and not per_station:
            raise InputError("the shared policy needs an observation with a row per station")
        self.agent_spec = AgentSpec(
            objective.name,
            settings.observation,
            settings.user_order,
            environment.name,
            network,
            scenario.n_stations if network == "mlp" else None,
            settings.stored()["wrapper"],
            own,
        )

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        scale = np.concatenate([batch.placements.scale for batch in self.batches])
        observation, reward, ended, infos = self.venv.step_wait()
        scaled = reward * (self._per_reward / scale)
        # An untrained agent takes links a million times too slow. This leaves small rewards alone.
        return observation, np.arcsinh(scaled).astype(reward.dtype), ended, infos
