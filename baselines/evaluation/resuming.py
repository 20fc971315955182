"""Which of a folder's records a comparison may reuse."""

import logging
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.evaluation.statistics.distributions import is_histogram
from baselines.evaluation.statistics.scoring import Scorer
from baselines.evaluation.trials.journal import REFERENCE, Journal
from baselines.evaluation.trials.plan import Key, Plan, by_key
from baselines.evaluation.trials.problems import Problems
from baselines.evaluation.trials.setup import Setup
from baselines.evaluation.trials.sources import SPLITS, Choice
from baselines.evaluation.trials.trials import Trial, run_trial
from baselines.tasks.checksum import checksum, checksums_agree
from baselines.tasks.report import Record
from femto_gym.errors import InputError
from femto_gym.tasks.stored import without_module

_CHECKED_OTHERWISE = ("scenario", "radio", "objective")  # by the checksum, and by the identities
_REPLAYS = 3  # problems on which a method shows that its stored rows are still its own

log = logging.getLogger("femto_gym.compare")


def begun_choice(manifest: dict[str, Any], problems: Problems, setup: Setup) -> Choice | None:
    """The problems that a stored comparison began with, unless the user has asked for others."""
    with suppress(KeyError, TypeError):  # The journal names the damage.
        if manifest["format"] >= 3:
            choice = Choice(**manifest["choice"])
            return choice if problems.permits(choice) else None
        # Earlier formats do not say, so the checksum must tell.
        recorded = problems.is_recording(setup.task)
        parts = (False, True) if recorded else (False,)
        choices = [Choice(split, part, recorded) for split in SPLITS for part in parts]
        for choice in filter(problems.permits, choices):
            if "checksum" not in manifest:
                return choice
            with suppress(InputError):
                source, played = replace(problems, begun=choice).drawn(setup)
                found = checksum(map(played.environment.content, source.problems))
                if checksums_agree(manifest["checksum"], found):
                    return choice
    return None


def loses_figures(path: Path, rows: pd.DataFrame) -> bool:
    """Whether writing `rows` over a `rows.csv` would drop or change a figure that it has.

    Records do not hold a user's metrics, and that code may be gone.
    """
    if not path.exists():
        return False
    who = ["instance", "method", "run"]
    try:
        old = pd.read_csv(path, dtype={"method": str}, keep_default_na=False, na_values=[""])
        # The file has a ' before a label that a spreadsheet would run.
        labels = old["method"]
        old["method"] = labels.where(labels.isin(rows["method"]), labels.str.removeprefix("'"))
        figures = old.set_index(who).select_dtypes("number").dropna(axis=1, how="all")
        new = rows.set_index(who).reindex(index=figures.index, columns=figures.columns)
        kept = np.isclose(figures, new.astype(float), rtol=1e-6) | figures.isna().to_numpy()
    except (ValueError, KeyError, TypeError):
        return True
    return not kept.all()


def open_journal(
    out: Path, plan: Plan, scorer: Scorer, run: Callable[[list[Trial]], Iterable[list[Record]]]
) -> Journal:
    """The folder's journal, with only those records that are known to be these methods'."""
    setup = plan.setup
    settings = without_module(setup.task.leaving_open(setup.task.method_names).brief())
    description = {
        "checksum": checksum(map(setup.environment.content, plan.source.problems)),
        "methods": [each.label for each in plan.methods if each.label != REFERENCE],
        "task": {"objective": setup.goal.name, **setup.changed},
        "settings": {name: x for name, x in settings.items() if name not in _CHECKED_OTHERWISE},
        "choice": plan.source.choice._asdict(),
        "seed": setup.seed,
        "time_limit": setup.time_limit,
    }
    identities = {(each.label, each.run): each.identity(setup) for each in plan.methods}
    checks = partial(_recognises, out, plan, scorer), partial(_fault, plan)
    free = [] if any(each.method == "optimal" for each in plan.methods) else ["time_limit"]
    journal = Journal(out, description, identities, *checks, free)
    stale, stored = set(journal.changed), by_key(journal.records)
    if scorer.needs_assignments:
        stale |= {key[1:] for key, record in stored.items() if "assignment" not in record}
    # An identity cannot see all that a method reads, nor the next release's shipped weights.
    checked: set[Key] = set()
    for each in plan.methods:
        unsure = each.known_as is None or each.method == "agent" or "network" in each.options
        # Another release may count an episode's figures in another way.
        unsure |= journal.other_version and not setup.environment.solvable
        if unsure and (who := (each.label, each.run)) not in stale:
            checked |= set(sorted(key for key in stored if key[1:] == who)[:_REPLAYS])
    for finished in run(plan.trials(checked.__contains__)):
        again = [(key, record) for key, record in by_key(finished).items() if key in checked]
        stale |= {key[1:] for key, record in again if not _agree(stored[key], record)}
    if archive := journal.forget(stale):
        labels = ", ".join(sorted({label for label, _ in stale}))
        log.warning(f"{labels} may have changed and will play again; the old files: {archive}")
    return journal


def _fault(plan: Plan, record: Record) -> str | None:
    """What a stored record lacks."""
    entry, whose = plan.setup.environment, (record["method"], record["run"])
    played = [each.method for each in plan.methods if (each.label, each.run) == whose]
    if not (played or whose == (REFERENCE, 0)):
        return f"no method here is run {whose[1]!r} of {whose[0]!r}"
    if type(record["instance"]) is not int or record["instance"] < 0:
        return f"there is no problem {record['instance']!r}"
    numbers = ["seconds", "invalid_actions"]
    if entry.solvable:
        numbers += ["lower_bound", "proven"] * (played == ["optimal"])
    else:
        numbers += [plan.setup.goal.column, *(column.name for column in entry.report.columns)]
    wrong = [name for name in numbers if not isinstance(record.get(name), Real)]
    if (entry.solvable or "assignment" in record) and not _is_assignment(record.get("assignment")):
        wrong.append("assignment")
    if entry.report.hourly:
        wrong += [c.name for c in entry.report.hourly if c.name not in record.get("hourly", ())]
    if not all(map(is_histogram, dict(record.get("histograms", {})).values())):
        wrong.append("histograms")
    return f"its {wrong[0]!r} is missing or of a wrong kind" if wrong else None


def _is_assignment(values: Any) -> bool:
    return isinstance(values, list) and np.array(values).dtype.kind == "i"


def _recognises(out: Path, plan: Plan, scorer: Scorer, records: list[Record]) -> bool:
    """Whether there are records, and these problems give the figures of every one again."""
    count = len(plan.source.problems)
    with suppress(OSError, ValueError, KeyError):  # Only a finished one tells its count.
        if pd.read_csv(out / "summary.csv")["instances"].max() != count:
            return False
    stored = by_key(records)
    if not stored or max(stored)[0] >= count:
        return False
    again = stored
    if not plan.setup.environment.solvable:  # Its records have no assignment to score.
        trials = plan.trials(stored.__contains__)
        again = by_key([each for trial in trials for each in run_trial(trial)])
    return all(
        key in again and _same_figures(record, scorer.figures(key[0], again[key]))
        for key, record in stored.items()
    )


def _agree(stored: Record, again: Record) -> bool:
    """Whether a replay gave the same, but for the time that it took."""
    if "assignment" in stored and stored["assignment"] != again.get("assignment"):
        return False
    return _same_figures(stored, again)


def _same_figures(stored: Record, again: Record) -> bool:
    figures = {name for name in stored if isinstance(stored[name], int | float)} - {"seconds"}
    close = (
        math.isclose(stored[name], again.get(name, math.nan), rel_tol=1e-9) for name in figures
    )
    return "error" not in again and all(close)
