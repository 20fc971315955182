"""From the methods' records to a row each: figures, rates, the user's metrics, and the gap."""

import math
from typing import Any

import numpy as np
import pandas as pd

from baselines.evaluation.statistics.distributions import histogram
from baselines.evaluation.trials.setup import Metrics, Setup
from baselines.evaluation.trials.sources import Source
from baselines.tasks.report import Column, Record, Reference
from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError, checked_number
from femto_gym.schedules import schedule

# Each user's rate if its station shares its time equally, in bit/s.
RATES = (
    Column("rate_mean", "mean rate (Mbit/s)", 1e-6),
    Column("rate_median", "median rate", 1e-6),
    Column("rate_p5", "p5 rate", 1e-6),
)

_TAKEN = (
    *("instance", "method", "run", "value", "reference", "seconds", "error", "assignment"),
    *("invalid_actions", "instances", "runs", "failed", "against", "wins", "ties", "losses"),
    *("saw", "training_steps", "histograms"),
)


class Scorer:
    """Scores records in the user's process, so that a resumed comparison's figures are all new.

    Attributes:
        columns: The figures that each row has.
        needs_assignments: Whether a record without its assignment is of no use.
    """

    def __init__(self, setup: Setup, source: Source, metrics: Metrics, assignments: bool) -> None:
        self.needs_assignments = assignments or bool(metrics)
        self._setup, self._source, self._metrics = setup, source, metrics
        goal, columns = setup.goal, list(setup.environment.report.columns)
        if goal.column not in (column.name for column in columns):
            header = goal.name + (" (ms)" if goal.unit == "s" else "")
            form = ".3f" if goal.unit == "s" else ".5g"
            columns.insert(0, Column("value", header, goal.shown_per_value, form))
        stated = all(getattr(each, "packet_bits", None) is not None for each in source.problems)
        self._rates = setup.environment.report.has_rates and (stated or bool(source.packet_bits))
        if self._rates:
            columns += RATES
        if not hasattr(metrics, "items"):
            raise InputError(f"metrics must map names to functions, not {metrics!r}")
        for name, metric in metrics.items():
            if not callable(metric):
                raise InputError(f"the metric {name} must be a function, not {metric!r}")
            ours = str(name).startswith(("gap", "value_", "difference"))
            if ours or name in (*_TAKEN, *(column.name for column in columns)):
                raise InputError(f"the table has a column {name} already; rename the metric")
            columns.append(Column(name, name, form=".5g"))
        self.columns = columns

    def figures(self, index: int, record: Record) -> Record:
        """A record with its `value` and its figures, or with an error."""
        if "error" in record:
            return record
        problem, goal = self._source.problems[index], self._setup.goal
        report = self._setup.environment.report
        try:
            record = report.figures(problem, record, goal)
        except InputError as error:
            return {"error": str(error)}
        record = record | {"value": record[goal.column]}
        if "assignment" not in record or not (report.has_rates or self._metrics):
            return record
        played = list(report.snapshots(problem, record))
        if report.has_rates and played:
            record |= self._over_users(played)
        for name, metric in self._metrics.items() if played else ():
            try:
                what = f"the metric {name}"
                each = [checked_number(what, metric, i, a.copy()) for i, a in played]
                record[name] = float(np.mean(each))
            except InputError as error:  # The method's other figures still stand.
                record.setdefault("error", str(error))
        return record

    def _over_users(self, played: list[tuple[Any, Ints]]) -> Record:
        """The `RATES` of some instances, and the `histograms` of their users."""
        latency = np.concatenate([schedule(*each).latency for each in played])
        found: Record = {"histograms": {"latency": histogram(latency)}}
        if self._rates:
            rates = [self._user_rates(*each) for each in played]
            found["histograms"]["throughput"] = histogram(np.concatenate(rates))
            means = np.mean([[own.mean(), *np.percentile(own, [50, 5])] for own in rates], axis=0)
            found |= zip((column.name for column in RATES), means.tolist(), strict=True)
        return found

    def _user_rates(self, instance: Any, assignment: Ints) -> Floats:
        bits = self._source.packet_bits if instance.packet_bits is None else instance.packet_bits
        time = instance.service_time[assignment, np.arange(instance.n_users)]
        rates: Floats = bits / (time * np.bincount(assignment)[assignment])
        return rates

    def row(self, record: Record, reference: float, gap_to: str) -> dict[str, Any]:
        """The columns of a scored record. `with_gaps` fills in the gap."""
        value = record.get("value", math.nan)
        row = {"value": value, "reference": reference, "gap": math.nan, "gap_to": gap_to}
        for name in (*(column.name for column in self.columns), "seconds", "invalid_actions"):
            row[name] = math.nan if record.get(name) is None else record[name]
        return row | {"error": record.get("error", "")}


def without_misses(rows: pd.DataFrame, limit: float | None) -> pd.DataFrame:
    """Take the gaps from each method that misses the service limit, and say why."""
    if limit is None:
        return rows
    shares = rows.groupby(["method", "run"])["on_time"].mean().groupby("method").min()
    share = rows["method"].map(shares[shares < limit])
    missed = share.notna() & (rows["error"] == "")
    why = share.map(lambda each: f"only {each:.2%} of the files were on time, so it has no score")
    return rows.assign(gap=rows["gap"].mask(missed), error=rows["error"].mask(missed, why))


def with_gaps(rows: pd.DataFrame, reference: Reference) -> pd.DataFrame:
    """The rows with each one's gap. Every method has a row for every problem."""
    gaps = reference.gaps(rows["value"].to_numpy(float), rows["reference"].to_numpy(float))
    equal = (rows["value"] == rows["reference"]) | (abs(gaps) < 1e-12)
    return rows.assign(gap=np.where(equal, 0.0, gaps))


def reference_value(reference: Reference, own: Record, others: list[Record]) -> tuple[float, str]:
    """What a problem's gaps refer to, as a value and in words. `own` is the reference's."""
    values = [record["value"] for record in (own, *others) if "value" in record]
    if reference.kind == "best" and values:
        return min(values), reference.label
    if "value" not in own:
        raise InputError(f"the {reference.label} of a problem failed: {own['error']}")
    if reference.kind == "proof" and not own["proven"]:
        return own["lower_bound"], "bound"
    return own["value"], reference.label
