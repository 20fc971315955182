"""Running a comparison, and scoring its records against the optimum."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.study.entrants import Entrant
from baselines.study.journal import Journal
from baselines.study.sources import Source
from baselines.study.statistics import summarise
from baselines.study.trials import Record, Trial
from baselines.study.workers import run_trials
from femto_gym.envs.mobile.batch import MEANS, TOTALS
from femto_gym.envs.placement.task import Task
from femto_gym.errors import InputError, check_count, check_name, check_positive
from femto_gym.problem.instance import Instance

PER_FRAME = "per-frame optimum"

_REFERENCE = "(reference)"


@dataclass(frozen=True)
class Result:
    """A finished comparison.

    Attributes:
        example: The first instance, unless the network moves, and each method's assignment there.
    """

    title: str
    objective: str
    seed: int
    rows: pd.DataFrame
    summary: pd.DataFrame
    example: tuple[Instance, dict[str, list[int]]] | None


class Study:
    """A checked request for a comparison."""

    def __init__(
        self,
        source: Source,
        task: Task,
        entrants: list[Entrant],
        against: str | None,
        seed: int,
        time_limit: float,
    ) -> None:
        check_count("seed", seed, least=0)
        check_positive("time_limit", time_limit)
        self._source, self._task, self._seed = source, task, seed
        exact = Entrant(_REFERENCE, 0, "optimal", "optimal")
        self._entrants = []
        for entrant in entrants:
            if entrant.method == "optimal":
                # Over an episode it is no optimum: a method that looks ahead can beat it.
                label = PER_FRAME if source.mobile and entrant.label == "optimal" else entrant.label
                against = label if against == entrant.label else against
                plain = not entrant.options
                entrant = replace(
                    entrant, label=label, options={"time_limit": time_limit, **entrant.options}
                )
                exact = entrant if plain else exact
            self._entrants.append(entrant)
        self._against = against or self._entrants[0].label
        check_name(
            "label for `against`", self._against, dict.fromkeys(e.label for e in self._entrants)
        )
        self._reference = replace(exact, options={"time_limit": time_limit})
        self._description: dict[str, Any] = {
            "instances": source.digest(),
            "methods": [(entrant.label, entrant.identity) for entrant in self._entrants],
            "task": asdict(task) | {"invalid_action": "fallback"},
            "seed": seed,
            "time_limit": time_limit,
        }
        del self._description["task"]["max_slowdown"], self._description["task"]["extras"]

    def run(
        self,
        jobs: int,
        scheduler: str | None,
        out: Path | None,
        on_progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> Result:
        """Play what `out` does not hold yet, and keep the records there."""
        if jobs != -1:
            check_count("jobs", jobs)
        journal = None if out is None else Journal(out, self._description)
        records = {_key(record): record for record in (journal.records if journal else ())}
        players = list(self._entrants)
        if self._source.optima is None and self._reference.label == _REFERENCE:
            players.append(self._reference)
        trials = []
        for index, problem in enumerate(self._source.problems):
            if waiting := [e for e in players if (index, e.label, e.run) not in records]:
                trials.append(Trial(index, problem, self._task, self._seed, waiting))
        total = len(self._source.problems)
        for done, finished in enumerate(
            run_trials(trials, jobs, scheduler), total - len(trials) + 1
        ):
            if journal:
                journal.add(finished)
            records |= {_key(record): record for record in finished}
            on_progress(done, total)
        return self._result(records)

    def _yardstick(self, index: int, records: dict[Any, Record]) -> tuple[float, str]:
        """What an instance's gaps refer to, in seconds and in words."""
        if self._source.optima is not None:
            optima = self._source.optima[self._task.objective]
            value, bound, proven = (
                optima.value[index],
                optima.lower_bound[index],
                optima.proven[index],
            )
        else:
            record = records[index, self._reference.label, self._reference.run]
            if "error" in record:
                raise InputError(f"the optimum of instance {index} failed: {record['error']}")
            value = record[self._value_column]
            if self._source.mobile:
                return value, PER_FRAME
            bound, proven = record["lower_bound"], record["proven"]
        return (float(value), "optimum") if proven else (float(bound), "bound")

    @property
    def _value_column(self) -> str:
        return "makespan" if self._task.objective == "makespan" else "mean_latency"

    def _result(self, records: dict[Any, Record]) -> Result:
        source, tidy = self._source, []
        figures = (*MEANS, *(TOTALS if source.mobile else ()), "seconds", "invalid_actions")
        for index in range(len(source.problems)):
            reference, gap_to = self._yardstick(index, records)
            for entrant in self._entrants:
                record = records[index, entrant.label, entrant.run]
                value = record.get(self._value_column, np.nan)
                gap = value / reference - 1 if reference else 0.0 * value
                row = {
                    "instance": index,
                    "method": entrant.label,
                    "run": entrant.run,
                    "value": value,
                }
                row |= {
                    "reference": reference,
                    "gap": 0.0 if abs(gap) < 1e-12 else gap,
                    "gap_to": gap_to,
                }
                row |= {
                    name: np.nan if record.get(name) is None else record[name] for name in figures
                }
                tidy.append(row | {"error": record.get("error", "")})
        rows, first = pd.DataFrame(tidy), source.problems[0]
        example = None
        if isinstance(first, Instance):
            played = (records[0, entrant.label, 0] for entrant in self._entrants)
            example = first, {r["method"]: r["assignment"] for r in played if "assignment" in r}
        title = f"{source.name}: {self._task.objective}, {source.description}"
        summary = summarise(rows, self._against, self._seed)
        return Result(title, self._task.objective, self._seed, rows, summary, example)


def _key(record: Record) -> tuple[int, str, int]:
    return record["instance"], record["method"], record["run"]
