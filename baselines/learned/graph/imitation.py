"""DAgger for a network that scores all users at once: one plan of the expert labels them all."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from baselines.learned.expert import Expert
from baselines.learned.graph.acting import cropped, held_links
from baselines.learned.graph.scorer import GraphScorer
from baselines.learned.training_env import TrainingEnv
from baselines.seeding import training_keys
from femto_gym.arrays import Floats

_STRIDE = 8  # the mean number of users that the student places between two lessons
_NEAR = 10  # A user that is so many steps away has half the weight of the current one.
_WARM_UP = 0.02  # of the phase
_HIGHEST_RATE = 4e-3


def imitate(
    scorer: GraphScorer,
    optimizer: torch.optim.Optimizer,
    env: TrainingEnv,
    done: Floats,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> None:
    """One round. `done` has the share of the phase that has passed at each step of all episodes."""
    batch, rows = env.batches[0], np.arange(env.num_envs)
    expert, placements = Expert(env.environment, batch), batch.placements
    batch.begin_keys(rows, training_keys(rng, len(rows)))
    for first in range(0, len(done), _STRIDE):
        seen, cursor = batch.observe(), placements.state.cursor
        time, held = seen["service_time"], held_links(seen["assignment"], batch.n_actions)
        better = np.array([expert.plan(row) for row in rows.tolist()])
        away = placements.order.argsort(axis=1) - cursor[:, None]
        weight = ((away >= 0) & time.any(axis=1)) / (1 + abs(away) / _NEAR)
        weight = (weight / weight.sum(axis=1, keepdims=True) ** 0.5).astype(np.float32)
        share = done[min(first + _STRIDE // 2, len(done) - 1)]
        optimizer.param_groups[0]["lr"] = _HIGHEST_RATE * min(share / _WARM_UP + 0.05, 1 - share)

        groups, chosen = list(cropped(time, rows)), np.zeros_like(better)
        for index in rng.permutation(len(groups)).tolist():
            group, _, users = links = groups[index]
            lesson = time[links], held[links], better[group, users], weight[group, users]
            chosen[group, users] = _fit(scorer, optimizer, *map(torch.from_numpy, lesson))

        strides = rng.integers(1, 2 * _STRIDE, len(rows))
        for step in range(strides.max()):
            stations = chosen[rows, np.minimum(placements.current_users(), placements.n_users - 1)]
            for row in np.flatnonzero(strides > step).tolist():
                batch.advance(stations, row, row + 1)
        if (ended := np.flatnonzero(batch.over)).size:
            batch.begin_keys(ended, training_keys(rng, len(ended)))
        advance(len(rows) * len(done[first : first + _STRIDE]))


def _fit(scorer: GraphScorer, optimizer: torch.optim.Optimizer, *lesson: torch.Tensor) -> Any:
    """One update. Returns the student's own choices before it."""
    time, held, better, weight = lesson
    scores, _ = scorer.score_links(time, held)
    losses = torch.nn.functional.cross_entropy(scores, better, reduction="none")
    optimizer.zero_grad()
    ((weight * losses).sum() / weight.sum()).backward()
    torch.nn.utils.clip_grad_norm_(scorer.parameters(), 1.0)
    optimizer.step()
    return scores.detach().argmax(1).numpy()
