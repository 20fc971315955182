"""What tables and figures must know of an environment."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.objectives import Objective

_NEAR_ZERO = 0.1  # of the mean reference

Record = dict[str, Any]  # one method on one problem, as JSON holds it


class Column(NamedTuple):
    """A figure per problem, which tables give as a mean: `format(factor * mean, form)`.

    A terminal shows as many figures as fit, the lowest `rank` first. It shows none of rank 0.
    """

    name: str
    header: str
    factor: float = 1.0
    form: str = ".3f"
    rank: int = 0


class Reference(NamedTuple):
    """The method that gaps refer to.

    Attributes:
        label: What tables call it.
        kind: `"proof"`: its value if that is proven, and else its bound. `"value"`: its value.
            `"best"`: the best value of any method.
        note: What a reader must know about such gaps.
        renames: Whether the method's own row of kind `"value"` takes the label.
        geometric: Whether a mean gap is that of the geometric mean of the ratios.
        logarithmic: Whether values are logarithms, so that their difference gives that ratio.
        on_time: A method has a gap only if the mean of its figure of that name reaches this.
        pooled: Whether gaps are always relative to the mean reference, since costs can be near 0.
        positive: Whether values are known to stay clear of 0, as times do.
    """

    method: str
    label: str
    kind: str
    note: str = ""
    renames: bool = True
    geometric: bool = False
    logarithmic: bool = False
    on_time: float | None = None
    pooled: bool = False
    positive: bool = True

    def pools(self, references: Any) -> bool:
        """Whether gaps are relative to the mean reference, so that their mean is a ratio of means.

        A gap to a single reference near 0 would drown all others.
        """
        if self.pooled or self.positive or self.logarithmic:
            return self.pooled
        sizes = np.abs(references)
        mixed = np.min(references) < 0 < np.max(references)
        return bool(sizes.any() and (mixed or sizes.min() < _NEAR_ZERO * sizes.mean()))

    def gaps(self, values: Floats, references: Floats) -> Floats:
        """Each value's gap to its problem's reference. None is defined if all references are 0."""
        if self.logarithmic:
            return np.expm1(values - references)
        unit = np.abs(references).mean() if self.pools(references) else np.abs(references)
        gaps: Floats = (values - references) / np.where(unit == 0, np.nan, unit)
        return gaps


class Report(ABC):
    """The columns of a comparison, its reference, and the methods that it usually has.

    Attributes:
        noun: What tables call the problems.
        trade_off: Two of the `columns`, which a report draws against each other.
        hourly: What a record's `hourly` holds for each period of a day.
        has_rates: Whether its `snapshots` are instances, whose users have rates.
    """

    noun: ClassVar[str] = "episodes"
    columns: tuple[Column, ...]
    trade_off: ClassVar[tuple[str, ...]] = ()
    trade_off_title = ""
    hourly: ClassVar[tuple[Column, ...]] = ()
    has_rates: ClassVar[bool] = False

    def __init__(self, environment: Any) -> None:
        self.environment, self.goal = environment, environment.goal

    def size(self, problem: Any) -> str:
        """A problem's size, for titles."""
        sized = getattr(problem, "scenario", problem)
        users = "1 user" if sized.n_users == 1 else f"{sized.n_users} users"
        return f"{sized.n_stations} stations, {users}"

    def notes(self) -> list[str]:
        """What a reader of a table must know about the tuning of its rules."""
        return []

    def method_note(self, method: str) -> str | None:
        """What a reader must know about a built-in method on this task."""
        return None

    def figures(self, problem: Any, record: Record, objective: Objective) -> Record:
        """The record with its `columns`, and the objective under its own column's name."""
        return record

    @abstractmethod
    def snapshots(self, problem: Any, record: Record) -> Iterator[tuple[Any, Ints]]:
        """The instances that were played, with their assignments: what a metric is given."""

    @abstractmethod
    def reference(self) -> Reference:
        """What gaps refer to."""

    @abstractmethod
    def usual_methods(self) -> Sequence[str]:
        """What `compare` runs unless it is told."""

    @abstractmethod
    def rivals(self) -> Sequence[str]:
        """What a newly trained agent is compared with."""
