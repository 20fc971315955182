"""DAgger: the student plays, the expert labels, and the network fits the labels."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from baselines.learned.expert import Expert
from baselines.learned.sb3_env import SB3VecEnv
from baselines.learned.sb3_policy import Scorer

_STEPS_PER_FIT = 16  # of the whole batch of environments
_BATCH = 256
_USES_PER_LABEL = 8


def imitate(
    scorer: Scorer,
    optimizer: torch.optim.Optimizer,
    env: SB3VecEnv,
    batch_steps: int,
    student_share: float,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> None:
    """One round. The student takes `student_share` of the actions, and the expert the rest."""
    observation = env.reset()
    expert = Expert(env.native._feed)
    states = torch.empty((batch_steps * env.num_envs, observation.shape[1]))
    labels = torch.empty(len(states), dtype=torch.long)
    stored = fitted = 0
    for step in range(1, batch_steps + 1):
        advice = expert()
        with torch.no_grad():
            sureness, choice = scorer.forward_actor(torch.from_numpy(observation)).softmax(1).max(1)
        # Most users have one obvious station. Keeping few of those, by the student's doubt and
        # never by the label, spends the updates on real decisions and biases nothing.
        keep: Any = rng.random(env.num_envs) < np.maximum(20 * (1 - sureness.numpy()), 0.05)
        keep &= ~env.native._episodes.ended
        states[stored : stored + keep.sum()] = torch.from_numpy(observation[keep])
        labels[stored : stored + keep.sum()] = torch.from_numpy(advice[keep])
        stored += int(keep.sum())
        by_student = rng.random(env.num_envs) < student_share
        observation = env.step(np.where(by_student, choice.numpy(), advice))[0]

        while (
            step % _STEPS_PER_FIT == 0 or step == batch_steps
        ) and fitted < _USES_PER_LABEL * stored:
            batch = torch.from_numpy(rng.integers(stored, size=_BATCH))
            loss = torch.nn.functional.cross_entropy(
                scorer.forward_actor(states[batch]), labels[batch]
            )
            optimizer.zero_grad()
            loss.backward()  # type: ignore[no-untyped-call]
            optimizer.step()
            fitted += _BATCH
        advance(env.num_envs)
