"""A user's wrapper, which is named in whatever goes wrong in it."""

from typing import Any

import gymnasium
import numpy as np

from femto_gym.errors import InputError, call_own, name_of


class Guarded(gymnasium.Wrapper[Any, Any, Any, Any]):
    """An environment under a user's wrapper, which is named in whatever it raises."""

    def __init__(self, env: gymnasium.Env[Any, Any], wrapper: Any) -> None:
        self.name = name_of(wrapper)
        wrapped = call_own(f"the wrapper {self.name}", wrapper, env)
        if getattr(wrapped, "unwrapped", None) is not env.unwrapped:
            raise InputError(f"the wrapper {self.name} must return a wrapper of the environment")
        super().__init__(wrapped)
        self._places_users = hasattr(env.unwrapped.batch, "placements")

    def reset(self, **keywords: Any) -> Any:
        return self._checked(self.env.reset, **keywords)

    def step(self, action: Any) -> Any:
        return self._checked(self.env.step, action)

    def _checked(self, method: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            outcome = method(*arguments, **keywords)
        except InputError:  # from the environment, about the action or the objective
            raise
        except Exception as error:
            kind = type(error).__name__
            raise InputError(f"the wrapper {self.name} raised {kind}: {error}") from error
        seen = outcome[0].values() if isinstance(outcome[0], dict) else [outcome[0]]
        if any(isinstance(each, np.ndarray) and (each != each).any() for each in seen):
            raise InputError(f"the wrapper {self.name} gave an observation with NaN")
        if self._places_users:
            self._check_masks(outcome[0], outcome[-1])
        return outcome

    def _check_masks(self, *shown: Any) -> None:
        """A limit that only a wrapper knows would be broken by the reference and the teacher."""
        true = self.unwrapped.get_wrapper_attr("action_masks")()
        masks: list[Any] = [each.get("action_mask") for each in shown if isinstance(each, dict)]
        for mask in (self.get_wrapper_attr("action_masks")(), *masks):
            if np.shape(mask) == true.shape and (true & ~np.asarray(mask, bool)).any():
                raise InputError(
                    f"the wrapper {self.name} narrows the action mask, which the baselines and the "
                    "teacher would not obey; limit a station's users with the scenario's quota, "
                    "and slow links with max_slowdown"
                )
