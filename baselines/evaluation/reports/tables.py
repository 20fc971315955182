"""Printed tables: for the terminal, Markdown and LaTeX. Users' labels stay text in each."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from baselines.tasks.report import Column
from femto_gym.viewer.fonts import legible
from femto_gym.viewer.queues import printable

Cell = Callable[[Any], str]  # from a row of a summary to its text in one column

_BEFORE_THE_GAP = ("value", "utility", "cost", "mean_latency", "makespan", "fairness")
_SECONDS = Column("seconds", "time (ms)", 1e3, ".2f")
_INVALID = Column("invalid_actions", "invalid", 1, ".0f")

ABOUT = ("method", "saw", "steps trained", "seeds")
_STEP_UNITS = ((1e9, "G"), (1e6, "M"), (1e3, "k"))

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "Λ": r"$\Lambda$"}


@dataclass(frozen=True)
class Grid:
    """Cells of text.

    Attributes:
        notes: The most pressing come first, since a terminal shows only two lines of them.
        labels: So many of the first columns hold words, and the others numbers.
        is_ranked: Whether a terminal leaves out the last columns if they do not fit. Otherwise
            they follow in a further table.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: tuple[str, ...] = ()
    labels: int = 1
    is_ranked: bool = False

    def in_parts(self, most: int) -> list["Grid"]:
        """Tables of so many columns at most, without notes. Each begins with the first column."""
        parts = []
        for start in range(1, len(self.header), most - 1):
            header, *rows = (
                [row[0], *row[start : start + most - 1]] for row in (self.header, *self.rows)
            )
            parts.append(Grid(self.title, header, rows, labels=max(self.labels - start + 1, 1)))
        return parts

    def markdown(self) -> str:
        """The table, with its title above and its notes below."""

        def escape(text: str) -> str:
            return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", printable(text))

        rule = [":--"] * self.labels + ["--:"] * (len(self.header) - self.labels)
        cells = [map(escape, self.header), rule, *(map(escape, row) for row in self.rows)]
        table = "\n".join("| " + " | ".join(row) + " |" for row in cells)
        return "\n\n".join([escape(self.title), table, *map(escape, self.notes)]) + "\n"

    def latex(self) -> str:
        """A `tabular` for the booktabs package, with the title and notes as comments."""

        def line(row: list[str]) -> str:
            cells = [printable(cell).translate(str.maketrans(_LATEX)) for cell in row]
            numbers = (re.sub(r"(?<!\S)-(?=\d)", "$-$", cell) for cell in cells[self.labels :])
            return " & ".join([*cells[: self.labels], *numbers]) + r" \\"

        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        lines = [
            *(f"% {printable(text)}" for text in (self.title, *self.notes)),
            *(rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(self.header), r"\midrule"),
            *map(line, self.rows),
            *(r"\bottomrule", r"\end{tabular}"),
        ]
        return "\n".join(lines) + "\n"


def short(label: str, longest: int = 32) -> str:
    """A label that fits a figure. A path keeps its end."""
    label = printable(label)
    return legible(label if len(label) <= longest else f"{label[:10]}…{label[11 - longest :]}")


def _number(value: Any, form: str, factor: float = 1.0) -> str:
    return "" if pd.isna(value) else format(value * factor, form)


def _figure(row: Any, column: Column) -> str:
    """A row's mean. A fixed-point figure of four digits or more needs no decimals."""
    large = column.form.endswith("f") and abs(row[column.name] * column.factor) >= 1000
    return _number(row[column.name], ".0f" if large else column.form, column.factor)


def _span(row: Any, name: str, form: str = ".2f", factor: float = 100) -> str:
    """The interval of a figure, or nothing if it has none."""
    ends = (_number(row[f"{name}_{end}"], form, factor) for end in ("low", "high"))
    return " to ".join(filter(None, ends))


gap_interval: Cell = partial(_span, name="gap")
_INTERVAL = "95% interval", gap_interval


def _percent(name: str) -> Cell:
    return lambda row: _number(row[name], ".2f", 100)


def _means(*columns: Column) -> list[tuple[str, Cell]]:
    return [(column.header, partial(_figure, column=column)) for column in columns]


def _grid(title: str, summary: pd.DataFrame, cells: list[tuple[str, Cell]], notes: Any) -> Grid:
    """A row per method, with what it saw and these columns, each a header and its cell."""
    failed = ["failed", *[""] * (len(cells) - 1)]
    rows = [
        about(row) + (failed if row["failed"] else [cell(row) for _, cell in cells])
        for row in summary.to_dict("records")
    ]
    return Grid(title, [*ABOUT, *(header for header, _ in cells)], rows, tuple(notes), 2)


def value_text(value: Any) -> str:
    """A swept value, which is a number or text."""
    return printable(value) if isinstance(value, str) else f"{value:g}"


def steps_text(steps: float) -> str:
    """A number of training steps in two or three digits."""
    if pd.isna(steps):
        return "?"
    size, unit = next((each for each in _STEP_UNITS if steps >= each[0]), (1, ""))
    return f"{float(f'{steps / size:.{2 if steps < 100 * size else 3}g}'):g}{unit}"


def about(row: Any) -> list[str]:
    """The cells under `ABOUT`. A method that was not trained has no seeds."""
    seeds = "" if row["training_steps"] == 0 and row["runs"] == 1 else str(row["runs"])
    return [str(row["method"]), row["saw"], steps_text(row["training_steps"]), seeds]


def _look_ahead_notes(summary: pd.DataFrame) -> list[str]:
    """A note on the methods that saw the future, or drew it from the true model."""
    names = ", ".join(summary["method"][summary["saw"].isin(["model", "future"])])
    return [f"These look ahead, and are no scores to beat: {names}."] if names else []


def _seed_notes(summary: pd.DataFrame) -> list[str]:
    """A note on the intervals of the methods that have one seed."""
    one_seed = (summary["training_steps"] > 0) & (summary["runs"] == 1)
    note = "With one seed, an interval covers the problems, and not the luck of training."
    return [note] if (one_seed & summary["gap_low"].notna()).any() else []


def failure_note(row: Any) -> str:
    """Why a row of a summary has no figures."""
    return f"Failed {row['failed']} time(s), first with {row['error']}"


def gap_text(row: Any) -> str:
    """A row's mean gap in percent, or why it has none."""
    if row["failed"]:
        return "failed"
    return "no score" if row["error"] and pd.isna(row["gap_mean"]) else _percent("gap_mean")(row)


def _gap_cells(summary: pd.DataFrame) -> list[tuple[str, Cell]]:
    return [(f"gap to {summary['gap_to'].iloc[0]} (%)", gap_text), _INTERVAL]


def _notes(summary: pd.DataFrame) -> list[str]:
    """All that a reader of a summary must know, the most pressing first."""
    notes = [
        failure_note(row) if row["failed"] else f"For {row['method']}, {row['error']}"
        for row in summary[(summary["failed"] > 0) | (summary["error"] != "")].to_dict("records")
    ]
    if summary["gap_mean"][summary["error"] == ""].isna().any():
        notes.append("The references are 0, so a gap is not defined; see the paired differences.")
    played = summary[summary["method"].isin(summary.attrs.get("played", ()))]
    if invalid := ", ".join(played["method"][played["invalid_actions"] > 0]):
        notes.append(f"{invalid} chose masked actions; the environment took its fallback.")
    notes += [*_look_ahead_notes(summary), *summary.attrs["notes"], *_seed_notes(summary)]
    if reused := summary.attrs.get("reused"):
        notes.append(f"{reused} rows were reused from an earlier run in the same folder.")
    return notes


def summary_grid(title: str, summary: pd.DataFrame) -> Grid:
    """The whole summary, in ms and percent."""
    figures = [Column(*each) for each in summary.attrs["columns"]]
    first = [each for each in figures if each.name in _BEFORE_THE_GAP]
    cells = _means(*first) + _gap_cells(summary)
    cells += [("median gap", _percent("gap_median")), ("p95 gap", _percent("gap_p95"))]
    cells += _means(*(each for each in figures if each not in first), _SECONDS, _INVALID)
    return _grid(title, summary, cells, _notes(summary))


def narrow_grid(title: str, summary: pd.DataFrame) -> Grid:
    """For a terminal: each method's gap and its interval, and then the figures that matter most."""
    figures = [Column(*each) for each in summary.attrs["columns"]]
    figures = sorted((each for each in figures if each.rank), key=lambda each: each.rank)
    cells = _gap_cells(summary) + _means(*figures)
    rows = [
        [str(row["method"]), *(cell(row) for _, cell in cells)]
        for row in summary.to_dict("records")
    ]
    header = ["method", *(name for name, _ in cells)]
    return Grid(title, header, rows, tuple(_notes(summary)), is_ranked=True)


def short_grid(title: str, summary: pd.DataFrame) -> Grid:
    """A table of only the mean gaps, so that it fits a column of a paper."""
    cells = [("gap (%)", gap_text), _INTERVAL]
    if "on_time" in summary:
        cells.append(("on time (%)", _percent("on_time")))
    notes = [f"The reference of the gaps: {summary['gap_to'].iloc[0]}.", *summary.attrs["notes"]]
    return _grid(title, summary, cells, notes + _look_ahead_notes(summary) + _seed_notes(summary))


def paired_grid(summary: pd.DataFrame) -> Grid:
    """Each method against the reference method, on the same instances."""
    paired = summary.dropna(subset="difference")
    paired = paired[paired["gap_mean"].notna() | (paired["error"] == "")]  # or it has no score
    name, factor, form, unit = "gap_difference", 100.0, "+.2f", " (%)"
    if paired[name].isna().any():  # Gaps to a reference of 0 are not defined.
        seconds, name = summary.attrs["unit"] == "s", "difference"
        factor, form, unit = (1e3, "+.4f", " (ms)") if seconds else (1, "+.4g", "")
    cells = _means(*(Column(count, count, form=".0f") for count in ("wins", "ties", "losses")))
    cells.append((f"difference{unit}", lambda row: format(factor * row[name], form)))
    cells.append(("95% interval", lambda row: _span(row, name, form, factor)))
    against = summary["against"].iloc[0]
    title = f"Paired against {against}; wins and negative differences favour the row's method"
    note = "A difference is that of the two mean gaps, in points."
    if summary.attrs["geometric"]:
        note = f"A difference is the geometric mean gap to {against}."
    return _grid(title, paired, cells, [] if name == "difference" else [note])
