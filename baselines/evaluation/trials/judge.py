"""The judge of one episode. It steps for a method, and takes every figure from the true episode."""

from collections.abc import Callable, Mapping
from typing import Any

from gymnasium import spaces

from femto_gym.envs.seal import Seal
from femto_gym.errors import InputError


class Judge:
    """Stands in `SingleEpisodes` where an environment would.

    Args:
        wrap: From the seal's shown environment to the one that the method plays.

    Attributes:
        env: What the method is given.
        unwrapped: The true environment, which only the judge holds.
    """

    def __init__(self, seal: Seal, wrap: Callable[[Any], Any]) -> None:
        self.seal, self.unwrapped, self.env = seal, seal.truth, wrap(seal.shown)
        # Looked up now, so that no method can put others in their place.
        self._reset, self._step = self.env.reset, self.env.step
        self._masks = self.env.get_wrapper_attr("action_masks")

    def get_wrapper_attr(self, name: str) -> Any:
        """The masks as the method's wrappers give them. Nothing else is asked for."""
        return self._masks

    def reset(self, seed: int, options: Any) -> Any:
        """Start the seal's problem. The options hold it, so no wrapper gets them."""
        return self._judged(self._reset, seed=seed, options=None)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Take a method's action. The `info` is the true episode's, and the reward is 0."""
        if isinstance(action, Mapping) and not isinstance(self.env.action_space, spaces.Dict):
            raise InputError("it answered with a dict; mark it with baselines.by_agent")
        seal, before = self.seal, self.seal.invalid
        seal.playing = True
        observation, _, terminated, truncated, _ = self._judged(self._step, action)
        over = terminated or truncated or self.unwrapped.batch.over[0]
        return observation, 0.0, over, False, seal.info | {"invalid_action": seal.invalid - before}

    def _judged(self, call: Any, *arguments: Any, **keywords: Any) -> Any:
        self.seal.judging = True
        try:
            return call(*arguments, **keywords)
        finally:
            self.seal.judging = False
