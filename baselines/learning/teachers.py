"""The teachers of imitation: a search, paired rollouts, and a task's reference rule."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from baselines.exact import exact_of
from baselines.exact.completion import complete
from baselines.playing.episodes import Episodes, rows_of
from baselines.policies import actions_for, batch_policy
from baselines.rules.priced import cheapest, weights_for
from baselines.solving.solvers import load
from femto_gym.arrays import Bools, Floats, Floats32, Ints

_EFFORT = 0.2  # of a search that must ask a Python objective for every move
_HEAVIEST = 8.0  # weight of a lesson from paired rollouts
_STRIDE = 8  # users that are placed between two lessons on all users
_NEAR = 10  # A user that is so many steps away has half the weight of the current one.

PlannedTimes = Callable[[Any, int], Floats]  # from a batch and a row to (stations, users)


class Student(NamedTuple):
    """What a teacher knows of the network that it teaches.

    Attributes:
        scores: From observations and masks to scores (rows, decisions, choices).
        rng: The random numbers of the round.
        phase: `"imitation"` or `"rollouts"`.
        has_learned: Whether an earlier round has trained it.
    """

    scores: Callable[..., Floats32]
    rng: np.random.Generator
    phase: str
    has_learned: bool


class Lesson(NamedTuple):
    """What a teacher says about a step of some rows.

    Attributes:
        target: (rows, decisions, choices): how much weight each choice should have.
        actions: What all episodes play next.
        among: (rows, entries): the choices that are compared, if not all permitted ones.
    """

    rows: Ints
    target: Floats
    actions: Ints
    among: Bools | None = None


class Teacher(NamedTuple):
    """Lessons, and how to learn from them.

    Attributes:
        rate: The first learning rate. It falls to 0 over the phase.
        uses: How many updates a lesson takes part in.
        all_users: Whether a lesson has a decision for every user, for `score_all_users`.
    """

    lesson: Callable[[Any, Bools], Lesson]
    rate: float
    uses: int
    batch_size: int = 256
    all_users: bool = False


def reference_rule(episodes: Episodes, method: str, options: Any, soften: Any) -> Teacher:
    """The rule plays. `soften` spreads each choice, so that the student still explores."""
    cores = [env.unwrapped for env in episodes.envs]
    rules = [batch_policy(method, core, **options) for core in cores]

    def lesson(observations: Any, masks: Bools) -> Lesson:
        pairs = zip(rules, (core.batch for core in cores), strict=True)
        actions = np.concatenate([rule(batch.observe(), batch.state.mask) for rule, batch in pairs])
        permitted = masks.reshape(len(masks), -1, cores[0].actions.n)
        target = soften(actions.reshape(len(masks), -1, 1), permitted) * permitted
        rows = np.flatnonzero((permitted.sum(axis=2) > 1).any(axis=1))
        return Lesson(rows, (target / target.sum(axis=2, keepdims=True))[rows], actions)

    return Teacher(lesson, rate=3e-3, uses=16)


def _plan(episodes: Episodes, row: int, times: PlannedTimes) -> Ints:
    """A near-optimal action for every user of a row, with the placed ones where they are."""
    batch, row = episodes.place_of(row)
    instance, objective = (
        replace(batch.instance(row), service_time=times(batch, row)),
        batch.task.objective,
    )
    exact, placed = exact_of(objective), (batch.assignment(row), batch.waiting(row))
    method = load(exact.teacher) if exact and exact.teacher else "search"
    plan = complete(instance, objective, *placed, method, effort=_EFFORT)
    stations = np.zeros(batch.placements.n_users, np.int64)
    stations[batch.placements.present(row)] = actions_for(plan, batch.placements.n_stations)
    return stations


def _progress(episodes: Episodes) -> tuple[Ints, Ints, Bools]:
    """Each row's placed users, its current user, and whether it has one."""
    each = [env.unwrapped.batch.placements for env in episodes.envs]
    cursor = np.concatenate([placements.state.cursor for placements in each])
    user = np.concatenate([placements.current_users() for placements in each])
    return cursor, np.minimum(user, each[0].n_users - 1), user < each[0].n_users


def dagger(student: Student, episodes: Episodes, times: PlannedTimes) -> Teacher:
    """A search names the best station. After the first round, the student takes half the actions.

    An untrained student would only lead the search into states that never come up again.
    """
    share, rng = 0.5 if student.has_learned else 0.0, student.rng
    everyone = np.arange(episodes.count)
    plans = np.zeros((episodes.count, episodes.envs[0].unwrapped.n_users), np.int64)
    strayed = np.zeros(episodes.count, bool)

    def lesson(observations: Any, masks: Bools) -> Lesson:
        cursor, user, placing = _progress(episodes)
        for row in np.flatnonzero(((cursor == 0) | strayed) & placing).tolist():
            plans[row] = _plan(episodes, row, times)
        advice, scores = plans[everyone, user], student.scores(observations, masks)[:, 0]
        doubt = 1 - 1 / np.exp(scores - scores.max(axis=1, keepdims=True)).sum(axis=1)
        # Most users have one obvious station. Keeping few of those, by the student's doubt and
        # never by the label, spends the updates on real decisions and biases nothing.
        kept = rng.random(len(scores)) < np.maximum(20 * doubt, 0.05)
        rows = np.flatnonzero(kept & placing & masks[everyone, advice])
        actions = np.where(rng.random(len(scores)) < share, scores.argmax(axis=1), advice)
        strayed[:] = actions != advice
        return Lesson(rows, np.eye(masks.shape[1])[advice[rows], None], actions)

    return Teacher(lesson, rate=3e-3, uses=8)


def dagger_on_all_users(student: Student, episodes: Episodes, times: PlannedTimes) -> Teacher:
    """DAgger for a network that scores all users at once, so that one plan labels them all."""
    everyone, placements = np.arange(episodes.count), episodes.envs[0].batch.placements
    chosen, turn = np.zeros_like(placements.order), everyone.copy()

    def lesson(observations: Any, masks: Bools) -> Lesson:
        cursor, _, placing = _progress(episodes)
        turn[:] += 1
        rows = np.flatnonzero(((cursor == 0) | (turn % _STRIDE == 0)) & placing)
        target = np.zeros((len(rows), placements.n_users, placements.n_stations))
        if len(rows):
            seen = rows_of(observations, rows)
            chosen[rows] = student.scores(seen, masks[rows], all_users=True).argmax(axis=2)
            # A moving network shows its users in the frame's order, and plans have the network's.
            shown = seen.get("user_id", np.arange(placements.n_users)[None])
            place = np.take_along_axis(placements.order[rows].argsort(axis=1), shown, axis=1)
            away = place - cursor[rows, None]
            weight = ((away >= 0) & seen["service_time"].any(axis=1)) / (1 + abs(away) / _NEAR)
            weight /= weight.sum(axis=1, keepdims=True) ** 0.5
            better = np.array([_plan(episodes, row, times) for row in rows.tolist()])
            better = np.take_along_axis(better, shown, axis=1)
            np.put_along_axis(target, better[:, :, None], weight[:, :, None], axis=2)
        user = np.minimum(observations["user"], placements.n_users - 1)
        return Lesson(rows, target, chosen[everyone, user])

    return Teacher(lesson, rate=4e-3, uses=1, batch_size=12, all_users=True)


def paired_rollouts(student: Student, episodes: Episodes, stake: float, horizon: int) -> Teacher:
    """Try the student's two best stations, let `priced` play on from each, and compare the ends.

    A search's choice may pay only if perfect play follows. This asks what pays under imperfect
    play, and both rollouts share their instance, so it is far less noisy than a policy gradient.

    Args:
        stake: The relative difference between the two ends that gets a weight of 1.
        horizon: The steps after which the plan's highest load stands in for the end; 0 for none.
    """
    placements, task = episodes.envs[0].batch.placements, episodes.envs[0].task
    weights = weights_for(task.observation, task.objective)
    cut_short = horizon > 0 and task.observation == "lookahead"

    def lesson(observations: Any, masks: Bools) -> Lesson:
        scores = student.scores(observations, masks)[:, 0]
        pair = (-scores).argsort(axis=1, kind="stable")[:, [0, min(1, placements.n_stations - 1)]]
        first, second = np.take_along_axis(scores, pair, axis=1).T
        close = student.rng.random(len(scores)) < np.maximum(6 * np.exp(second - first), 0.003)
        rows = np.flatnonzero(close & (masks.sum(axis=1) > 1))
        forks = placements.fork(rows.repeat(2))
        forks.advance(pair[rows].ravel())
        for _ in range(horizon if cut_short else placements.n_users):
            if forks.ended.all():
                break
            forks.advance(cheapest(forks.state.features, task.observation, weights))
        outcome = (forks.planned_makespan() if cut_short else forks.value).reshape(-1, 2)
        weight = np.minimum(np.ptp(outcome, axis=1) / outcome.min(axis=1) / stake, _HEAVIEST)
        rows, outcome, weight = rows[weight > 0], outcome[weight > 0], weight[weight > 0]
        one_hot = np.eye(masks.shape[1])
        target = weight[:, None] * one_hot[pair[rows, outcome.argmin(axis=1)]]
        return Lesson(rows, target[:, None], pair[:, 0], one_hot[pair[rows]].any(axis=1))

    return Teacher(lesson, rate=1e-3, uses=4)
