"""Learning from a teacher, on the states that its lessons lead to."""

import copy
from collections.abc import Iterator
from operator import setitem
from typing import Any

import numpy as np
import torch

from baselines.learning.algorithms.learner import Learner, row_size
from baselines.learning.teachers import Student, Teacher
from baselines.playing.episodes import each_array, rows_of
from femto_gym.arrays import Bools

_WARM_UP = 0.02  # of the phase
_MOST_REMEMBERED = 200_000_000  # numbers in a round's lessons
_LONGEST_SEQUENCE, _LEAST_SEQUENCES = 16, 8  # steps, and sequences of each episode in a round


def imitate(learner: Learner) -> None:
    """Minimise the cross-entropy between the teacher's targets and the network's choices."""
    preset, optimizer = learner.preset, learner.optimizers["imitation"]
    count = preset.fitting(preset.tasks[0], learner.n_envs)
    episodes, memory = preset.episodes(preset.tasks[0], count), learner.policy.memory()

    def peek(*seen: Any, **keywords: Any) -> Any:
        """The scores for the teacher, whose questions leave the network's state as it is."""
        return learner.scores(*seen, **keywords, memory=copy.copy(memory))

    student = Student(peek, learner.rng, learner.round.phase, learner.steps > 0)
    teacher, length, steps = preset.teacher(student, episodes), 1, []
    if memory.is_recurrent:  # Its lessons are sequences of steps.
        length = int(np.clip(learner.steps_left // count // _LEAST_SEQUENCES, 1, _LONGEST_SEQUENCE))
        teacher = teacher._replace(batch_size=teacher.batch_size // length)
    lessons = _Lessons(teacher, learner.steps_left // length + count, learner.rng)

    def policy(observations: Any, masks: Bools) -> Any:
        starts = episodes.steps == 0
        memory.at(starts)
        rows, target, actions, among = teacher.lesson(observations, masks)
        among = masks[rows] if among is None else among
        if not memory.is_recurrent:
            lessons.add({"seen": rows_of(observations, rows), "among": among, "target": target})
            return actions
        learner.scores(observations, masks, memory=memory)
        step = {"seen": observations, "starts": starts, "state": memory.before.cpu().numpy()}
        step |= {"among": masks.copy(), "target": np.zeros((count, *target.shape[1:]))}
        step["among"][rows], step["target"][rows] = among, target
        steps.append(step)
        if len(steps) == length:
            lessons.add(_sequences(steps))
            steps.clear()
        return actions

    for _ in learner.experience(episodes, policy, 1):
        done = (learner.steps - count * length - learner.round.span.start) / len(learner.round.span)
        optimizer.param_groups[0]["lr"] = teacher.rate * min(done / _WARM_UP + 0.3, 1 - done)
        learner.network.train()
        for batch in map(learner.tensors, lessons.batches()):
            loss = _cross_entropy(learner, batch, teacher.all_users)
            optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(learner.network.parameters(), 1.0)
            optimizer.step()
            learner.log({"loss": loss.item()})
        learner.network.eval()
        if not learner.steps_left:
            return


def _sequences(steps: list[dict[str, Any]]) -> Any:
    """(episodes, steps, ...) and the first state, of the episodes that the teacher spoke of."""
    joined = each_array(lambda *arrays: np.stack(arrays, 1), *steps)
    joined["state"] = joined["state"][:, 0]
    return rows_of(joined, joined["target"].any(axis=(1, 2, 3)))


def _cross_entropy(learner: Learner, batch: dict[str, Any], all_users: bool) -> Any:
    memory = None
    if learner.policy.is_recurrent:
        memory = learner.policy.memory(batch.pop("state")).at(batch.pop("starts"))
        batch = each_array(lambda each: each.flatten(0, 1), batch)
    scores = learner.forward(batch["seen"], batch["among"], all_users, memory)
    return -(batch["target"] * scores.log_softmax(2)).sum() / (batch["target"].sum() + 1e-9)


class _Lessons:
    """A round's lessons. Each is used `teacher.uses` times on average, or once as it comes.

    If they do not all fit in memory, new ones take the places of the oldest.
    """

    def __init__(self, teacher: Teacher, capacity: int, rng: np.random.Generator) -> None:
        self._teacher, self._capacity, self._rng = teacher, capacity, rng
        self._lessons: Any = None
        self._stored = self._used = 0

    def add(self, lessons: dict[str, Any]) -> None:
        """Remember the lessons of a step."""
        count = len(lessons["target"])
        if self._teacher.uses == 1:
            self._lessons, self._stored = lessons, count
            return
        if self._lessons is None:
            self._capacity = min(self._capacity, max(_MOST_REMEMBERED // row_size(lessons), 1))
            self._lessons = each_array(self._room_for, lessons)
        rows = np.arange(self._stored, self._stored + count) % self._capacity
        each_array(lambda kept, new: setitem(kept, rows, new), self._lessons, lessons)
        self._stored += count

    def _room_for(self, array: Any) -> Any:
        return np.empty((self._capacity, *array.shape[1:]), array.dtype)

    def batches(self) -> Iterator[Any]:
        """The batches that have become due since the last call."""
        size, uses = self._teacher.batch_size, self._teacher.uses
        if uses == 1 and self._stored:
            for rows in np.array_split(np.arange(self._stored), max(self._stored // size, 1)):
                yield rows_of(self._lessons, rows)
        while uses > 1 and self._used < uses * self._stored:
            self._used += size
            held = min(self._stored, self._capacity)
            yield rows_of(self._lessons, self._rng.integers(held, size=size))
