"""Playing a policy that acts by agent, through an environment's PettingZoo form."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import gymnasium

from baselines.playing.episodes import Policy


def joint_info(outcome: Any) -> dict[str, Any]:
    """One `info`, from the result of a PettingZoo environment's step."""
    infos = outcome[4].values()
    return {**next(iter(infos)), "invalid_action": sum(info["invalid_action"] for info in infos)}


class JointEnv(gymnasium.Env[Any, Any]):
    """A PettingZoo environment as a single one. Its observations and actions are dicts by agent."""

    def __init__(self, parallel: Any) -> None:
        self.parallel, self._reset, self._step = parallel, parallel.reset, parallel.step
        self.action_space = gymnasium.spaces.Dict(parallel.action_spaces)

    def action_masks(self) -> None:
        """Each agent's observation has its own."""

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self._reset(seed=seed, options=options)[0], {}

    def step(self, action: Any) -> Any:
        return self._step(action)[0], 0.0, False, False, {}


def joint_policy_maker(
    maker: Callable[[Any], Policy], env: JointEnv
) -> Callable[[], Policy] | None:
    """What makes a method's policy for `env`, if its first action there is a dict by agent.

    The method may have been written for the PettingZoo environment. Or it may take the central
    environment and its observation, and only answer by agent.
    """

    def from_state() -> Policy:
        policy = maker(env.parallel.central)
        return lambda _: policy(env.parallel.state())

    makers: list[Callable[[], Policy]] = [lambda: maker(env.parallel), from_state]
    for make in makers:
        with suppress(Exception):
            observations = env.reset(seed=0)[0]
            if isinstance(action := make()(observations), Mapping) and action:
                return make
    return None
