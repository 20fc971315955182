"""What all figures share: each method's style, legends, and scales that no poor method spoils."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter

from baselines.evaluation.reports.tables import short
from baselines.tasks.mobile import PER_FRAME
from femto_gym.files.atomic import replacing
from femto_gym.viewer.fonts import USUAL, font_for

# A colour, a marker, and the built-in methods that usually have them.
_STYLES = (
    ("#0072b2", "^", "rounding", "load-balancing"),
    ("#d55e00", "v", "selfish"),
    ("#009e73", "s", "greedy", "clock-sleep"),
    ("#cc79a7", "D", "sequential-fixing"),
    ("#e69f00", "X", "randomized", "threshold-sleep"),
    ("#5d3a9b", ">", "search", "linear", "balanced-sleep"),
    ("#56b4e9", "P", "priced", "value-function"),
    ("#7a5c00", "<", "marginal"),
    ("#8fb339", "h", "range-expansion", "always-on"),
    ("#006d77", "p", "hysteresis", "alpha-optimal"),
    ("#b2182b", "*", "agent", "graph-agent"),
    ("#000000", "o", "optimal", PER_FRAME, "LP bound", "planner"),
    ("#8c8c8c", "d", "random", "hindsight"),
)
_OTHER_COLOURS = ("#f032e6", "#2040ff", "#00b800", "#ff5a5a", "#00c2c7", "#4a2511", "#c9c200")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))

_POOR_GAP = 10.0  # percent. No smaller gap is put off the scale.


def styles(labels: Iterable[str]) -> dict[str, Any]:
    """Each label's keywords for `plot`.

    No two of up to 20 methods share a colour, or a marker and its fill.
    So a figure also reads in grey. Built-in methods have filled markers.
    """
    labels, chosen = list(labels), {}
    for colour, marker, *usual in _STYLES:
        if fitting := [label for label in labels if label in usual]:
            chosen[fitting[0]] = colour, marker, colour
    taken = {style[0] for style in chosen.values()}
    colours = [*_OTHER_COLOURS, *(each[0] for each in _STYLES if each[0] not in taken)]
    hollow = zip(itertools.cycle(colours), itertools.cycle("osD^v<>pPX*hd"))
    found = {}
    for label, dash in zip(labels, itertools.cycle(_DASHES)):
        colour, marker, face = chosen.get(label) or (*next(hollow), "white")
        size = 11 if marker == "*" else 7
        found[label] = {"color": colour, "marker": marker, "ms": size, "mfc": face, "ls": dash}
    return found


def choose_fonts(artist: Any) -> None:
    """Give each text of a figure that our font lacks an installed font that has it."""
    for text in artist.findobj(Text):
        if (font := font_for(text.get_text())) not in (USUAL, None):
            text.set_fontproperties(FontProperties(fname=font, size=text.get_fontsize()))


def save(figure: Figure, stem: Path) -> None:
    """Write a figure as PNG and PDF."""
    choose_fonts(figure)
    # Publishers refuse the default Type 3 fonts. With no date, a figure is always the same file.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for suffix in (".png", ".pdf"):
            with replacing(stem.with_suffix(suffix)) as temporary:
                figure.savefig(temporary, dpi=130, metadata={"CreationDate": None})
            figure.set_layout_engine(None)  # The layout is slow, and need not be found twice.


class Chart:
    """A figure with gridded panels, in which each of these methods keeps its style.

    Args:
        size: The width and the height, in inches.
        panels: The keywords of `Figure.subplots`.

    Attributes:
        axes: The first of the `panels`.
    """

    def __init__(
        self, labels: Iterable[str], size: tuple[float, float] = (8.6, 4.6), **panels: Any
    ) -> None:
        self.figure, self.style = Figure(figsize=size, layout="constrained"), styles(labels)
        self.panels: Any = self.figure.subplots(squeeze=False, **panels).ravel()
        self.axes = self.panels[0]
        self._lines: dict[str, Any] = {}
        for axes in self.panels:
            axes.grid(alpha=0.3)

    def plot(self, label: Any, x: Any, y: Any, panel: int = 0, **changes: Any) -> str:
        """Draw a method's line, and return its colour."""
        style = self.style[label] | {"lw": 1.2} | changes
        (self._lines[label],) = self.panels[panel].plot(x, y, **style)
        return str(style["color"])

    def with_legend(self, notes: Mapping[str, str] = {}) -> Figure:
        """The figure, with a legend of the plotted methods and of these notes on them."""
        place: Any = {"loc": "outside right upper", "frameon": False, "handlelength": 3.2}
        # Labels go in afterwards: a legend would hide one that starts with an underscore.
        legend = self.figure.legend(self._lines.values(), ["-"] * len(self._lines), **place)
        for text, label in zip(legend.get_texts(), self._lines, strict=True):
            note = f"\n({notes[label]})" if label in notes else ""
            text.set(text=short(label) + note, parse_math=False)
        needed = 0.3 + 0.23 * (len(self._lines) + len(notes))
        self.figure.set_figheight(max(self.figure.get_figheight(), needed))
        return self.figure


def log_scale(axis: Any) -> None:
    """Make an axis logarithmic, with plain numbers. A short one gets more of them."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = axis.get_view_interval()
    multiples = (1, 1.5, 2, 3, 5, 7) if high < 10 * low else (1, 2, 5) if high < 300 * low else (1,)
    axis.set(major_locator=LogLocator(subs=multiples), minor_formatter=NullFormatter())
    axis.set_major_formatter("{x:g}")


def is_wide(values: Any) -> bool:
    """Whether positive values span more than a factor of ten, so that a logarithmic axis suits."""
    known = pd.Series(values).dropna()
    return bool(0 < 10 * known.min() < known.max())


def _has_gains(gaps: Iterable[float]) -> bool:
    """Whether methods beat the reference by enough for a linear axis."""
    return any(gap < -1 for gap in gaps)


def off_scale(gaps: Mapping[str, float]) -> dict[str, str]:
    """From mean gaps in percent, a note on each method that would take most of an axis."""
    ordered = sorted(gap for gap in gaps.values() if np.isfinite(gap))
    best, factor = min([0, *ordered]), 3 if _has_gains(ordered) else 100
    for worst, gap in itertools.pairwise(ordered[1:]):
        if gap > _POOR_GAP and 0 < factor * (max(worst, 0) - best) < gap - best:
            poor = {label: each for label, each in gaps.items() if each >= gap}
            return {label: f"off the scale: {each:+,.0f}%" for label, each in poor.items()}
    return {}


def gap_scale(axis: Any, means: Iterable[float], extent: Any, gap_to: str) -> None:
    """Make an axis one of gaps in percent, which covers `extent`.

    It is linear if methods gain on the reference. Otherwise it is logarithmic beyond 0.1%.
    """
    axes, name, known = axis.axes, axis.axis_name, np.array(extent, float)
    low, high = (end(known[np.isfinite(known)], initial=0) for end in (np.min, np.max))
    if _has_gains(means):
        limits = low - 0.05 * (high - low), high + 0.05 * (high - low)
    else:
        # The ticks at -0.1, 0 and 0.1 need more room on a long axis.
        linear = 0.6 if high < 100 and low > -0.1 else 1.0
        getattr(axes, f"set_{name}scale")("symlog", linthresh=0.1, linscale=linear)
        limits = min(1.6 * low, -0.02), 1.6 * max(high, 0.1)
    getattr(axes, f"set_{name}lim")(*limits)
    axis.set_major_formatter("{x:g}")
    axis.set_label_text(f"gap to {gap_to} (%)")


def mean_gaps(summary: Any) -> dict[str, float]:
    """The mean gap in percent of each method that never failed. Of several rows, the least."""
    gaps = summary[summary["failed"] == 0].groupby("method", sort=False)["gap_mean"].min()
    return {str(label): 100 * gap for label, gap in gaps.items()}
