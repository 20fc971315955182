"""A run's progress as CSV, as a learning curve and, if it is installed, for TensorBoard."""

import itertools
import math
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from femto_gym.files.atomic import replacing
from femto_gym.files.export import write_csv
from femto_gym.objectives import Objective

_MOST_POINTS = 400  # of one figure over a run, in TensorBoard

History = list[dict[str, Any]]  # a row per validation


class TensorBoard:
    """A run's figures by step, if TensorBoard is installed. Close ones are averaged.

    Args:
        first_step: Where the run goes on. What an interrupted round logged beyond that is dropped.
    """

    def __init__(self, folder: Path, first_step: int, total_steps: int) -> None:
        self._writer: Any = None
        self._spacing, self._values = total_steps // _MOST_POINTS, dict[str, list[float]]()
        self._last: dict[str, int] = {}
        if find_spec("tensorboard") is not None:
            from torch.utils.tensorboard import SummaryWriter

            self._writer = SummaryWriter(str(folder / "tensorboard"), purge_step=first_step + 1)

    def add(self, group: str, figures: Mapping[str, Any], step: int) -> None:
        """Log figures under the name of a phase, or under `validation`."""
        for name, value in figures.items() if self._writer else ():
            values = self._values.setdefault(tag := f"{group}/{name}", [])
            values.append(float(value))
            if step >= self._last.get(tag, -self._spacing) + self._spacing or group == "validation":
                self._writer.add_scalar(tag, sum(values) / len(values), step)
                self._last[tag], self._values[tag] = step, []

    def add_validation(self, objective: Objective, row: Mapping[str, Any]) -> None:
        """Log a row of `progress.csv`."""
        label = objective.name + ("_ms" if objective.unit == "s" else "")
        gap = {} if row["gap"] is None else {f"gap_to_{row['gap_to']}": row["gap"]}
        value = objective.shown_per_value * row["value"]
        self.add("validation", {label: value, **gap}, row["steps"])
        if self._writer:
            self._writer.flush()

    def close(self) -> None:
        """Write what is left."""
        if self._writer:
            self._writer.close()


def write_progress(folder: Path, objective: Objective, history: History, rivals: Any) -> None:
    """Rewrite the table and the curve. `rivals` are other methods' gaps, shown as lines."""
    write_csv(folder / "progress.csv", list(history[0]), (list(row.values()) for row in history))
    with replacing(folder / "learning_curve.png") as temporary:
        _curve(objective, history, rivals).savefig(temporary, dpi=120)


def _curve(objective: Objective, history: History, rivals: Mapping[str, float]) -> Figure:
    figure = Figure(figsize=(8.4, 4.6) if rivals else (6.4, 4.0), layout="constrained")
    axes = figure.subplots()
    has_gap = all(row["gap"] is not None for row in history)

    def points(rows: History) -> tuple[list[float], list[float]]:
        per, floor = objective.shown_per_value, -math.inf if rivals else 1e-3
        heights = [max(100 * row["gap"], floor) if has_gap else per * row["value"] for row in rows]
        return [row["steps"] for row in rows], heights

    axes.plot(*points(history), color="#999", zorder=1)
    phases = itertools.groupby(history, key=lambda row: row["phase"])
    for (phase, rows), marker in zip(phases, "xsDo^", strict=False):
        steps, heights = points(list(rows))
        note = f" ({heights[0]:,.1f})" if phase == "untrained" else ""
        axes.plot(steps, heights, marker, label=phase + note)
    kept = [row for row in history if row["best"]][-1:]
    axes.plot(*points(kept), "o", markersize=14, fillstyle="none", color="k", label="kept")
    label = "mean (ms)" if objective.unit == "s" else "mean"
    label = f"gap to {history[-1]['gap_to']} (%)" if has_gap else label
    axes.set_xlabel("environment steps")
    axes.set_ylabel(f"validation {objective.name}: {label}", parse_math=False)
    axes.xaxis.set_major_formatter(EngFormatter())
    if rivals:
        later = [row for row in history[1:] if row["phase"] != "imitation"]
        _draw_rivals(axes, rivals, points(later or history[-1:])[1])
    elif min(points(history)[1]) > 0:
        axes.set_yscale("log")
        if trained := points(history[1:])[1]:  # The untrained agent may be 1,000 times off.
            axes.set_ylim(0.6 * min(trained), 2.5 * max(trained))
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False) if rivals else axes.legend()
    return figure


def _draw_rivals(axes: Axes, rivals: Mapping[str, float], trained: list[float]) -> None:
    """The axis spans the trained agent and the rivals, but for those that are far worse."""
    colours, dashes = ("k", "#7a5c00", "#cc79a7", "#009e73", "#5d3a9b"), ("-", "--", "-.", ":")
    styles = zip(itertools.cycle(colours), itertools.cycle(dashes))
    for (name, gap), (colour, dash) in zip(rivals.items(), styles, strict=False):
        axes.axhline(100 * gap, color=colour, linestyle=dash, label=f"{name} ({100 * gap:+.1f})")
    shown = trained + [100 * gap for gap in rivals.values() if gap < 0.3]
    margin = max(0.1 * (max(shown) - min(shown)), 1.0)
    axes.set_ylim(min(shown) - margin, max(shown) + margin)
