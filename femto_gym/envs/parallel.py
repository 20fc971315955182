"""An environment with several decisions a step, as PettingZoo's agents that all choose at once."""

from typing import Any, Self

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from femto_gym.envs.actions import Choice, RealChoices
from femto_gym.envs.batch import REWARD_KEYS, by_agent
from femto_gym.envs.future import forked
from femto_gym.envs.interface import ENDED, NOT_STARTED, RENDER_MODES, Interface
from femto_gym.envs.mobile.joint import JointEnv
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.tasks import Task

# By environment: PettingZoo's name, the keyword for a reward by agent, and the rewards.
# The first reward is the default.
FORMS = {
    "mobile": ("femto_gym_parallel_v0", None, ("own", "shared")),
    "control": ("femto_gym_control_v0", "cell_rewards", ("shared", "own", "nearby")),
    "handover": ("femto_gym_handover_v0", "agent_rewards", ("shared", "own", "marginal")),
}


class ByAgentEnv(ParallelEnv):  # type: ignore[misc]
    """Each decision of a central environment is an agent's. All have the same spaces.

    **Action.** The agent's own choice: `Discrete`, or one number where the central action is a Box.

    **Observation.** `"observation"` is the agent's block of features, and `"action_mask"` is int8.
    With `mask_in_observation=False` it is the block alone, and the mask is in `info`. Under a Box
    there is by default no mask. `state()` joins all blocks.

    **End.** All end with the episode, and each `info` has its figures.

    Attributes:
        central: The environment underneath. Its state, such as `instance`, shows here too.
    """

    def __init__(self, task: Task, reward: str | None = None) -> None:
        if task.environment not in FORMS:
            raise InputError(
                f"a step of {task.env_class} has one decision, so it has no PettingZoo form; "
                f"these have one: {', '.join(FORMS)}"
            )
        name, keyword, rewards = FORMS[task.environment]
        if reward is None:
            reward = (keyword and getattr(task, keyword)) or rewards[0]
        check_name("reward", reward, rewards)
        self.metadata = {"name": name, "render_modes": RENDER_MODES}
        self.task, self._shared = task, reward == "shared"
        self.central = _central(task, keyword, None if self._shared else reward)
        self.batch, self.render_mode = self.central.batch, task.render_mode

        kind, whole = self.central.actions, self.central.observation_space
        is_real = isinstance(kind, RealChoices)
        self._own_action = RealChoices(kind.n, 1) if is_real else Choice(kind.n)
        masked = task.keywords.get("mask_in_observation", not is_real)
        self._interface = Interface(task.replace(mask_in_observation=masked))
        self.possible_agents = [f"{kind.agent}_{index}" for index in range(kind.n_blocks)]
        self.agents: list[str] = []
        self.action_spaces = {agent: self._own_action.space() for agent in self.possible_agents}
        self.observation_spaces = {agent: self._own_space(whole) for agent in self.possible_agents}
        self.state_space, self._started = whole, False

    def _own_space(self, whole: spaces.Box) -> spaces.Space[Any]:
        width = len(self.central.feature_names)
        block = spaces.Box(whole.low[:width], whole.high[:width], dtype=np.float32)
        if not self._interface.mask_in_observation:
            return block
        mask = spaces.Box(0, 1, (self._own_action.n,), np.int8)
        return spaces.Dict(self._interface.joined(block, mask))

    def __getattr__(self, name: str) -> Any:
        batch = vars(self).get("batch")
        if batch is None or name not in (*batch.per_episode, *batch.shown, *_OF_EVERY_ENV):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self.central, name)

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def fork(self, seed: int) -> Self:
        """An independent copy with the same past and present. `seed` draws its future afresh."""
        self._require_started()
        return forked(self, seed)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options are those of the central environment."""
        if seed is not None:
            check_count("seed", seed, least=0)
        # PettingZoo's own test passes an option of the name "options".
        options = {name: value for name, value in (options or {}).items() if name != "options"}
        observation, info = self.central.reset(seed=seed, options=options)
        self.agents, self._started = list(self.possible_agents), True
        return self._by_agent(observation, info, np.zeros(len(self.agents), bool))

    def step(self, actions: dict[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise ResetNeeded(ENDED if self._started else NOT_STARTED)
        agents, batch, choices = self.agents, self.batch, self._checked(actions)
        invalid = ~batch.state.mask[0, batch.actions.entries(choices[None])[0]]
        observation, reward, *ends, info = self.central.step(batch.actions.action_for(choices))
        if self._shared:
            rewards = [reward] * len(agents)
        else:
            own = by_agent(info, None)
            rewards = (np.arcsinh(own) if self._interface.compress_reward else own).tolist()
        observations, infos = self._by_agent(observation, info, invalid)
        self.agents = [] if any(ends) else agents
        terminated, truncated = (dict.fromkeys(agents, each) for each in ends)
        return observations, dict(zip(agents, rewards, strict=True)), terminated, truncated, infos

    def _checked(self, actions: dict[str, Any]) -> Any:
        """Every agent's choice. It raises before anything has changed."""
        if unknown := actions.keys() - self.action_spaces.keys():
            raise InputError(f"unknown agent {unknown.pop()!r}; they run up to {self.agents[-1]}")
        choices = []
        for agent, is_idle in zip(self.agents, self.batch.idle_agents(0), strict=True):
            if is_idle:
                choices.append(0)
            elif agent in actions:
                choices.append(self._own_action.one(actions[agent], f" of {agent}"))
            else:
                raise InputError(f"{agent} has no action")
        return np.ravel(choices)

    def _by_agent(
        self, observation: Any, info: dict[str, Any], invalid: Any
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Each agent's observation and `info`, from those of the central environment."""
        blocks = observation.reshape(len(invalid), -1)
        info = {name: value for name, value in info.items() if name not in REWARD_KEYS}
        masks = info.pop("action_mask").reshape(len(invalid), -1)
        own = {name: info.pop(name).tolist() for name in self.batch.agent_report}
        own["invalid_action"] = invalid.tolist()
        observations, infos = {}, {}
        for index, agent in enumerate(self.agents):
            observations[agent] = blocks[index]
            infos[agent] = info | {name: values[index] for name, values in own.items()}
            if self._interface.mask_in_observation:
                observations[agent] = self._interface.joined(blocks[index], masks[index])
            elif not self._own_action.shape:
                infos[agent]["action_mask"] = masks[index]
        return observations, infos

    def state(self) -> Any:
        """All agents' observations, joined, for centralised training."""
        self._require_started()
        return self.batch.observe()[0]

    def render(self) -> Any:
        """The episode so far."""
        return self.central.render()

    def close(self) -> None:
        self.central.close()

    def _require_started(self) -> None:
        if not self._started:
            raise ResetNeeded(NOT_STARTED)


_OF_EVERY_ENV = ("scenario", "n_stations", "objective", "feature_names")


def _central(task: Task, keyword: str | None, reward: str | None) -> Any:
    """The environment in which one action holds the choices of all agents."""
    task = task.replace(mask_in_observation=False)
    if keyword is None:
        return JointEnv(task=task)
    check_name("observation of an agent", task.observation, ["local"])
    return task.replace(**{keyword: reward}).make()
