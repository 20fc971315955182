"""A comparison's figures: gaps, times, distributions and learning curves."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from baselines.evaluation.reports.axes import Chart, gap_scale, log_scale, mean_gaps, off_scale
from baselines.evaluation.reports.tables import short
from baselines.evaluation.statistics.summary import working

_UNITS = {"latency": (1e3, "latency (ms)"), "throughput": (1e-6, "throughput (Mbit/s)")}


def quality_against_time(summary: pd.DataFrame) -> Figure:
    """Each method's mean gap, with its 95% interval, over its time per instance."""
    chart, gaps = Chart(summary["method"]), mean_gaps(summary)
    poor, shown = off_scale(gaps), summary[summary["failed"] == 0]
    for row in shown.to_dict("records"):
        ms, ends = 1e3 * row["seconds"], [100 * row["gap_low"], 100 * row["gap_high"]]
        chart.axes.plot([ms, ms], ends, color=chart.style[row["method"]]["color"])
        chart.plot(row["method"], ms, 100 * row["gap_mean"], ls="none")
    chart.axes.set_xlabel("time per instance (ms)")
    log_scale(chart.axes.xaxis)
    extent = 100 * shown[~shown["method"].isin(poor)][["gap_low", "gap_mean", "gap_high"]]
    gap_scale(chart.axes.yaxis, gaps.values(), extent, summary["gap_to"].iloc[0])
    return chart.with_legend(poor)


def gap_distribution(rows: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """Every instance's gap, under a box of the quartiles with whiskers at 5% and 95%."""
    defined = {label: group["gap"].dropna() for label, group in working(rows).items()}
    gaps = {label: 100 * each.to_numpy(float) for label, each in defined.items() if len(each)}
    chart, means = Chart(summary["method"], (8.6, 1.2 + 0.4 * len(gaps))), mean_gaps(summary)
    axes, poor, rng, extent = chart.axes, off_scale(means), np.random.default_rng(0), []
    for place, (label, values) in enumerate(gaps.items()):
        if label in poor:
            edge = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "center"}
            axes.text(0.99, place, f"{poor[label]} →", None, **edge)
            continue
        spread = place + rng.uniform(-0.22, 0.22, len(values))
        chart.plot(label, values, spread, alpha=0.45, ls="none", ms=3.5)
        low, first, median, third, high = np.percentile(values, [5, 25, 50, 75, 95])
        axes.barh(place, third - first, 0.6, first, fill=False, zorder=3)
        axes.hlines([place, place], [low, third], [first, high], "k", linewidth=1, zorder=3)
        axes.vlines(median, place - 0.3, place + 0.3, "k", linewidth=2, zorder=3)
        extent += [values.min(), min(values.max(), high + (high - low))]
    axes.set_yticks(range(len(gaps)), list(map(short, gaps)), parse_math=False)
    axes.set_ylim(max(len(gaps), 1) - 0.5, -0.5)
    gap_scale(axes.xaxis, means.values(), extent, summary["gap_to"].iloc[0])
    axes.yaxis.grid(False)
    return chart.figure


def distributions(quantiles: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """The cumulative distribution of each figure in `Result.distributions`."""
    by_figure, poor = quantiles.groupby("figure", sort=False), off_scale(mean_gaps(summary))
    count = len(by_figure)
    chart = Chart(summary["method"], (3 + 4.2 * count, 4.2), ncols=count, sharey=True)
    for panel, (name, rows) in enumerate(by_figure):
        axes, (factor, header) = chart.panels[panel], _UNITS[str(name)]
        for place, (label, own) in enumerate(rows.groupby("method", sort=False)):
            marked = 5 + 7 * place % 24, 24
            chart.plot(label, factor * own["value"], own["quantile"], panel, markevery=marked)
        good = factor * rows["value"][~rows["method"].isin(poor)]
        axes.set(xlabel=header, xscale="log", ylim=(0, 1.01))
        if len(good):
            axes.set_xlim(good.min() / 1.2, good.max() * 1.2)
        log_scale(axes.xaxis)
    chart.axes.set_ylabel("share at or below")
    return chart.with_legend()


def learning_curves(curves: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """For each label, the mean of its seeds' validations, in a band from the best to the worst."""
    chart = Chart(summary["method"])
    by_gap = curves["gap"].notna().all() and curves["gap_to"].nunique() == 1
    curves = curves.assign(height=100 * curves["gap"] if by_gap else curves["value"])
    axes, trained, ends, notes = chart.axes, {}, {}, {}
    for key, rows in curves[curves["steps"] > 0].groupby("method", sort=False):
        label, runs = str(key), rows.groupby("run")
        # Only the stretch in which all seeds have validations is shown.
        last = runs["steps"].max().min()
        steps = np.unique(rows["steps"].clip(min(runs["steps"].min().max(), last), last))
        seeds = np.array([np.interp(steps, run["steps"], run["height"]) for _, run in runs])
        colour = chart.plot(label, steps, seeds.mean(axis=0), markevery=len(steps) // 12 + 1)
        axes.fill_between(steps, seeds.min(0), seeds.max(0), color=colour, alpha=0.2, lw=0)
        # The first validations may be far worse than all later ones.
        trained[label], ends[label] = seeds[:, len(steps) // 6 :].ravel(), seeds[:, -1].mean()
        notes[label] = "1 seed" if len(runs) == 1 else f"{len(runs)} seeds"
    axes.set(xlabel="environment steps", ylabel="mean objective in validation", xlim=(0, None))
    if by_gap:
        poor = off_scale(ends | {"": 0.0})
        notes |= {label: f"{notes[label]}, {note}" for label, note in poor.items()}
        extent = np.concatenate([[], *(trained[label] for label in trained if label not in poor)])
        gap_scale(axes.yaxis, ends.values(), extent, f"{curves['gap_to'].iloc[0]} in validation")
    axes.xaxis.set_major_formatter(EngFormatter())
    return chart.with_legend(notes)
