"""Running a comparison, and scoring its records against a reference."""

import logging
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.evaluation.reports.tables import failure_note
from baselines.evaluation.result import Result
from baselines.evaluation.resuming import begun_choice, loses_figures, open_journal
from baselines.evaluation.statistics.references import (
    LINEAR_START_NOTE,
    load_distributions,
    stored_notes,
)
from baselines.evaluation.statistics.scoring import (
    Scorer,
    reference_value,
    with_gaps,
    without_misses,
)
from baselines.evaluation.statistics.summary import summarise, without_intervals
from baselines.evaluation.trials.journal import FORMAT, REFERENCE, Who, read_manifest
from baselines.evaluation.trials.methods import ComparedMethod, compared_methods, distinct_seeds
from baselines.evaluation.trials.plan import Plan, Records, by_key
from baselines.evaluation.trials.problems import FEWEST_STRETCHES, Problems
from baselines.evaluation.trials.provenance import training_steps, what_it_saw
from baselines.evaluation.trials.setup import Metrics, Setup
from baselines.evaluation.trials.sources import tested_tasks
from baselines.evaluation.trials.trials import is_direct, run_trials, wrapper_keeps_shapes
from baselines.learning.agents.store import load_agent, start_steps
from baselines.migrations import handovers
from baselines.solving.progress import terminal_bar
from baselines.tasks import environment_for
from baselines.tasks.report import Record
from femto_gym.errors import check_count, check_name, name_of
from femto_gym.files.atomic import locked
from femto_gym.objectives import table_name
from femto_gym.tasks import TASKS

_STORED_NOTE = "Only {} played here. The other rows are stored, with another machine's times."
_POOLED_NOTE = "A mean gap is the ratio of the mean values, less 1, since a value can be near 0."
_TEST_NOTE = "These are test problems of {}. Do not tune on them."
_FEWER_NOTE = "The benchmark of {} has {} problems, so its scores differ."
_VALIDATION_NOTE = "These are validation problems. The benchmark's scores are on others."
_NO_INTERVAL_NOTE = (
    f"An interval needs at least {FEWEST_STRETCHES} stretches of the recording that do not overlap."
)
_TRAINED_NOTE = "A saved run has trained on data that is played here, which flatters its score."

log = logging.getLogger("femto_gym.compare")


class Study:
    """A checked request for a comparison.

    Args:
        rivals: Built-in methods that play beside the user's, as stored rows would stand there.
    """

    def __init__(
        self,
        problems: Problems,
        setup: Setup,
        methods: Any,
        against: str | None = None,
        metrics: Metrics | None = None,
        assignments: bool = False,
        rivals: Sequence[str] = (),
    ) -> None:
        self._problems = problems
        self._request = setup, methods, against, metrics, assignments, rivals
        compared = compared_methods(methods, setup)
        self._n_own = len(labels := {each.label for each in compared})
        if rivals := [name for name in rivals if name not in labels]:
            compared += compared_methods(rivals, setup)
        source, setup = problems.drawn(setup, [each.folder for each in compared if each.folder])
        self._source, self._setup, self._assignments = source, setup, assignments
        training = source.training
        self._tuning = setup.environment if training is None else environment_for(training)
        self._scorer = Scorer(setup, source, metrics or {}, assignments)
        self._reference = reference = setup.environment.report.reference()
        self._optima = source.optima.get(table_name(setup.objective) or "")
        limit = {"time_limit": setup.time_limit} if reference.method == "optimal" else {}
        name, rule = reference.method, not setup.environment.plannable
        baseline = ComparedMethod(REFERENCE, name, limit, known_as=f"{name} {{}}", in_batches=rule)
        self._methods = []
        for each in compared:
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
        needed = self._optima is None and source.stored is None and baseline.label == REFERENCE
        self._plan = Plan(source, setup, self._methods + [self._reference_method] * needed)

    def _fitted(self, each: ComparedMethod) -> ComparedMethod:
        """What depends on the problems is settled here once, and not by every worker."""
        if not isinstance(each.method, str):
            return each
        first, setup = self._source.problems[0], self._setup
        if each.folder is not None:
            if each.wrapped and load_agent(each.folder)[0].wrapper is None:
                each = replace(each, wrapped=wrapper_keeps_shapes(setup, each, first))
            # Our networks solve an instance without an environment.
            direct = is_direct(setup, each) and "network" not in each.options
            return replace(each, in_batches=each.in_batches and not direct)
        tuned = self._tuning.tuned_options(str(each.method), each.options)
        known_as = f"{each.known_as} {tuned}" if tuned else each.known_as
        return replace(each, options=tuned | each.options, known_as=known_as)

    def run(self, jobs: int, scheduler: str | None, out: Path | None, shown: Any = None) -> Result:
        """Play what `out` does not hold yet, and write all files there. `shown` gets counts."""
        if jobs != -1:
            check_count("jobs", jobs)
        is_released = (read_manifest(out) or {}).get("format", FORMAT) < FORMAT
        if out and is_released and handovers.was_drawn_otherwise(self._setup.task):
            return self._released(out)
        if (other := self._as_begun(out)) is not None:
            return other.run(jobs, scheduler, out, shown)
        plan, play = self._plan, partial(run_trials, jobs=jobs, scheduler=scheduler)
        with nullcontext() if out is None else locked(out):
            journal = None if out is None else open_journal(out, plan, self._scorer, play)
            records = by_key(journal.records if journal else [])
            if reused := len(records):
                log.warning(f"reusing {reused} rows of the same methods from {out}")
            trials = plan.trials(lambda key: key not in records)
            for finished in play(trials):
                new = {key: each for key, each in by_key(finished).items() if key not in records}
                if journal:
                    journal.add(list(new.values()))
                records |= new
                if shown:
                    shown(len(records), len(self._source.problems) * len(plan.methods))
            result = self._result(records, reused)
            if out is not None and journal is not None:
                from baselines.evaluation.reports.report import write_outputs

                if loses_figures(out / "rows.csv", result.rows):
                    log.warning(f"some figures have changed; the old files: {journal.archive()}")
                write_outputs(result, out)
        return result

    def _released(self, out: Path) -> Result:
        """The rows that an earlier release played on episodes that we cannot draw."""
        own, figures = self._labels[: self._n_own], [column.name for column in self._scorer.columns]
        figures += ["assignment"] if self._assignments else []
        rows = handovers.released_rows(out, own, len(self._source.problems), figures)
        summary = self._summary(rows, [handovers.NOTE], len(rows))
        return Result(
            str(out), self._setup.seed, rows, summary, None, self._setup.environment, [], {}
        )

    def _as_begun(self, out: Path | None) -> "Study | None":
        """This request on the problems that the comparison in `out` began with, if those differ."""
        if (manifest := read_manifest(out)) is None or self._problems.begun is not None:
            return None
        begun = begun_choice(manifest, self._problems, self._request[0])
        if begun in (None, self._source.choice):
            return None
        problems, setup = replace(self._problems, begun=begun), self._request[0]
        # A run that joins now may have trained on those problems. The journal then refuses.
        joining = [each for each in self._methods if each.label not in manifest.get("methods", ())]
        runs = [each.folder for each in joining if each.folder]
        if runs and problems.drawn(setup, runs)[0].was_trained_on:
            return None
        return Study(problems, *self._request)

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
        stored = stored[(stored["instance"] < len(self._source.problems)) & ~stored["folded"]]
        names = {}
        for label in stored["method"].unique():
            names[label] = label
            while names[label] in self._labels:
                names[label] += " (stored)"
        stored = stored.assign(method=stored["method"].map(names)).reindex(columns=rows.columns)
        joined: pd.DataFrame = pd.concat([rows, stored], ignore_index=True)
        return joined

    def _notes(self, rows: pd.DataFrame) -> list[str]:
        source, setup, report = self._source, self._setup, self._setup.environment.report
        notes: list[Any] = self._problem_notes()
        unreached = dict.fromkeys(each.label for each in self._methods if not each.wrapped)
        if setup.wrapper is not None and unreached:
            names = ", ".join(unreached)
            notes.append(f"The wrapper {name_of(setup.wrapper)} does not reach {names}.")
        notes += [report.method_note(str(each.method)) for each in self._methods]
        runs = (each for each in self._methods if each.folder and start_steps(each.folder))
        notes += [LINEAR_START_NOTE.format(each.label) for each in runs]
        notes.append(set(rows["gap_to"]) != {"optimum"} and self._reference.note)
        notes.append(self._reference.pools(rows["reference"]) and _POOLED_NOTE)
        notes += self._tuning.report.notes()
        if source.stored is not None:
            notes.append(_STORED_NOTE.format(", ".join(self._labels)))
            notes += stored_notes(str(setup.task.name), source.stored)
        return [note for note in dict.fromkeys(notes) if note]

    def _problem_notes(self) -> list[str]:
        """What the problems are, where a reader could take them for others."""
        source, setup, notes = self._source, self._setup, []
        if source.training is None and source.choice.split == "test":
            tasks = tested_tasks(source, setup.task)
            tasks = [source.name] if source.name in tasks else tasks
            if tasks:
                notes.append(_TEST_NOTE.format(" and ".join(tasks)))
                if (count := TASKS[tasks[0]].n_problems) != len(source.problems):
                    notes.append(_FEWER_NOTE.format(tasks[0], count))
        elif source.training is None and setup.task.name is not None:
            notes.append(_VALIDATION_NOTE)
        if source.was_trained_on:
            notes.append(_TRAINED_NOTE)
        if not source.has_intervals:
            notes.append(_NO_INTERVAL_NOTE)
        return notes

    def _result(self, records: Records, reused: int) -> Result:
        source, setup, scorer, tidy = self._source, self._setup, self._scorer, []
        by_label: dict[str, list[Record]] = {label: [] for label in self._labels}
        methods, first = distinct_seeds(self._methods, setup), source.problems[0]
        about = [
            {"saw": what_it_saw(each, setup), "training_steps": training_steps(each, setup, first)}
            for each in methods
        ]
        for index in range(len(source.problems)):
            scored = {
                (each.label, each.run): scorer.figures(index, records[index, each.label, each.run])
                for each in self._plan.methods
            }
            reference, gap_to = self._reference_value(index, scored)
            for each, own in zip(methods, about, strict=True):
                by_label[each.label].append(record := scored[each.label, each.run])
                row = {"instance": index, "method": each.label, "run": each.run}
                row |= scorer.row(record, float(reference), gap_to) | own
                if self._assignments:
                    played = record["assignment"] if "value" in record else None
                    row["assignment"] = played and np.array(played)
                tidy.append(row)
        rows = with_gaps(self._with_stored(pd.DataFrame(tidy)), self._reference)
        rows = without_misses(rows, self._reference.on_time)
        example = None
        if setup.environment.solvable:
            firsts = (records[0, each.label, 0] for each in self._methods)
            assigned = {r["method"]: r["assignment"] for r in firsts if "assignment" in r}
            example = source.problems[0], assigned
        summary = self._summary(rows, self._notes(rows), reused)
        title = f"{source.name}: {setup.goal.name}, {source.description(setup.environment)}"
        whole = {name: own for name, own in by_label.items() if all("value" in r for r in own)}
        parts = example, setup.environment, methods, whole
        as_stored = source.stored is not None and len(source.problems) == setup.task.n_problems
        others = load_distributions(str(setup.task.name)) if as_stored else {}
        return Result(title, setup.seed, rows, summary, *parts, others)

    def _summary(self, rows: pd.DataFrame, notes: list[str], reused: int) -> pd.DataFrame:
        source, setup, scorer = self._source, self._setup, self._scorer
        figures, geometric = [column.name for column in scorer.columns], self._reference.geometric
        summary = summarise(rows, self._against, setup.seed, figures, geometric)
        summary.attrs["has_intervals"] = source.has_intervals
        summary = summary if source.has_intervals else without_intervals(summary)
        summary.attrs |= {"columns": [*map(list, scorer.columns)], "unit": setup.goal.unit}
        summary.attrs |= {"notes": notes, "played": self._labels[: self._n_own], "reused": reused}
        return summary


Run = Callable[[Study, Path | None], Result]  # plays a comparison into its folder


def quiet_run(jobs: int, scheduler: str | None) -> Run:
    """One that prints no table, and so warns of the methods that failed."""

    def run(study: Study, out: Path | None) -> Result:
        with terminal_bar() as update:
            result = study.run(jobs, scheduler, out, partial(update, "comparing"))
        for row in result.summary[result.summary["failed"] > 0].to_dict("records"):
            log.warning(failure_note(row))
        return result

    return run
