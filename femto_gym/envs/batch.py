"""What an environment is underneath: a batch of episodes. A single one is a batch of one."""

import math
from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any, ClassVar, Protocol

import numpy as np
from gymnasium import spaces

from femto_gym.arrays import Bools, Floats, Floats32, Ints, Keys
from femto_gym.compiled.streams import episode_keys
from femto_gym.envs.actions import Choice
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.tasks import Task

MOST_ENVS = 1_000_000
MOST_BATCH_LINKS = 200_000_000  # over all environments; each takes 20 bytes or more

Observation = Floats32 | dict[str, Any]

# The keys of `info` that may hold a reward for each decision of a step.
REWARD_KEYS = ("cell_rewards", "agent_rewards")

# Entries for `info`: the environments that have them, and an array over those for each key.
Report = tuple[Ints, dict[str, Any]]


class Progress(Protocol):
    """The arrays that a step fills, each with a leading axis over the episodes."""

    @property
    def mask(self) -> Bools:
        """The permitted actions; never empty."""

    @property
    def reward(self) -> Floats: ...

    @property
    def invalid(self) -> Bools:
        """Whether the last action was not permitted."""

    @property
    def cursor(self) -> Ints:
        """The steps taken. Where it has reached `size`, the episode waits for `Batch.settle`."""

    @property
    def size(self) -> Ints: ...


def by_agent(info: dict[str, Any], shared: Any) -> Any:
    """The rewards by decision that a step reports, or else the `shared` one."""
    return info.get(REWARD_KEYS[0], info.get(REWARD_KEYS[1], shared))


def check_batch_size(count: int, links: int) -> None:
    """Refuse, before anything is allocated, more environments than memory could hold."""
    check_count("num_envs", count)
    if count > MOST_ENVS or count * links > MOST_BATCH_LINKS:
        raise InputError(
            f"{count:,} environments of {links:,} links each are too many; the limits are "
            f"{MOST_ENVS:,} environments and {MOST_BATCH_LINKS:,} links in all"
        )


class Batch(ABC):
    """`count` episodes. A 64-bit key decides each, and a seed decides a sequence of keys.

    Attributes:
        n_actions: The entries in a row of the mask.
        actions: What kind of action it takes.
        step_report: Entries that every step adds to `info`, each an array over the episodes.
    """

    environment: ClassVar[str]  # the name that a `Task` has for it
    truncates: ClassVar[bool] = False  # whether an episode ends by truncation
    start_option: ClassVar[str] = "instance"  # the option of `reset` that `begin_with` takes
    per_episode: ClassVar[tuple[str, ...]] = ()  # its methods of a row, which are properties there
    shown: ClassVar[tuple[str, ...]] = ()  # its attributes that an environment has too
    agent_report: ClassVar[tuple[str, ...]] = ()  # the keys of `info` with an entry for each agent
    added_features: tuple[str, ...] = ()  # those that a quota or user data adds to a usual block
    thread_safe = False  # whether `begin` and `advance` may run on several threads
    imperfect = False  # whether a controller knows less than the true present state

    def __init__(self, task: Task, count: int, actions: Choice) -> None:
        self.task, self.count, self.actions = task, count, actions
        self.n_actions = actions.n * math.prod(actions.shape)
        self.step_report: dict[str, Any] = {}
        self._seeds = np.zeros(count, np.uint64)
        self._played = np.zeros(count, np.uint64)
        self._origins: list[Any] = [None] * count  # what a row's futures are drawn from

    def seed(self, rows: Ints, seeds: Keys) -> None:
        """Restart these environments' sequences of episodes."""
        self._seeds[rows], self._played[rows] = seeds, 0

    def check_options(self, options: dict[str, Any]) -> None:
        """Refuse options of `reset` that `begin` would not take."""
        for name in options:
            check_name("reset option", name, (self.start_option, "key"))
        if len(options) > 1:
            raise InputError(f"give only one of the reset options {' and '.join(options)}")
        key = options.get("key", 0)
        if not isinstance(key, Integral) or not 0 <= int(key) < 2**64:
            raise InputError(f"key must be a whole number from 0 to 2**64 - 1, not {key!r}")

    def begin(self, rows: Ints, options: dict[str, Any]) -> None:
        """Start what the checked options of `reset` say, or else the next episodes."""
        if "key" in options:
            self.begin_keys(rows, np.full(len(rows), options["key"], np.uint64))
        elif options:
            self.begin_with(rows, options[self.start_option])
        else:
            self.begin_keys(rows, self.next_keys(rows))

    def next_keys(self, rows: Ints) -> Keys:
        """Take the next key of each of these environments' sequences."""
        keys = episode_keys(self._seeds[rows], self._played[rows])
        self._played[rows] += np.uint64(1)
        return keys

    @property
    @abstractmethod
    def state(self) -> Progress:
        """What the last step gave."""

    @property
    @abstractmethod
    def over(self) -> Bools:
        """(count,): which environments need a reset."""

    @property
    def beginning(self) -> Bools:
        """(count,): which episodes have not yet taken a step."""
        untouched: Bools = self.state.cursor == 0
        return untouched

    @abstractmethod
    def begin_keys(self, rows: Ints, keys: Keys) -> None:
        """Start the episodes of these keys."""

    @abstractmethod
    def begin_with(self, rows: Ints, given: Any) -> None:
        """Start these environments on what the user gave as `start_option`."""

    @abstractmethod
    def advance(self, actions: Ints, first: int, end: int) -> None:
        """Take a step in the running episodes of these rows. The actions are within their space."""

    @abstractmethod
    def settle(self, rows: Ints) -> list[Report]:
        """Report on these environments, whose cursor has reached its size, and go on."""

    @abstractmethod
    def blank_report(self) -> dict[str, Any]:
        """Every key that `settle` can report, with a NumPy value for the steps that lack it."""

    def blank_info(self) -> dict[str, Any]:
        """Every key of `info` that the batch fills, with its value before anything is known."""
        each_step = {name: np.zeros_like(each)[0] for name, each in self.step_report.items()}
        return self.blank_report() | each_step

    @abstractmethod
    def observation_space(self) -> spaces.Space[Any]:
        """The space of one environment's observation."""

    @property
    @abstractmethod
    def feature_names(self) -> tuple[str, ...]:
        """Those of a station's block in a flat observation, in order. `full` has none."""

    @abstractmethod
    def observe(self) -> Observation:
        """New arrays, with a leading axis over the environments."""

    @abstractmethod
    def render(self, row: int, mode: str) -> Any:
        """Text for `"ansi"`, or pixels. Import viewers here, so that stepping never loads them."""

    @abstractmethod
    def why_forbidden(self, row: int, action: int) -> str:
        """The message for an entry of the mask that is false."""

    def of_all(self, name: str) -> Any:
        """One of `per_episode` for every row, as a vector environment shows it."""
        return tuple(getattr(self, name)(row) for row in range(self.count))

    def idle_agents(self, row: int) -> Bools:
        """Which of a row's agents have nothing to decide, so that their actions may be left out."""
        return np.zeros(self.actions.n_blocks, bool)

    @abstractmethod
    def problem(self, row: int) -> Any:
        """What a row plays, with its future."""

    def measured(self, row: int) -> Any:
        """The same as a controller measures it."""
        return self.problem(row)

    def copy_known(self, other: Any) -> None:
        """Take what the controller of another `imperfect` batch of one knows, and nothing else."""
        raise NotImplementedError

    @abstractmethod
    def known(self, row: int) -> int | None:
        """How many of that problem's entries have come. None if it has no unknown future."""

    @abstractmethod
    def load(self, row: int, problem: Any, later: slice) -> None:
        """Go on with a problem that differs from the row's only in these entries, still to come."""

    @abstractmethod
    def redraw(self, row: int, rng: np.random.Generator) -> None:
        """Give a row a future that does not depend on the one that it had."""

    def placeholders(self, problem: Any) -> dict[str, Any]:
        """What `Concealed` shows in place of a problem's fields, where that is not the usual."""
        return {}

    def share_origins(self, other: "Batch") -> None:
        """Draw futures as another batch does, whose episodes this one repeats."""
        self._origins = list(other._origins)  # noqa: SLF001

    def unchanging(self) -> list[Any]:
        """Large parts that no step changes, and that a fork need not copy."""
        return [*self._origins, *map(self.problem, range(self.count))]
