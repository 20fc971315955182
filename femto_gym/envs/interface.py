"""The keywords that fit any environment to its client, without changing the task."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Ints
from femto_gym.envs.batch import Batch, Observation
from femto_gym.errors import InputError, check_name

RENDER_MODES = ["rgb_array", "ansi", "human"]

# The attribute of an action space that holds its environment's `view`. Observation wrappers pass
# the space on and saved models keep it, so a model still knows what it was trained to see.
VIEW = "femto_gym_view"
FEATURE_NAMES = "femto_gym_feature_names"  # the same for the names in a station's block


@dataclass(frozen=True)
class Interface:
    """`AssociationEnv` describes these."""

    invalid_action: str = "fallback"
    compress_reward: bool = False
    mask_in_observation: bool | Sequence[str] = False
    fixed_info: bool = False
    render_mode: str | None = None

    def __post_init__(self) -> None:
        check_name("invalid_action", self.invalid_action, ("fallback", "raise"))
        if self.render_mode is not None:
            check_name("render_mode", self.render_mode, RENDER_MODES)
        names = self.mask_in_observation
        pair = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        if not isinstance(names, bool) and not (pair and len(names) == len(set(names)) == 2):
            raise InputError(
                f"mask_in_observation must be True, False or two names for keys, not {names!r}"
            )

    @classmethod
    def take(cls, keywords: dict[str, Any]) -> "Interface":
        """Remove these keywords from an environment's."""
        return cls(**{f.name: keywords.pop(f.name) for f in fields(cls) if f.name in keywords})

    def action_space(self, batch: Batch) -> spaces.Space[Any]:
        """The space of one environment's action."""
        space = batch.actions.space()
        setattr(space, VIEW, batch.view() | {"mask_in_observation": self.mask_in_observation})
        setattr(space, FEATURE_NAMES, batch.feature_names)
        return space

    def observation_space(self, batch: Batch) -> spaces.Space[Any]:
        """The space of one environment's observation."""
        space = batch.observation_space()
        if not self.mask_in_observation:
            return space
        return spaces.Dict(self._joined(space, spaces.Box(0, 1, (batch.n_actions,), np.int8)))

    def observe(self, batch: Batch) -> Observation:
        """All environments' observations."""
        if not self.mask_in_observation:
            return batch.observe()
        return self._joined(batch.observe(), batch.state.mask.astype(np.int8))

    def without_mask(self, observation: Any) -> Any:
        """An observation as it would be if the mask were not in it."""
        names = self.mask_in_observation
        if not isinstance(names, bool):
            return observation[names[0]]
        if not names:
            return observation
        rest = {name: value for name, value in observation.items() if name != "action_mask"}
        return rest.get("observation", rest)

    def _joined(self, observation: Any, mask: Any) -> dict[str, Any]:
        if not isinstance(self.mask_in_observation, bool):
            return dict(zip(self.mask_in_observation, (observation, mask), strict=True))
        nested = isinstance(observation, dict | spaces.Dict)
        return {**(observation if nested else {"observation": observation}), "action_mask": mask}


def refuse_forbidden(batch: Batch, checked: Ints, running: Bools | None = None) -> None:
    """Raise at the first action that the mask forbids. A vector environment says which rows run."""
    entries = batch.actions.entries(checked)
    forbidden = ~batch.state.mask[np.arange(batch.count)[:, None], entries]
    if running is not None:
        forbidden &= running[:, None]
    if forbidden.any():
        row, place = np.argwhere(forbidden)[0].tolist()
        where = "" if running is None else f" in environment {row}"
        raise InputError(batch.why_forbidden(row, int(entries[row, place])) + where)


def row_of(batched: Any, row: int) -> Any:
    """One environment's part of an array, or of a dictionary of them."""
    if isinstance(batched, dict):
        return {name: row_of(value, row) for name, value in batched.items()}
    return batched[row]
