"""From a row per instance and method to the figures that a paper reports."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from baselines.evaluation.statistics.intervals import interval
from baselines.solving.solvers import PROOF_TOLERANCE
from femto_gym.arrays import Floats

_WITH_INTERVALS = ("gap", "value", "difference", "gap_difference")
_PAIRED = ["method", "against", "wins", "ties", "losses", "difference", "difference_low"]
_PAIRED += ["difference_high", "gap_difference", "gap_difference_low", "gap_difference_high"]


def by_run(rows: pd.DataFrame, column: str) -> Floats:
    """A column of one method's rows, as an array (runs, instances)."""
    return rows.pivot(index="run", columns="instance", values=column).to_numpy(float)


def working(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each method that never failed. Figures from a part would flatter the others."""
    groups = {str(label): group for label, group in rows.groupby("method", sort=False)}
    return {label: group for label, group in groups.items() if group["value"].notna().all()}


def mean_gap(own: Floats, geometric: bool, seed: int = 0, minus: Any = None) -> list[float]:
    """The mean of gaps (runs, instances) and its interval, less another method's if given."""
    if geometric:
        own, minus = np.log1p(own), None if minus is None else np.log1p(minus)
    mean = own.mean() if minus is None else own.mean() - minus.mean()
    found = np.array([mean, *interval(own, minus, seed)])
    return [float(each) for each in (np.expm1(found) if geometric else found)]


def pairs(rows: pd.DataFrame, seed: int, geometric: bool, against: Any = None) -> pd.DataFrame:
    """Every method against every other, or against one. A negative difference is a gain."""
    groups, records = working(rows), []
    values, gaps = ({name: by_run(groups[name], c) for name in groups} for c in ("value", "gap"))
    for method, other in itertools.permutations(groups, 2):
        if against not in (None, other):
            continue
        own, theirs = values[method].mean(axis=0), values[other].mean(axis=0)
        tied = np.isclose(own, theirs, rtol=PROOF_TOLERANCE, atol=0)
        counts = ((own < theirs) & ~tied).sum(), tied.sum(), ((own > theirs) & ~tied).sum()
        difference = (own - theirs).mean(), *interval(values[method], values[other], seed)
        in_gap = mean_gap(gaps[method], geometric, seed, gaps[other])
        records.append((method, other, *map(int, counts), *difference, *in_gap))
    return pd.DataFrame(records, columns=_PAIRED)


def without_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """A summary or a table of pairs, with NaN for the ends of every interval."""
    ends = [name + end for name in _WITH_INTERVALS for end in ("_low", "_high")]
    return table.assign(**{name: np.nan for name in ends if name in table})


def summarise(
    rows: pd.DataFrame, against: str, seed: int, figures: list[str], geometric: bool = False
) -> pd.DataFrame:
    """A row per method, with the means of `figures`. `compare` defines the columns."""
    kinds = set(rows["gap_to"])
    gap_to = "bound" if "bound" in kinds else kinds.pop()
    usable, records = working(rows), []
    for label, group in rows.groupby("method", sort=False):
        errors = group["error"][group["error"] != ""]
        record: dict[str, Any] = {"method": label, "gap_to": gap_to}
        record |= {"instances": group["instance"].nunique(), "runs": group["run"].nunique()}
        record["saw"] = " or ".join(group["saw"].unique())
        record["training_steps"] = group["training_steps"].mean(skipna=False)
        record |= {"failed": int(group["value"].isna().sum())}
        record |= {"error": errors.iloc[0] if len(errors) else ""}
        if label in usable:
            gaps = by_run(group, "gap")
            record |= {"gap_median": np.median(gaps), "gap_p95": np.percentile(gaps, 95)}
            mean, low, high = mean_gap(gaps, geometric, seed)
            record |= {"gap_mean": mean, "gap_low": low, "gap_high": high}
            record["value_low"], record["value_high"] = interval(by_run(group, "value"), seed=seed)
            record["invalid_actions"] = group["invalid_actions"].sum()
            for name in ("value", *figures, "seconds"):
                # A network without a macro has no `offloaded`; any other hole spoils the mean.
                record[name] = group[name].astype(float).mean(skipna=name == "offloaded")
        records.append(record)
    columns = [
        *("method", "gap_mean", "gap_low", "gap_high", "gap_median", "gap_p95", "gap_to"),
        *("value", "value_low", "value_high", *(name for name in figures if name != "value")),
        *("seconds", "invalid_actions", "instances", "runs", "failed", "error"),
        *("saw", "training_steps"),
    ]
    table = pd.DataFrame(records).reindex(columns=columns)
    table = table.merge(pairs(rows, seed, geometric, against), on="method", how="left")
    table = table.assign(against=against).set_axis(list(table["method"]))
    table.attrs = {"geometric": geometric}
    return table
