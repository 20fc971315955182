"""What the single and the vector environment share: their task, their spaces and their seeds."""

from typing import TYPE_CHECKING, Any, ClassVar, get_args

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Ints
from femto_gym.envs.batch import Batch, Observation
from femto_gym.envs.spec import WithSpec, restored
from femto_gym.errors import InputError
from femto_gym.settings import VIEW as VIEW_ROLE
from femto_gym.settings import declared
from femto_gym.tasks import Task
from femto_gym.tasks.named import task_for
from femto_gym.tasks.shared_keywords import RenderMode

RENDER_MODES = list(get_args(RenderMode))

# The attribute of an action space that holds the keywords which decide what a policy sees.
# Observation wrappers pass the space on and saved models keep it, so a model still knows them.
VIEW = "femto_gym_view"
FEATURE_NAMES = "femto_gym_feature_names"  # the attribute for the names in a station's block

NOT_STARTED = "no episode has started; call reset() first"
ENDED = "the episode has ended; call reset() to start another"


class Interface:
    """Fits a batch to its client, by the keywords that change nothing of the problem."""

    def __init__(self, task: Task) -> None:
        self.invalid_action, self.compress_reward = task.invalid_action, task.compress_reward
        self.mask_in_observation = task.mask_in_observation

    def action_space(self, batch: Batch) -> spaces.Space[Any]:
        """The space of one environment's action."""
        space, task = batch.actions.space(), batch.task
        names = [name for name, each in declared(task.kind).items() if each.role == VIEW_ROLE]
        names.append("mask_in_observation")
        setattr(space, VIEW, {name: getattr(task, name) for name in names})
        setattr(space, FEATURE_NAMES, batch.feature_names)
        return space

    def observation_space(self, batch: Batch) -> spaces.Space[Any]:
        """The space of one environment's observation."""
        space = batch.observation_space()
        if not self.mask_in_observation:
            return space
        return spaces.Dict(self.joined(space, spaces.Box(0, 1, (batch.n_actions,), np.int8)))

    def observe(self, batch: Batch) -> Observation:
        """All environments' observations."""
        if not self.mask_in_observation:
            return batch.observe()
        return self.joined(batch.observe(), batch.state.mask.astype(np.int8))

    def without_mask(self, observation: Any) -> Any:
        """An observation as it would be if the mask were not in it."""
        names = self.mask_in_observation
        if not isinstance(names, bool):
            return observation[names[0]]
        if not names:
            return observation
        rest = {name: value for name, value in observation.items() if name != "action_mask"}
        return rest.get("observation", rest)

    def joined(self, observation: Any, mask: Any) -> dict[str, Any]:
        """An observation and its mask under their keys."""
        if not isinstance(self.mask_in_observation, bool):
            return dict(zip(self.mask_in_observation, (observation, mask), strict=True))
        nested = isinstance(observation, dict | spaces.Dict)
        return {**(observation if nested else {"observation": observation}), "action_mask": mask}


class OverBatch(WithSpec):
    """An environment over a `Batch`. A subclass names the batch's class, as `batch=`.

    Episodes come from keys, so a policy may draw from `np_random` without any effect on them.

    Attributes:
        task: What the environment was made from.
        batch: The episodes' arrays.
        actions: The kind of action.
    """

    batch_class: ClassVar[Any]
    np_random: np.random.Generator
    np_random_seed: Any
    _followed: np.random.Generator | None = None

    def __init_subclass__(cls, batch: type[Batch] | None = None) -> None:
        super().__init_subclass__()
        if batch is not None:
            cls.batch_class = batch
            for name in batch.per_episode:
                doc = getattr(batch, name).__doc__
                setattr(cls, name, property(lambda env, name=name: env._state(name), doc=doc))  # type: ignore[misc]  # noqa: SLF001

    def _build(self, count: int, scenario: Any, keywords: dict[str, Any]) -> None:
        """Make the task that a constructor's arguments stand for, and its batch."""
        keywords = restored(keywords if scenario is None else {**keywords, "scenario": scenario})
        self.task = task_for(self.batch_class.environment, keywords.pop("task", None), keywords)
        self.batch: Any = self.batch_class(self.task, count)
        self.interface, self.actions = Interface(self.task), self.batch.actions
        self.render_mode, self.objective = self.task.render_mode, self.task.objective
        self.scenario, self.n_stations = self.task.scenario, self.task.scenario.n_stations
        for name in self.batch.shown:
            setattr(self, name, getattr(self.batch, name))

    if TYPE_CHECKING:  # The batch's `per_episode` and `shown`.

        def __getattr__(self, name: str) -> Any: ...

    def _state(self, name: str) -> Any:
        """One of the batch's `per_episode`."""
        raise NotImplementedError

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The names in each block of a flat observation, in order. `full` has none."""
        names: tuple[str, ...] = self.batch.feature_names
        return names

    def _new_generator(self) -> bool:
        """Whether `np_random` is another one than at the last reset."""
        followed, self._followed = self._followed, self.np_random
        return followed is not self._followed

    def reseed(self, seed: int) -> None:
        """Give a fork random numbers of its own, without restarting its sequence of episodes."""
        self._followed = self.np_random = np.random.default_rng([1, int(seed)])

    def _own_seed(self) -> int:
        """`np_random_seed`, or a draw if the generator was set by hand and has none."""
        if self.np_random_seed is not None and self.np_random_seed >= 0:
            return int(self.np_random_seed) % 2**64
        return int(self.np_random.integers(2**64, dtype=np.uint64))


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
