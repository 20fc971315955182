"""Episodes side by side, and the loop that plays a policy on them.

Scoring, validation, tuning, pictures and every phase of training step through `play`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints, Keys
from femto_gym.envs.batch import by_agent
from femto_gym.envs.interface import refuse_forbidden
from femto_gym.envs.vector import BatchEnv
from femto_gym.errors import InputError

# From observations and masks, each with a row per episode, to an action for each episode.
BatchPolicy = Callable[[Any, Bools], Any]
# From one episode's observation to its action.
Policy = Callable[[Any], Any]

Start = dict[str, Any]  # the options of `reset`


class Step(NamedTuple):
    """What a policy saw and did, and what followed. Each has a row per episode.

    Attributes:
        rewards: With a column per decision, if the environment reports rewards by agent.
    """

    observations: Any
    masks: Bools
    actions: Any
    rewards: Floats
    over: Bools


class Episodes(ABC):
    """`count` rows, each of which plays one episode at a time. A row is `over` until it begins.

    Attributes:
        envs: One vector environment, or a single environment for each row.
        steps, invalid: Each episode's steps so far, and those of them whose action was masked.
        returns: Each episode's rewards so far, summed.
        infos: Each ended episode's last `info`.
    """

    def __init__(self, envs: Sequence[Any], count: int) -> None:
        self.envs, self.count, self.over = envs, count, np.ones(count, bool)
        self.steps, self.invalid = np.zeros(count, np.int64), np.zeros(count, np.int64)
        self.returns = np.zeros(count)
        self.infos: list[dict[str, Any]] = [{} for _ in range(count)]

    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        """Start these rows on the episodes of these keys."""
        self.begin([{"key": key} for key in keys.tolist()], rows, keys.tolist())

    @abstractmethod
    def begin(self, starts: Sequence[Start], rows: Any = None, seeds: Any = None) -> None:
        """Start the first rows, or `rows`. `seeds` decide what a wrapper draws."""

    @abstractmethod
    def observe(self) -> tuple[Any, Bools]:
        """New arrays of the observations and the masks."""

    @abstractmethod
    def step(self, actions: Any) -> Floats:
        """Step the running episodes, and return the rewards."""

    @abstractmethod
    def place_of(self, row: int) -> tuple[Any, int]:
        """The `Batch` that holds a row's episode, and its row there."""

    def _began(self, rows: Any) -> None:
        self.over[rows] = self.steps[rows] = self.invalid[rows] = self.returns[rows] = False


class BatchEpisodes(Episodes):
    """All rows in one vector environment, which is the quick way."""

    def __init__(self, env: BatchEnv) -> None:
        super().__init__([env], env.num_envs)
        self._batch, self._interface = env.batch, env.interface

    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        self._batch.begin_keys(rows, keys)
        self._began(rows)

    def begin(self, starts: Sequence[Start], rows: Any = None, seeds: Any = None) -> None:
        rows = np.arange(len(starts)) if rows is None else rows
        for row, start in zip(rows, starts, strict=True):
            self._batch.begin(np.array([row]), start)
        self._began(rows)

    def observe(self) -> tuple[Any, Bools]:
        return self._interface.observe(self._batch), self._batch.state.mask.copy()

    def step(self, actions: Any) -> Floats:
        batch, state, running = self._batch, self._batch.state, ~self.over
        checked = batch.actions.many(actions, self.count)
        if self._interface.invalid_action == "raise":
            refuse_forbidden(batch, checked, running)
        batch.advance(checked, 0, self.count)
        rewards: Floats = by_agent(batch.step_report, state.reward).copy()
        self.steps += running
        self.returns += state.reward * running
        self.invalid += state.invalid & running
        if (complete := np.flatnonzero((state.cursor == state.size) & running)).size:
            reports, self.over = batch.settle(complete), self.over | batch.over
            for rows, report in reports:
                for place in np.flatnonzero(self.over[rows]).tolist():
                    self.infos[rows[place]] = {name: each[place] for name, each in report.items()}
        return rewards

    def place_of(self, row: int) -> tuple[Any, int]:
        return self._batch, row


class SingleEpisodes(Episodes):
    """Each row in a single environment, which may be under a user's wrappers."""

    def __init__(self, envs: Sequence[Any]) -> None:
        super().__init__(envs, len(envs))
        self.seen: list[Any] = [None] * self.count
        self._masks = [env.get_wrapper_attr("action_masks") for env in envs]
        self._stacking = True

    def one_by_one(self, policies: Sequence[Policy]) -> BatchPolicy:
        """A policy for each row. From now on observations stay a list, so they can be anything."""
        self._stacking = False
        return lambda seen, _: [policy(own) for policy, own in zip(policies, seen, strict=True)]

    def begin(self, starts: Sequence[Start], rows: Any = None, seeds: Any = None) -> None:
        rows = np.arange(len(starts)) if rows is None else rows
        for row, start, seed in zip(rows, starts, seeds or [0] * len(rows), strict=True):
            self.seen[row] = self.envs[row].reset(seed=seed, options=start)[0]
        self._began(rows)

    def observe(self) -> tuple[Any, Any]:
        if not self._stacking:
            return self.seen, None
        seen = [self.seen[0] if each is None else each for each in self.seen]
        return stacked(seen), np.array([mask() for mask in self._masks], bool)

    def step(self, actions: Any) -> Floats:
        if len(actions) != self.count:
            raise InputError(f"expected actions for {self.count} episodes, not {len(actions)}")
        rewards: list[Any] = [0.0] * self.count
        for row, over in enumerate(self.over.tolist()):
            if over:
                continue
            env = self.envs[row]
            self.seen[row], reward, terminated, truncated, info = env.step(actions[row])
            rewards[row] = by_agent(info, reward)
            self.steps[row] += 1
            self.returns[row] += reward
            if info["invalid_action"]:
                self.invalid[row] += info["invalid_action"]
            if terminated or truncated:
                if not env.unwrapped.batch.over[0]:
                    raise InputError("a wrapper ended the episode before its end")
                self.over[row], self.infos[row] = True, info
        return np.array(rewards)

    def place_of(self, row: int) -> tuple[Any, int]:
        return self.envs[row].unwrapped.batch, 0


def play(
    episodes: Episodes, policy: BatchPolicy, restart: Callable[[Ints], None] | None = None
) -> Iterator[Step]:
    """Step until all episodes are over, or for ever if `restart` begins the ended rows anew."""
    while restart is not None or False in episodes.over.tolist():
        if restart is not None and episodes.over.any():
            restart(np.flatnonzero(episodes.over))
        observations, masks = episodes.observe()
        actions = policy(observations, masks)
        yield Step(observations, masks, actions, episodes.step(actions), episodes.over.copy())


def finish(episodes: Episodes, policy: BatchPolicy) -> None:
    """Play the episodes that have begun to their ends."""
    for _ in play(episodes, policy):
        pass


def final_figures(
    episodes: Episodes, policy: BatchPolicy, starts: Sequence[Start], *names: str
) -> Floats:
    """(names, starts): these entries of each episode's last `info`. There may be more than rows."""
    infos = []
    for first in range(0, len(starts), episodes.count):
        some = starts[first : first + episodes.count]
        episodes.begin(some, seeds=range(first, first + len(some)))
        finish(episodes, policy)
        infos += episodes.infos[: len(some)]
    return np.array([[info[name] for info in infos] for name in names], float)


def each_array(function: Callable[..., Any], *observations: Any) -> Any:
    """A function of the same array of each observation. Dictionaries and tuples keep their form."""
    first = observations[0]
    if isinstance(first, Mapping):
        return {key: each_array(function, *(each[key] for each in observations)) for key in first}
    if isinstance(first, tuple):
        return tuple(each_array(function, *parts) for parts in zip(*observations, strict=True))
    return function(*observations)


def stacked(observations: Sequence[Any]) -> Any:
    """Observations as one, with a row for each."""
    try:
        if type(observations[0]) is np.ndarray:  # A single environment asks at every step.
            return np.array(observations)
        return each_array(lambda *arrays: np.array(arrays), *observations)
    except ValueError:  # Their shapes differ, which only a policy that reads them will mind.
        return list(observations)


def rows_of(batched: Any, rows: Any) -> Any:
    """Some rows of what `stacked` gives."""
    return each_array(lambda array: array[rows], batched)
