"""Learning from a teacher, on the states that the student itself reaches."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from baselines.learned.expert import Expert
from baselines.learned.sb3_policy import Scorer
from baselines.learned.training_env import TrainingEnv
from baselines.learned.tuning import tuning_for
from baselines.rules.priced import cheapest, weights_for
from femto_gym.arrays import Floats, Floats32, Ints

_STEPS_PER_FIT = 16  # of the whole batch of environments
_BATCH = 256

_HEAVIEST = 8.0


class Lesson(NamedTuple):
    """What a teacher says about the current users of some episodes.

    Attributes:
        better: (rows,): the station to prefer.
        rivals: (rows, stations): 1 for the stations that it is preferred among, and else 0.
        actions: (episodes,): what to play next.
    """

    rows: Ints
    better: Ints
    rivals: Floats
    weight: Floats
    actions: Ints


# From the student's scores (episodes, stations).
Teacher = Callable[[Floats32], Lesson]


def dagger(env: TrainingEnv, student_share: float, rng: np.random.Generator) -> Teacher:
    """The expert names the best station. The student takes `student_share` of the actions."""
    experts = [Expert(env.environment, batch) for batch in env.batches]

    def teach(scores: Floats32) -> Lesson:
        advice = np.concatenate([expert() for expert in experts])
        ended = np.concatenate([batch.placements.ended for batch in env.batches])
        doubt = 1 - 1 / np.exp(scores - scores.max(axis=1, keepdims=True)).sum(axis=1)
        # Most users have one obvious station. Keeping few of those, by the student's doubt and
        # never by the label, spends the updates on real decisions and biases nothing.
        keep = rng.random(len(scores)) < np.maximum(20 * doubt, 0.05)
        rows = np.flatnonzero(keep & ~ended)
        actions = np.where(rng.random(len(scores)) < student_share, scores.argmax(axis=1), advice)
        return Lesson(rows, advice[rows], np.ones(scores[rows].shape), np.ones(len(rows)), actions)

    return teach


def paired_rollouts(env: TrainingEnv, rng: np.random.Generator) -> Teacher:
    """Try the student's two best stations, let `priced` play on from each, and compare the ends.

    The expert's choice may pay only if perfect play follows. This asks what pays under imperfect
    play, and both rollouts share their instance, so it is far less noisy than a policy gradient.
    """
    placements, task = env.batches[0].placements, env.batches[0].task
    weights, tuning = weights_for(task.observation, task.objective), tuning_for(task.objective)
    cut_short = tuning.horizon is not None and task.observation == "lookahead"

    def teach(scores: Floats32) -> Lesson:
        ranked = (-scores).argsort(axis=1, kind="stable")
        pair = ranked[:, [0, min(1, placements.n_stations - 1)]]
        first, second = np.take_along_axis(scores, pair, axis=1).T
        close = rng.random(len(scores)) < np.maximum(6 * np.exp(second - first), 0.003)
        rows = np.flatnonzero(close & (placements.state.mask.sum(axis=1) > 1))
        twins = placements.fork(rows.repeat(2))
        twins.advance(pair[rows].ravel())
        for _ in range(tuning.horizon or 0 if cut_short else placements.n_users):
            if twins.ended.all():
                break
            twins.advance(cheapest(twins.state.features, task.observation, weights))
        outcome = (twins.planned_makespan() if cut_short else twins.value).reshape(-1, 2)
        stake = np.ptp(outcome, axis=1) / outcome.min(axis=1) / tuning.stake
        rows, outcome, stake = rows[stake > 0], outcome[stake > 0], stake[stake > 0]
        rivals = np.zeros(scores[rows].shape)
        np.put_along_axis(rivals, pair[rows], 1.0, axis=1)
        better = pair[rows, outcome.argmin(axis=1)]
        return Lesson(rows, better, rivals, np.minimum(stake, _HEAVIEST), ranked[:, 0])

    return teach


def learn_from(
    teacher: Teacher,
    scorer: Scorer,
    optimizer: torch.optim.Optimizer,
    env: TrainingEnv,
    rates: Floats,
    uses: int,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> None:
    """One round: a step of all environments per learning rate, and `uses` updates per lesson."""
    observation: Any = env.reset()
    most, stations = len(rates) * env.num_envs, env.batches[0].n_actions
    states, rivals = torch.empty((most, observation.shape[1])), torch.empty((most, stations))
    better, weight = torch.empty(most, dtype=torch.long), torch.empty(most)
    stored = fitted = 0
    for step, rate in enumerate(rates, start=1):
        with torch.no_grad():
            lesson = teacher(scorer.forward_actor(torch.from_numpy(observation)).numpy())
        new = slice(stored, stored := stored + len(lesson.rows))
        states[new], better[new] = map(torch.from_numpy, (observation[lesson.rows], lesson.better))
        rivals[new], weight[new] = map(torch.from_numpy, (lesson.rivals, lesson.weight))
        observation = env.step(lesson.actions)[0]

        optimizer.param_groups[0]["lr"] = float(rate)
        while (step % _STEPS_PER_FIT == 0 or step == len(rates)) and fitted < uses * stored:
            batch = torch.from_numpy(rng.integers(stored, size=_BATCH))
            scores = scorer.forward_actor(states[batch]).masked_fill(rivals[batch] == 0, -1e4)
            losses = torch.nn.functional.cross_entropy(scores, better[batch], reduction="none")
            optimizer.zero_grad()
            (weight[batch] * losses).mean().backward()
            optimizer.step()
            fitted += _BATCH
        advance(env.num_envs)
