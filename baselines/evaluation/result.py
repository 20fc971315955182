"""A finished comparison."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from baselines.evaluation.statistics.distributions import SHARES, quantiles
from baselines.evaluation.trials.methods import ComparedMethod
from baselines.learning.agents.store import training_record
from baselines.tasks.base import Environment
from baselines.tasks.report import Record
from femto_gym.problem.instance import Instance


@dataclass(frozen=True)
class Result:
    """The tables of a finished comparison, and what its figures need.

    Attributes:
        summary: Its `attrs` say how to print it, and how many rows were `reused`.
        example: The first problem, if that is an instance, and each method's assignment there.
        scored: By label, the scored records of each method that played and never failed.
        stored_quantiles: By label and figure, the distributions of stored methods.
    """

    title: str
    seed: int
    rows: pd.DataFrame
    summary: pd.DataFrame
    example: tuple[Instance, dict[str, list[int]]] | None
    environment: Environment
    methods: list[ComparedMethod]
    scored: dict[str, list[Record]]
    stored_quantiles: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def failed(self) -> list[str]:
        """The labels of the methods that failed on some problem."""
        return list(self.summary["method"][self.summary["failed"] > 0])

    @property
    def unscored(self) -> list[str]:
        """The labels of the methods that played here, and failed or missed a service limit."""
        own = self.summary.loc[self.summary.attrs["played"]]
        return list(own["method"][own["gap_mean"].isna() & (own["error"] != "")])

    def of_all(self, key: str) -> dict[str, list[Any]]:
        """By label, an entry of each record. A method is left out if a record of it lacks that."""
        whole = (item for item in self.scored.items() if all(key in each for each in item[1]))
        return {label: [each[key] for each in records] for label, records in whole}

    @property
    def distributions(self) -> pd.DataFrame:
        """Quantiles of the latency and the throughput, over all users or files of all problems."""
        played = {
            label: {name: quantiles([own[name] for own in each if name in own]) for name in each[0]}
            for label, each in self.of_all("histograms").items()
        }
        stored = {label: x for label, x in self.stored_quantiles.items() if label not in played}
        rows = [
            (label, name, share, value)
            for label, figures in (played | stored).items()
            for name, values in figures.items()
            for share, value in zip(SHARES, values, strict=True)
        ]
        return pd.DataFrame(rows, columns=["method", "figure", "quantile", "value"])

    @property
    def learning_curves(self) -> pd.DataFrame:
        """The validations of the saved runs among the methods."""
        rows, numbers = [], ["steps", "value", "gap"]
        for each in self.methods:
            for row in [] if each.folder is None else training_record(each.folder)[1]:
                rows.append((each.label, each.run, *map(row.get, [*numbers, "gap_to"])))
        table = pd.DataFrame(rows, columns=["method", "run", *numbers, "gap_to"])
        return table.assign(**{name: pd.to_numeric(table[name], "coerce") for name in numbers})
