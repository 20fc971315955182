"""A comparison's figures. A method keeps its colour, and its marker tells it apart in greyscale."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from baselines.environments.mobile import PER_FRAME
from baselines.study.reports.tables import one_line
from baselines.study.statistics.summary import working
from femto_gym.files.atomic import replacing

_STYLES = {
    "selfish": ("#d55e00", "v"),
    "greedy": ("#009e73", "s"),
    "rounding": ("#0072b2", "^"),
    "sequential-fixing": ("#cc79a7", "D"),
    "randomized": ("#e69f00", "X"),
    "random": ("#8c8c8c", "d"),
    "marginal": ("#7a5c00", "<"),
    "range-expansion": ("#8fb339", "h"),
    "hysteresis": ("#006d77", "8"),
    "dual-pricing": ("#a6761d", "p"),
    "alpha-optimal": ("#006d77", "8"),
    "value-function": ("#56b4e9", "P"),
    "linear": ("#5d3a9b", ">"),
    "always-on": ("#8fb339", "h"),
    "load-balancing": ("#0072b2", "^"),
    "threshold-sleep": ("#e69f00", "s"),
    "balanced-sleep": ("#5d3a9b", "D"),
    "priced": ("#56b4e9", "P"),
    "search": ("#5d3a9b", ">"),
    "agent": ("#b2182b", "*"),
    "graph-agent": ("#e7298a", "*"),
    "optimal": ("#000000", "o"),
    PER_FRAME: ("#000000", "o"),
    "LP bound": ("#000000", "o"),
}
_OTHER_COLOURS = ("#332288", "#aa4499", "#117733", "#882255", "#44aa99", "#999933", "#661100")
_OTHER_MARKERS = "opsD^v"


def styles(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Keywords for `plot`. Built-in methods have filled markers, and all others hollow ones."""
    others = zip(itertools.cycle(_OTHER_COLOURS), itertools.cycle(_OTHER_MARKERS))
    chosen = {}
    for label in labels:
        colour, marker = _STYLES.get(label) or next(others)
        size, face = 11 if marker == "*" else 7, colour if label in _STYLES else "white"
        chosen[label] = {"color": colour, "marker": marker, "markersize": size, "mfc": face}
    return chosen


@contextmanager
def any_script() -> Iterator[None]:
    """A label in a script that the font lacks shows as boxes; that needs no warning per letter."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save(figure: Figure, stem: Path) -> None:
    """Write a figure as PNG and PDF."""
    # Publishers refuse the default Type 3 fonts. With no date, a figure is always the same file.
    with matplotlib.rc_context({"pdf.fonttype": 42}), any_script():
        for suffix in (".png", ".pdf"):
            with replacing(stem.with_suffix(suffix)) as temporary:
                figure.savefig(temporary, dpi=130, metadata={"CreationDate": None})


def short(label: str, longest: int = 32) -> str:
    """A label that fits a figure. A path keeps its end."""
    label = one_line(label)
    return label if len(label) <= longest else f"{label[:10]}…{label[11 - longest :]}"


def log_scale(axis: Any, subs: Any = (1, 2, 5)) -> None:
    """A logarithmic axis, with plain numbers at those multiples of each power of ten."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set(major_locator=LogLocator(subs=subs), minor_formatter=NullFormatter())
    axis.set_major_formatter("{x:g}")


def gap_scale(axis: Any, gaps: Any, gap_to: str) -> None:
    """Linear near 0, and logarithmic beyond, so that zero and negative gaps show too.

    The linear part ends at 0.1% or, if methods gain much on the reference, at 30%.
    """
    axes, name, gaps = axis.axes, axis.axis_name, gaps[np.isfinite(gaps)]
    gains = np.min(gaps, initial=0) < -5
    scale = {"linthresh": 30, "linscale": 1} if gains else {"linthresh": 0.1, "linscale": 0.6}
    getattr(axes, f"set_{name}scale")("symlog", **scale)
    if gains:
        axis.set_ticks([-100, -50, *range(-30, 31, 10), 100, 300, 1000, 3000, 10_000])
    lowest = min((1.15 if gains else 1.6) * np.min(gaps, initial=0), -0.02)
    getattr(axes, f"set_{name}lim")(lowest, 1.6 * np.max(gaps, initial=0.1))
    axis.set_major_formatter("{x:g}")
    axis.set_label_text(f"gap to {gap_to} (%)")


def quality_against_time(summary: pd.DataFrame) -> Figure:
    """Each method's mean gap, with its 95% interval, over its time per instance."""
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes, style = figure.subplots(), styles(summary["method"])
    shown = summary[summary["failed"] == 0]
    marks = []
    for row in shown.to_dict("records"):
        ms, own = 1e3 * row["seconds"], style[row["method"]]
        axes.plot([ms, ms], [100 * row["gap_low"], 100 * row["gap_high"]], color=own["color"])
        marks += axes.plot(ms, 100 * row["gap_mean"], linestyle="none", **own)
    axes.set(xscale="log", xlabel="time per instance (ms)")
    low, high = axes.get_xlim()
    log_scale(axes.xaxis, (1, 2, 5) if high < 1000 * low else (1,))
    spread = 100 * shown[["gap_low", "gap_high"]].to_numpy(float)
    gap_scale(axes.yaxis, spread, summary["gap_to"].iloc[0])
    axes.grid(alpha=0.3)
    add_legend(figure, dict(zip(shown["method"], marks, strict=True)))
    return figure


def add_legend(figure: Figure, marks: dict[str, Any]) -> None:
    """Labels go in afterwards: a legend would hide one that starts with an underscore."""
    dashes = ["-"] * len(marks)
    legend = figure.legend(marks.values(), dashes, loc="outside right upper", frameon=False)
    for text, label in zip(legend.get_texts(), marks, strict=True):
        text.set(text=short(label), parse_math=False)


def gap_distribution(rows: pd.DataFrame, summary: pd.DataFrame) -> Figure:
    """Every instance's gap, under a box of the quartiles with whiskers at 5% and 95%."""
    defined = {label: group["gap"].dropna() for label, group in working(rows).items()}
    gaps = {label: 100 * each.to_numpy(float) for label, each in defined.items() if len(each)}
    figure = Figure(figsize=(8, 1.2 + 0.4 * len(gaps)), layout="constrained")
    axes, style, rng = figure.subplots(), styles(summary["method"]), np.random.default_rng(0)
    for place, (label, values) in enumerate(gaps.items()):
        spread = place + rng.uniform(-0.22, 0.22, len(values))
        axes.plot(values, spread, ls="none", alpha=0.45, **style[label])[0].set_markersize(3.5)
        low, first, median, third, high = np.percentile(values, [5, 25, 50, 75, 95])
        axes.barh(place, third - first, 0.6, first, fill=False, zorder=3)
        axes.hlines([place, place], [low, third], [first, high], "k", linewidth=1, zorder=3)
        axes.vlines(median, place - 0.3, place + 0.3, "k", linewidth=2, zorder=3)
    axes.set_yticks(range(len(gaps)), list(map(short, gaps)), parse_math=False)
    axes.set_ylim(max(len(gaps), 1) - 0.5, -0.5)
    gap_scale(axes.xaxis, np.concatenate([[0.0], *gaps.values()]), summary["gap_to"].iloc[0])
    axes.grid(axis="x", alpha=0.3)
    return figure
