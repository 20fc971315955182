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
from femto_gym.problem.assignments import jain_index
from femto_gym.schedules import schedule

# Of each user's rate in bit/s. Its station shares its time equally, unless the objective says how.
RATES = (
    Column("rate_mean", "mean rate (Mbit/s)", 1e-6),
    Column("rate_median", "median rate", 1e-6),
    Column("rate_p5", "p5 rate", 1e-6),
    Column("rate_fairness", "rate fairness"),
)
_REFUSED = Column("refused", "refused (%)", 100, ".1f", rank=2)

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
        if goal.is_utility:  # `value` is a cost, and this is the same with its natural sign.
            columns.insert(0, Column("utility", goal.name, form=".5g", rank=1))
        elif goal.column not in (column.name for column in columns):
            header = goal.name + (" (ms)" if goal.unit == "s" else "")
            form = ".3f" if goal.unit == "s" else ".5g"
            columns.insert(0, Column("value", header, goal.shown_per_value, form, rank=1))
        self._rates = setup.environment.report.has_rates and (
            goal.is_utility or all(map(_states_packets, source.problems))
        )
        if goal.admission:
            columns.append(_REFUSED)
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
            columns.append(Column(name, name, form=".5g", rank=2))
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
        record = record | {"value": record[goal.column], "utility": 0.0 - record[goal.column]}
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
        latency = np.concatenate([schedule(*each, admission=True).latency for each in played])
        refused = np.isnan(latency)
        found: Record = {"refused": float(refused.mean()), "histograms": {}}
        if not refused.all():
            found["histograms"]["latency"] = histogram(latency[~refused])
        if self._rates:
            share = getattr(self._setup.goal, "share", None)
            rates = [instance.rates(assignment, share) for instance, assignment in played]
            # A histogram has a logarithmic scale, on which a refused user stands at 1 bit/s.
            found["histograms"]["throughput"] = histogram(np.concatenate(rates).clip(1.0))
            means = np.mean([_rate_figures(each) for each in rates], axis=0)
            found |= zip((column.name for column in RATES), means.tolist(), strict=True)
        return found

    def row(self, record: Record, reference: float, gap_to: str) -> dict[str, Any]:
        """The columns of a scored record. `with_gaps` fills in the gap."""
        value = record.get("value", math.nan)
        row = {"value": value, "reference": reference, "gap": math.nan, "gap_to": gap_to}
        for name in (*(column.name for column in self.columns), "seconds", "invalid_actions"):
            row[name] = math.nan if record.get(name) is None else record[name]
        return row | {"error": record.get("error", "")}


def _states_packets(problem: Any) -> bool:
    """Whether the size of a problem's packets is known, which turns its times into rates."""
    radio = getattr(getattr(problem, "scenario", problem), "radio", None)
    return radio is not None or getattr(problem, "packet_bits", None) is not None


def _rate_figures(rates: Floats) -> list[float]:
    fairness = jain_index(rates, len(rates)) if rates.any() else 0.0
    return [rates.mean(), *np.percentile(rates, [50, 5]), float(fairness)]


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
