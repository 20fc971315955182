"""A comparison's figures: gaps, times, distributions and learning curves."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.evaluation.reports.axes import (
    add_legend,
    gap_scale,
    log_scale,
    mean_gaps,
    off_scale,
    short,
    styles,
)
from baselines.evaluation.statistics.summary import working

_UNITS = {"latency": (1e3, "latency (ms)"), "throughput": (1e-6, "throughput (Mbit/s)")}


def quality_against_time(summary: pd.DataFrame) -> Figure:
    """Each method's mean gap, with its 95% interval, over its time per instance."""
    figure = Figure(figsize=(8.6, 4.6), layout="constrained")
    axes, style, marks = figure.subplots(), styles(summary["method"]), {}
    poor, shown = off_scale(gaps := mean_gaps(summary)), summary[summary["failed"] == 0]
    for row in shown.to_dict("records"):
        ms, own = 1e3 * row["seconds"], style[row["method"]] | {"ls": "none"}
        axes.plot([ms, ms], [100 * row["gap_low"], 100 * row["gap_high"]], color=own["color"])
        marks[row["method"]] = axes.plot(ms, 100 * row["gap_mean"], **own)[0]
    axes.set_xlabel("time per instance (ms)")
    log_scale(axes.xaxis)
    extent = 100 * shown[~shown["method"].isin(poor)][["gap_low", "gap_high"]]
    gap_scale(axes.yaxis, gaps.values(), extent, summary["gap_to"].iloc[0])
    axes.grid(alpha=0.3)
    add_legend(figure, marks, poor)
    return figure


def gap_distribution(rows: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """Every instance's gap, under a box of the quartiles with whiskers at 5% and 95%."""
    defined = {label: group["gap"].dropna() for label, group in working(rows).items()}
    gaps = {label: 100 * each.to_numpy(float) for label, each in defined.items() if len(each)}
    figure = Figure(figsize=(8.6, 1.2 + 0.4 * len(gaps)), layout="constrained")
    axes, style, rng = figure.subplots(), styles(summary["method"]), np.random.default_rng(0)
    poor, extent = off_scale(means := mean_gaps(summary)), []
    for place, (label, values) in enumerate(gaps.items()):
        if label in poor:
            edge = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
            axes.text(0.99, place, f"{poor[label]} →", None, **edge)
            continue
        spread, own = place + rng.uniform(-0.22, 0.22, len(values)), {"ls": "none", "ms": 3.5}
        axes.plot(values, spread, alpha=0.45, **style[label] | own)
        low, first, median, third, high = np.percentile(values, [5, 25, 50, 75, 95])
        axes.barh(place, third - first, 0.6, first, fill=False, zorder=3)
        axes.hlines([place, place], [low, third], [first, high], "k", linewidth=1, zorder=3)
        axes.vlines(median, place - 0.3, place + 0.3, "k", linewidth=2, zorder=3)
        extent += [values.min(), min(values.max(), high + (high - low))]
    axes.set_yticks(range(len(gaps)), list(map(short, gaps)), parse_math=False)
    axes.set_ylim(max(len(gaps), 1) - 0.5, -0.5)
    gap_scale(axes.xaxis, means.values(), extent, summary["gap_to"].iloc[0])
    axes.grid(axis="x", alpha=0.3)
    return figure


def distributions(quantiles: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """The cumulative distribution of each figure in `Result.distributions`."""
    by_figure, style = quantiles.groupby("figure", sort=False), styles(summary["method"])
    figure = Figure(figsize=(3 + 4.2 * len(by_figure), 4.2), layout="constrained")
    panels, marks = figure.subplots(1, len(by_figure), sharey=True, squeeze=False)[0], {}
    poor = off_scale(mean_gaps(summary))
    for axes, (name, rows) in zip(panels, by_figure, strict=True):
        factor, header = _UNITS[str(name)]
        for place, (label, own) in enumerate(rows.groupby("method", sort=False)):
            line = style[str(label)] | {"markevery": (5 + 7 * place % 24, 24), "lw": 1.2}
            marks[str(label)] = axes.plot(factor * own["value"], own["quantile"], **line)[0]
        good = factor * rows["value"][~rows["method"].isin(poor)]
        axes.set(xlabel=header, xscale="log", ylim=(0, 1.01))
        if len(good):
            axes.set_xlim(good.min() / 1.2, good.max() * 1.2)
        log_scale(axes.xaxis)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("share at or below")
    add_legend(figure, marks)
    return figure


def learning_curves(curves: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """For each label, the mean of its seeds' validations, in a band from the best to the worst."""
    figure = Figure(figsize=(8.6, 4.6), layout="constrained")
    axes, style, marks = figure.subplots(), styles(summary["method"]), {}
    by_gap = curves["gap"].notna().all() and curves["gap_to"].nunique() == 1
    heights = 100 * curves["gap"] if by_gap else curves["value"]
    curves, trained, ends, notes = curves.assign(height=heights), {}, {}, {}
    for label, rows in curves[curves["steps"] > 0].groupby("method", sort=False):
        runs = [each for _, each in rows.groupby("run")]
        steps = np.unique(rows["steps"].clip(*_shared_steps(runs)))
        seeds = np.array([np.interp(steps, run["steps"], run["height"]) for run in runs])
        line = style[label := str(label)] | {"markevery": len(steps) // 12 + 1, "lw": 1.2}
        marks[label] = axes.plot(steps, seeds.mean(axis=0), **line)[0]
        band = {"color": line["color"], "alpha": 0.2, "lw": 0}
        axes.fill_between(steps, seeds.min(axis=0), seeds.max(axis=0), **band)
        # The first validations may be far worse than all later ones.
        trained[label], ends[label] = seeds[:, len(steps) // 6 :].ravel(), seeds[:, -1].mean()
        notes[label] = f"{len(runs)} seed{'s' * (len(runs) > 1)}"
    axes.set(xlabel="environment steps", ylabel="mean objective in validation", xlim=(0, None))
    if by_gap:
        poor = off_scale(ends | {"": 0.0})
        notes |= {label: f"{notes[label]}, {note}" for label, note in poor.items()}
        extent = np.concatenate([[], *(trained[label] for label in trained if label not in poor)])
        gap_scale(axes.yaxis, ends.values(), extent, f"{curves['gap_to'].iloc[0]} in validation")
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.grid(alpha=0.3)
    add_legend(figure, marks, notes)
    return figure


def _shared_steps(runs: list[pd.DataFrame]) -> tuple[float, float]:
    """From where to where all these runs have validations."""
    last = min(run["steps"].max() for run in runs)
    return min(max(run["steps"].min() for run in runs), last), last
