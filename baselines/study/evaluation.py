"""Running a comparison, and scoring its records against a reference."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.checksum import digests
from baselines.environments.base import Environment
from baselines.environments.report import Record
from baselines.learned.acting.store import load_agent
from baselines.study.playing.journal import Journal, Who
from baselines.study.playing.methods import ComparedMethod, compared_methods
from baselines.study.playing.setup import Metrics, Setup
from baselines.study.playing.sources import Source
from baselines.study.playing.trials import Trial, is_direct, run_trial, wrapper_keeps_shapes
from baselines.study.playing.workers import run_trials
from baselines.study.reports.tables import failure_note
from baselines.study.statistics.scoring import Scorer, reference_value
from baselines.study.statistics.summary import summarise
from femto_gym.errors import check_count, check_name, name_of
from femto_gym.objectives import table_name
from femto_gym.problem.instance import Instance

_REFERENCE = "(reference)"
_STORED_NOTE = "Only {} played here. The other rows are stored, with another machine's times."
_BATCH_PROBLEMS, _BATCH_LINKS = 100, 20_000_000
_REPLAYS = 3  # problems on which a method shows that its stored rows are still its own

log = logging.getLogger("femto_gym.compare")

Records = dict[tuple[int, str, int], Record]  # by problem, label and run


@dataclass(frozen=True)
class Result:
    """A finished comparison.

    Attributes:
        summary: Its `attrs` say how to print it, and how many rows were `reused`.
        example: The first problem, if that is an instance, and each method's assignment there.
        hourly: By label, the `hourly` of each record that has one.
    """

    title: str
    seed: int
    rows: pd.DataFrame
    summary: pd.DataFrame
    example: tuple[Instance, dict[str, list[int]]] | None
    environment: Environment
    hourly: dict[str, list[Record]]

    def warn_of_failures(self) -> None:
        """For a caller that prints no table, and might see only the NaN."""
        for row in self.summary[self.summary["failed"] > 0].to_dict("records"):
            log.warning(failure_note(row))


class Study:
    """A checked request for a comparison."""

    def __init__(
        self,
        source: Source,
        setup: Setup,
        methods: Any,
        against: str | None = None,
        metrics: Metrics | None = None,
        assignments: bool = False,
    ) -> None:
        self._source, self._setup, self._assignments = source, setup, assignments
        self._scorer = Scorer(setup, source, metrics or {})
        self._needs_assignments = assignments or bool(metrics)
        self._reference = reference = setup.environment.report.reference(setup.goal)
        self._optima = source.optima.get(table_name(setup.objective) or "")
        limit = {"time_limit": setup.time_limit} if reference.method == "optimal" else {}
        name, rule = reference.method, not setup.environment.plannable
        baseline = ComparedMethod(_REFERENCE, name, limit, known_as=f"{name} {{}}", in_batches=rule)
        self._methods = []
        for each in compared_methods(methods, setup):
            if each.method == reference.method:
                plain, renamed = not each.options, reference.kind == "value" and reference.renames
                label = reference.label if renamed and each.label == each.method else each.label
                against = label if against == each.label else against
                each = replace(each, label=label, options=limit | each.options)
                baseline = each if plain else baseline
            self._methods.append(each)
        self._against = against or self._methods[0].label
        self._labels = list(dict.fromkeys(each.label for each in self._methods))
        check_name("label for `against`", self._against, self._labels)
        self._reference_method, *self._methods = map(self._fitted, (baseline, *self._methods))
        needed = self._optima is None and source.stored is None and baseline.label == _REFERENCE
        self._to_play = self._methods + [self._reference_method] * needed

    def _fitted(self, each: ComparedMethod) -> ComparedMethod:
        """What depends on the problems is settled here once, and not by every worker."""
        if not isinstance(each.method, str):
            return each
        first, setup = self._source.problems[0], self._setup
        if (folder := each.method.removeprefix("agent:")) != each.method:
            if each.wrapped and load_agent(Path(folder))[0].wrapper is None:
                each = replace(each, wrapped=wrapper_keeps_shapes(setup, each, first))
            # Our networks solve an instance without an environment.
            direct = is_direct(setup, each) and "network" not in each.options
            return replace(each, in_batches=each.in_batches and not direct)
        tuned = self._setup.environment.tuned_options(str(each.method), first, each.options)
        known_as = f"{each.known_as} {tuned}" if tuned else each.known_as
        return replace(each, options=tuned | each.options, known_as=known_as)

    def run(self, jobs: int, scheduler: str | None, out: Path | None, shown: Any = None) -> Result:
        """Play what `out` does not hold yet, and keep the records there. `shown` gets counts."""
        if jobs != -1:
            check_count("jobs", jobs)
        journal = None if out is None else self._open(out, jobs, scheduler)
        records = _by_key(journal.records if journal else [])
        if reused := len(records):
            log.warning(f"reusing {reused} rows of the same methods from {out}")
        total = len(self._source.problems) * len(self._to_play)
        trials = self._trials(lambda key: key not in records)
        for finished in run_trials(trials, jobs, scheduler):
            new = {key: record for key, record in _by_key(finished).items() if key not in records}
            if journal:
                journal.add(list(new.values()))
            records |= new
            if shown:
                shown(len(records), total)
        return self._result(records, reused)

    def _trials(self, wanted: Callable[[tuple[int, str, int]], bool]) -> list[Trial]:
        """A batch is played whole if any of it is wanted, so that no resumed run has other ones."""
        setup, trials = self._setup, []
        for each in (each for each in self._to_play if each.in_batches):
            for batch in self._batches:
                if any(wanted((index, each.label, each.run)) for index in batch):
                    trials.append(Trial(batch, setup, [each]))
        alone = [each for each in self._to_play if not each.in_batches]
        for index, problem in enumerate(self._source.problems):
            if waiting := [each for each in alone if wanted((index, each.label, each.run))]:
                trials.append(Trial({index: problem}, setup, waiting))
        return trials

    @cached_property
    def _batches(self) -> list[dict[int, Any]]:
        entry, by_size, batches = self._setup.environment, dict[str, list[Any]](), []
        for pair in enumerate(self._source.problems):
            by_size.setdefault(entry.report.size(pair[1]), []).append(pair)
        for alike in by_size.values():
            fitting = _BATCH_LINKS // entry.links(entry.scenario_of(alike[0][1]))
            count = min(max(fitting, 1), _BATCH_PROBLEMS)
            batches += [dict(alike[first : first + count]) for first in range(0, len(alike), count)]
        return batches

    def _open(self, out: Path, jobs: int, scheduler: str | None) -> Journal:
        """The journal, with only those records that are known to be these methods'."""
        setup = self._setup
        description = {
            **digests(map(setup.environment.content, self._source.problems)),
            "methods": [each.label for each in self._methods],
            "task": {"objective": setup.goal.name, **setup.changed},
            "seed": setup.seed,
            "time_limit": setup.time_limit,
        }
        identities = {(each.label, each.run): each.identity(setup) for each in self._to_play}
        recognises = partial(self._recognises, out)
        journal = Journal(out, description, identities, (_REFERENCE, 0), recognises)
        stale, stored = set(journal.changed), _by_key(journal.records)
        if self._needs_assignments:
            stale |= {key[1:] for key, record in stored.items() if "assignment" not in record}
        # An identity cannot see all that a method reads, nor the next release's shipped weights.
        checked: set[tuple[int, str, int]] = set()
        for each in self._to_play:
            unsure = each.known_as is None or each.method == "agent" or "network" in each.options
            if unsure and (who := (each.label, each.run)) not in stale:
                checked |= set(sorted(key for key in stored if key[1:] == who)[:_REPLAYS])
        for finished in run_trials(self._trials(checked.__contains__), jobs, scheduler):
            again = [(key, record) for key, record in _by_key(finished).items() if key in checked]
            stale |= {key[1:] for key, record in again if not _agree(stored[key], record)}
        if archive := journal.forget(stale):
            labels = ", ".join(sorted({label for label, _ in stale}))
            log.warning(f"{labels} may have changed and will play again; the old files: {archive}")
        return journal

    def _recognises(self, out: Path, records: list[Record]) -> bool:
        """Whether there are records, and these problems give the figures of every one again."""
        count = len(self._source.problems)
        with suppress(OSError, ValueError, KeyError):  # Only a finished one tells its count.
            if pd.read_csv(out / "summary.csv")["instances"].max() != count:
                return False
        stored = _by_key(records)
        if not stored or max(stored)[0] >= count:
            return False
        again = stored
        if not self._setup.environment.solvable:  # Its records have no assignment to score.
            trials = self._trials(stored.__contains__)
            again = _by_key([each for trial in trials for each in run_trial(trial)])
        return all(
            key in again and _same_figures(record, self._scorer.figures(key[0], again[key]))
            for key, record in stored.items()
        )

    def _reference_value(self, index: int, scored: dict[Who, Record]) -> tuple[float, str]:
        if (stored := self._source.stored) is not None:
            row = stored[stored["instance"] == index].iloc[0]
            return row["reference"], row["gap_to"]
        if (optima := self._optima) is None:
            own = scored[self._reference_method.label, self._reference_method.run]
        else:
            own = {name: vars(optima)[name][index] for name in vars(optima)}
        return reference_value(self._reference, own, list(scored.values()))

    def _with_stored(self, rows: pd.DataFrame) -> pd.DataFrame:
        if (stored := self._source.stored) is None:
            return rows
        stored = stored[stored["instance"] < len(self._source.problems)]
        names = {}
        for label in stored["method"].unique():
            names[label] = label
            while names[label] in self._labels:
                names[label] += " (stored)"
        stored = stored.assign(method=stored["method"].map(names)).reindex(columns=rows.columns)
        joined: pd.DataFrame = pd.concat([rows, stored], ignore_index=True)
        return joined

    def _method_notes(self) -> list[str]:
        setup, first = self._setup, self._source.problems[0]
        notes = [setup.environment.report.method_note(str(e.method), first) for e in self._methods]
        unreached = dict.fromkeys(each.label for each in self._methods if not each.wrapped)
        if setup.wrapper is not None and unreached:
            names = ", ".join(unreached)
            notes.append(f"The wrapper {name_of(setup.wrapper)} does not reach {names}.")
        return [note for note in dict.fromkeys(notes) if note]

    def _result(self, records: Records, reused: int) -> Result:
        source, setup, scorer, tidy = self._source, self._setup, self._scorer, []
        for index in range(len(source.problems)):
            scored = {
                (each.label, each.run): scorer.figures(index, records[index, each.label, each.run])
                for each in self._to_play
            }
            reference, gap_to = self._reference_value(index, scored)
            for each in self._methods:
                record = scored[each.label, each.run]
                row = {"instance": index, "method": each.label, "run": each.run}
                row |= scorer.row(record, float(reference), gap_to)
                if self._assignments:
                    played = record["assignment"] if "value" in record else None
                    row["assignment"] = played and np.array(played)
                tidy.append(row)
        rows, example = self._with_stored(pd.DataFrame(tidy)), None
        if setup.environment.solvable:
            first = (records[0, each.label, 0] for each in self._methods)
            assigned = {r["method"]: r["assignment"] for r in first if "assignment" in r}
            example = source.problems[0], assigned
        figures = [column.name for column in scorer.columns]
        summary = summarise(rows, self._against, setup.seed, figures, self._reference.geometric)
        proven = set(rows["gap_to"]) == {"optimum"}
        notes = [self._reference.note] * (not proven and bool(self._reference.note))
        notes += setup.environment.report.notes(source.problems[0]) + self._method_notes()
        notes += [_STORED_NOTE.format(", ".join(self._labels))] * (source.stored is not None)
        summary.attrs = {"columns": [*map(list, scorer.columns)], "unit": setup.goal.unit}
        summary.attrs |= {"notes": notes, "played": self._labels, "reused": reused}
        title = f"{source.name}: {setup.goal.name}, {source.description(setup.environment)}"
        hourly: dict[str, list[Record]] = {}
        for each in self._methods:
            for index in range(len(source.problems)):
                if own := records[index, each.label, each.run].get("hourly"):
                    hourly.setdefault(each.label, []).append(own)
        return Result(title, setup.seed, rows, summary, example, setup.environment, hourly)


def _by_key(records: list[Record]) -> Records:
    return {(record["instance"], record["method"], record["run"]): record for record in records}


def _agree(stored: Record, again: Record) -> bool:
    """Whether a replay gave the same, but for the time that it took."""
    if "assignment" in stored:
        return bool(stored["assignment"] == again.get("assignment"))
    return _same_figures(stored, again)


def _same_figures(stored: Record, again: Record) -> bool:
    figures = {name for name in stored if isinstance(stored[name], int | float)} - {"seconds"}
    close = (math.isclose(stored[name], again[name], rel_tol=1e-9) for name in figures)
    return "error" not in again and all(close)
