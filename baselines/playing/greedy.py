"""From scores to the best actions, whatever else is in the batch."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.playing.episodes import BatchPolicy, rows_of
from femto_gym.arrays import Bools
from femto_gym.envs.actions import Choice

_NEAR_TIE = 2e-5  # of a score's size: more than the order of a float32 sum changes it


def greedy(
    scores_of: Callable[[Any, Bools], Any],
    actions: Choice,
    exact: bool = True,
    alone: BatchPolicy | None = None,
) -> BatchPolicy:
    """The policy that takes each decision's highest score.

    Args:
        scores_of: From observations and masks to a score for each entry of the mask.
        exact: A batch sums in another order than a single row, which can tip a near tie. With
            `exact`, such a row is decided again on its own, so the batch changes no action.
        alone: What decides that row, if not the same scores.
    """

    def policy(observations: Any, masks: Bools) -> Any:
        scores = scores_of(observations, masks).reshape(len(masks), *actions.shape, actions.n)
        chosen = actions.action_for(scores.argmax(axis=-1))
        if exact and len(masks) > 1 and actions.n > 1:
            second, best = np.moveaxis(np.partition(scores, -2)[..., -2:], -1, 0)
            tied = (second > best - _NEAR_TIE * (1 + abs(best))).reshape(len(masks), -1)
            for row in np.flatnonzero(tied.any(axis=1)).tolist():
                own = slice(row, row + 1)
                chosen[own] = (alone or policy)(rows_of(observations, own), masks[own])
        return chosen

    return policy
