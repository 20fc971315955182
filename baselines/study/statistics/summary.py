"""From a row per instance and method to the figures that a paper reports."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from baselines.solvers import PROOF_TOLERANCE
from femto_gym.arrays import Floats

_RESAMPLES = 2000


def resampled_means(values: Floats, seed: int, stream: int = 0) -> Floats:
    """Bootstrap means of (runs, instances), resampling both.

    The instances drawn depend on the seed alone, so that two methods' resamples are paired. Several
    runs on the same instances thus widen an interval by their spread, and never count as more data.
    """
    runs, instances = values.shape

    def weights(count: int, *key: int) -> Any:
        rng = np.random.default_rng([seed, *key])
        return rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES) / count

    means: Floats = ((weights(runs, 1, stream) @ values) * weights(instances, 0)).sum(axis=1)
    return means


def interval(resamples: Floats) -> tuple[float, float]:
    """The middle 95%."""
    low, high = np.percentile(resamples, [2.5, 97.5])
    return float(low), float(high)


def _by_run(rows: pd.DataFrame, column: str) -> Floats:
    return rows.pivot(index="run", columns="instance", values=column).to_numpy(float)


def working(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of each method that never failed. Figures from a part would flatter the others."""
    groups = {str(label): group for label, group in rows.groupby("method", sort=False)}
    return {label: group for label, group in groups.items() if group["value"].notna().all()}


def pairs(rows: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Every method against every other on the same instances. A negative difference is a gain."""
    values = {label: _by_run(group, "value") for label, group in working(rows).items()}
    means = {label: resampled_means(values[label], seed, i) for i, label in enumerate(values)}
    records = []
    for method, other in itertools.permutations(values, 2):
        own, theirs = values[method].mean(axis=0), values[other].mean(axis=0)
        tied = np.isclose(own, theirs, rtol=PROOF_TOLERANCE, atol=0)
        counts = ((own < theirs) & ~tied).sum(), tied.sum(), ((own > theirs) & ~tied).sum()
        low, high = interval(means[method] - means[other])
        records.append((method, other, *map(int, counts), (own - theirs).mean(), low, high))
    columns = ("wins", "ties", "losses", "difference", "difference_low", "difference_high")
    return pd.DataFrame(records, columns=["method", "against", *columns])


def summarise(
    rows: pd.DataFrame, against: str, seed: int, figures: list[str], geometric: bool = False
) -> pd.DataFrame:
    """A row per method, with the means of `figures`. docs/comparing.md defines the columns."""
    kinds = set(rows["gap_to"])
    gap_to = "bound" if "bound" in kinds else kinds.pop()
    usable, records = working(rows), []
    for label, group in rows.groupby("method", sort=False):
        errors = group["error"][group["error"] != ""]
        record: dict[str, Any] = {"method": label, "gap_to": gap_to}
        record |= {"instances": group["instance"].nunique(), "runs": group["run"].nunique()}
        record |= {"failed": int(group["value"].isna().sum())}
        record |= {"error": errors.iloc[0] if len(errors) else ""}
        if label in usable:
            gaps = _by_run(group, "gap")
            record |= {"gap_median": np.median(gaps), "gap_p95": np.percentile(gaps, 95)}
            averaged = np.log1p(gaps) if geometric else gaps
            means = np.array([averaged.mean(), *interval(resampled_means(averaged, seed))])
            means = np.expm1(means) if geometric else means
            record["gap_mean"], record["gap_low"], record["gap_high"] = means
            values = resampled_means(_by_run(group, "value"), seed)
            record["value_low"], record["value_high"] = interval(values)
            record["invalid_actions"] = group["invalid_actions"].sum()
            for name in ("value", *figures, "seconds"):
                # A network without a macro has no `offloaded`; any other hole spoils the mean.
                record[name] = group[name].astype(float).mean(skipna=name == "offloaded")
        records.append(record)
    columns = [
        *("method", "gap_mean", "gap_low", "gap_high", "gap_median", "gap_p95", "gap_to"),
        *("value", "value_low", "value_high", *(name for name in figures if name != "value")),
        *("seconds", "invalid_actions", "instances", "runs", "failed", "error"),
    ]
    paired = pairs(rows, seed)
    table = pd.DataFrame(records).reindex(columns=columns)
    table = table.merge(paired[paired["against"] == against], on="method", how="left")
    return table.assign(against=against).set_axis(list(table["method"]))
