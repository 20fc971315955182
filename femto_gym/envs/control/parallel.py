"""The PettingZoo environment: every cell is an agent, and all choose at once."""

from typing import Any, Self

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from femto_gym.envs.actions import Choice, RealChoices
from femto_gym.envs.control.env import CellControlEnv
from femto_gym.envs.control.features import CELL_FEATURES
from femto_gym.envs.control.rewards import CELL_REWARDS
from femto_gym.envs.future import forked
from femto_gym.envs.interface import RENDER_MODES
from femto_gym.envs.single import ENDED, NOT_STARTED
from femto_gym.envs.traffic.env import SCENARIO
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.scenarios import Scenario


class ParallelControlEnv(ParallelEnv):  # type: ignore[misc]
    """The day of `CellControlEnv`, with no central decision.

    **Agents.** `cell_0`, `cell_1` and so on, all with the same spaces.

    **Action.** The cell's own choice: `Discrete`, or with `action="box"` one number.

    **Observation.** `"observation"` is the cell's block of `CELL_FEATURES`, and `"action_mask"` is
    int8. With `mask_in_observation=False` it is the block alone, and the mask is in `info`. Under
    `"box"` there is by default no mask. `state()` joins all blocks.

    **Reward.** That of `CellControlEnv` for everyone; or, if `reward` is `"own"`, the part of it
    that is the cell's own files and energy. An uncovered file counts for the cell that it hears
    best. A cell that sleeps passes its costs on, so `"own"` makes a game and not a team.
    `"nearby"` adds the parts of the cells around it, and is what `baselines.train` learns from.

    **End.** All terminate with the day, and each `info` has the day's figures.

    Args:
        keywords: Those of `CellControlEnv`.

    Attributes:
        central: The `CellControlEnv` underneath.
    """

    metadata = {"name": "femto_gym_control_v0", "render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | Scenario = SCENARIO,
        *,
        reward: str = "shared",
        mask_in_observation: bool | None = None,
        **keywords: Any,
    ) -> None:
        check_name("reward", reward, (*CELL_REWARDS, "shared"))
        keywords["cell_rewards"] = None if reward == "shared" else reward
        self.central = central = CellControlEnv(scenario, **keywords)
        self.batch = central.batch
        self.render_mode, self._shared = central.render_mode, reward == "shared"
        self.possible_agents = [f"cell_{cell}" for cell in range(central.n_stations)]
        self.agents: list[str] = []
        n, real = central.batch.actions.n, central.batch.action == "box"
        self._own_action = RealChoices(n, 1) if real else Choice(n)
        self._mask_in_observation = not real if mask_in_observation is None else mask_in_observation
        self.action_spaces = {agent: self._own_action.space() for agent in self.possible_agents}
        self.observation_spaces = {
            agent: self._seen(
                spaces.Box(-1.0, 1.0, (len(CELL_FEATURES),), np.float32),
                spaces.Box(0, 1, (n,), np.int8),
                spaces.Dict,
            )
            for agent in self.possible_agents
        }
        self.state_space, self._started = central.observation_space, False

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def fork(self, seed: int) -> Self:
        """An independent copy with the same past and present. `seed` draws its future afresh."""
        if not self._started:
            raise ResetNeeded(NOT_STARTED)
        return forked(self, seed)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options are those of `CellControlEnv`."""
        if seed is not None:
            check_count("seed", seed, least=0)
        # PettingZoo's own test passes an option of the name "options".
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        outcome = self.central.reset(seed=seed, options=options)
        self.agents, self._started = list(self.possible_agents), True
        return self._by_agent(*outcome, np.zeros(len(self.agents), bool))

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise ResetNeeded(ENDED if self._started else NOT_STARTED)
        agents, batch, choices = self.agents, self.batch, self._checked(actions)
        observation, reward, over, _, info = self.central.step(batch.actions.action_for(choices))
        cells, rewards = batch.state.cells[0], [reward] * len(agents)
        if not self._shared:
            own = info["cell_rewards"]
            compress = self.central.interface.compress_reward
            rewards = (np.arcsinh(own) if compress else own).tolist()
        observations, infos = self._by_agent(observation, info, cells["choice"] != choices)
        self.agents = [] if over else agents
        return (
            observations,
            dict(zip(agents, rewards, strict=True)),
            dict.fromkeys(agents, over),
            dict.fromkeys(agents, False),
            infos,
        )

    def _checked(self, actions: dict[str, Any]) -> Any:
        if unknown := actions.keys() - self.action_spaces.keys():
            raise InputError(f"unknown agent {unknown.pop()!r}; they run up to {self.agents[-1]}")
        choices = []
        for agent in self.agents:
            if agent not in actions:
                raise InputError(f"{agent} has no action")
            try:
                choices.append(self._own_action.one(actions[agent]))
            except InputError as error:
                raise InputError(f"{agent}: {error}".replace(" of cell 0", "")) from None
        return np.ravel(choices)

    def _seen(self, block: Any, mask: Any, join: Any = dict) -> Any:
        return join(observation=block, action_mask=mask) if self._mask_in_observation else block

    def _by_agent(
        self, observation: Any, info: dict[str, Any], invalid: Any
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        blocks = observation.reshape(len(invalid), -1)
        info.pop("cell_rewards", None)
        masks = info.pop("action_mask").reshape(len(invalid), -1)
        observations, infos = {}, {}
        for agent, block, mask, wrong in zip(self.agents, blocks, masks, invalid, strict=True):
            observations[agent] = self._seen(block, mask)
            infos[agent] = info | {"invalid_action": bool(wrong)}
            if not self._mask_in_observation and not self._own_action.shape:
                infos[agent]["action_mask"] = mask
        return observations, infos

    def state(self) -> Any:
        """All cells' observations, joined, for centralised training."""
        if not self._started:
            raise ResetNeeded(NOT_STARTED)
        return self.batch.observe()[0]

    def render(self) -> Any:
        """The day so far."""
        return self.central.render()

    def close(self) -> None:
        self.central.close()
