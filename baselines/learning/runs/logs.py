"""A run's progress as CSV, as a learning curve and, if it is installed, for TensorBoard."""

import itertools
import math
from collections import defaultdict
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
        self._spacing = total_steps // _MOST_POINTS
        self._unwritten: dict[str, list[float]] = defaultdict(list)
        self._next_step: dict[str, int] = defaultdict(int)
        if find_spec("tensorboard") is not None:
            from torch.utils.tensorboard import SummaryWriter

            self._writer = SummaryWriter(str(folder / "tensorboard"), purge_step=first_step + 1)

    def add(self, phase: str, figures: Mapping[str, Any], step: int) -> None:
        """Log figures under the name of a phase."""
        if self._writer is None:
            return
        for name, value in figures.items():
            tag = f"{phase}/{name}"
            self._unwritten[tag].append(float(value))
            if step >= self._next_step[tag]:
                values = self._unwritten.pop(tag)
                self._writer.add_scalar(tag, sum(values) / len(values), step)
                self._next_step[tag] = step + self._spacing

    def add_validation(self, objective: Objective, row: Mapping[str, Any]) -> None:
        """Log a row of `progress.csv`."""
        if self._writer is None:
            return
        label = f"{objective.name}_ms" if objective.unit == "s" else objective.name
        value = objective.shown_per_value * row["value"]
        self._writer.add_scalar(f"validation/{label}", value, row["steps"])
        if row["gap"] is not None:
            self._writer.add_scalar(f"validation/gap_to_{row['gap_to']}", row["gap"], row["steps"])
        self._writer.flush()

    def close(self) -> None:
        """Write what is left, and close the file."""
        if self._writer is not None:
            self._writer.close()


def write_progress(folder: Path, objective: Objective, history: History, rivals: Any) -> None:
    """Rewrite the table and the curve. `rivals` are other methods' gaps, shown as lines."""
    write_csv(folder / "progress.csv", list(history[0]), (list(row.values()) for row in history))
    with replacing(folder / "learning_curve.png") as temporary:
        _curve(objective, history, rivals).savefig(temporary, dpi=120)


def _curve(objective: Objective, history: History, rivals: Mapping[str, float]) -> Figure:
    """The gaps of the validations by step, or where there are no gaps their values."""
    figure = Figure(figsize=(8.4, 4.6) if rivals else (6.4, 4.0), layout="constrained")
    axes = figure.subplots()
    has_gap = all(row["gap"] is not None for row in history)

    def points(rows: History) -> tuple[list[float], list[float]]:
        if has_gap:
            floor = -math.inf if rivals else 1e-3  # Without rivals, the axis is logarithmic.
            heights = [max(100 * row["gap"], floor) for row in rows]
        else:
            heights = [objective.shown_per_value * row["value"] for row in rows]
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
    if rivals:
        figure.legend(loc="outside right upper", frameon=False)
    else:
        axes.legend()
    return figure


def _draw_rivals(axes: Axes, rivals: Mapping[str, float], trained: list[float]) -> None:
    """Draw a line for each rival. The axis leaves out those that are far worse than the rest."""
    colours, dashes = ("k", "#7a5c00", "#cc79a7", "#009e73", "#5d3a9b"), ("-", "--", "-.", ":")
    styles = zip(itertools.cycle(colours), itertools.cycle(dashes))
    for (name, gap), (colour, dash) in zip(rivals.items(), styles, strict=False):
        axes.axhline(100 * gap, color=colour, linestyle=dash, label=f"{name} ({100 * gap:+.1f})")
    shown = trained + [100 * gap for gap in rivals.values() if gap < 0.3]
    margin = max(0.1 * (max(shown) - min(shown)), 1.0)
    axes.set_ylim(min(shown) - margin, max(shown) + margin)
