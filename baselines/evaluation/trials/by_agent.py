"""Playing a policy that acts by agent, through an environment's PettingZoo form."""

from typing import Any

import gymnasium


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
        """There is no joint mask: each agent's observation has its own."""

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        return self._reset(seed=seed, options=options)[0], {}

    def step(self, action: Any) -> Any:
        return self._step(action)[0], 0.0, False, False, {}
