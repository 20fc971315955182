"""Printed tables: for the terminal, Markdown and LaTeX. Users' labels stay text in each."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from baselines.tasks.report import Column

_BEFORE_THE_GAP = ("value", "cost", "mean_latency", "makespan", "fairness")

ABOUT = ("method", "saw", "steps trained", "seeds")
_STEP_UNITS = ((1e9, "G"), (1e6, "M"), (1e3, "k"))
_SEEN = {
    "model": "A method that saw the model drew futures from it, as env.fork does.",
    "future": "A method that saw the future shows what room there is. It is no score to beat.",
}

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
    **{"*": "{*}", "Λ": r"$\Lambda$"},
}


@dataclass(frozen=True)
class Grid:
    """Cells of text. The first `labels` columns hold words, and the others numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: tuple[str, ...] = ()
    labels: int = 1

    def markdown(self) -> str:
        """The table, with its title above and its notes below."""

        def escape(text: str) -> str:
            return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", one_line(text))

        rule = [":--"] * self.labels + ["--:"] * (len(self.header) - self.labels)
        cells = [map(escape, self.header), rule, *(map(escape, row) for row in self.rows)]
        table = "\n".join("| " + " | ".join(row) + " |" for row in cells)
        return "\n\n".join([escape(self.title), table, *map(escape, self.notes)]) + "\n"

    def latex(self) -> str:
        """A `tabular` for the booktabs package, with the title and notes as comments."""

        def line(row: list[str]) -> str:
            cells = [one_line(cell).translate(str.maketrans(_LATEX)) for cell in row]
            numbers = (re.sub(r"(?<!\S)-(?=\d)", "$-$", cell) for cell in cells[self.labels :])
            return " & ".join([*cells[: self.labels], *numbers]) + r" \\"

        columns = "l" * self.labels + "r" * (len(self.header) - self.labels)
        lines = [
            *(f"% {one_line(text)}" for text in (self.title, *self.notes)),
            *(rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(self.header), r"\midrule"),
            *map(line, self.rows),
            *(r"\bottomrule", r"\end{tabular}"),
        ]
        return "\n".join(lines) + "\n"


def one_line(text: str) -> str:
    """Text with a space for every line break or control character."""
    return "".join(char if char.isprintable() else " " for char in text)


def _number(value: Any, form: str, factor: float = 1.0) -> str:
    return "" if pd.isna(value) else format(value * factor, form)


def _figure(name: str, factor: float, form: str) -> Callable[[Any], str]:
    """A fixed-point figure of four digits or more needs no decimals."""

    def cell(row: Any) -> str:
        large = form.endswith("f") and abs(row[name] * factor) >= 1000
        return _number(row[name], ".0f" if large else form, factor)

    return cell


def _percent(*names: str) -> Callable[[Any], str]:
    return lambda row: " to ".join(filter(None, (_number(row[n], ".2f", 100) for n in names)))


def _span(row: Any, name: str, form: str, factor: float) -> str:
    """The interval of a figure, or nothing if it has none."""
    ends = (_number(row[f"{name}_{end}"], form, factor) for end in ("low", "high"))
    return " to ".join(filter(None, ends))


def value_text(value: Any) -> str:
    """A swept value, which is a number or text."""
    return one_line(value) if isinstance(value, str) else f"{value:g}"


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


def about_notes(summary: pd.DataFrame) -> list[str]:
    """What a reader must know of the cells under `ABOUT`."""
    seen = set(summary["saw"])
    notes = [note for word, note in _SEEN.items() if word in seen]
    one_seed = (summary["training_steps"] > 0) & (summary["runs"] == 1)
    if (one_seed & summary["gap_low"].notna()).any():
        notes.append(
            "With one seed, an interval covers the problems, and not the luck of training."
        )
    return notes


def failure_note(row: Any) -> str:
    """Why a row of a summary has no figures."""
    return f"Failed {row['failed']} time(s), first with {row['error']}"


def summary_grid(title: str, summary: pd.DataFrame, brief: bool = False) -> Grid:
    """The summary in ms and percent. `brief` leaves out what a terminal has no room for."""
    figures = [Column(*each) for each in summary.attrs["columns"]]
    first = [each for each in figures if each.name in _BEFORE_THE_GAP]
    columns = [(each.header, _figure(each.name, each.factor, each.form)) for each in first]
    columns += [(f"gap to {summary['gap_to'].iloc[0]} (%)", _percent("gap_mean"))]
    columns += [("95% interval", _percent("gap_low", "gap_high"))]
    if not brief:
        columns += [("median gap", _percent("gap_median")), ("p95 gap", _percent("gap_p95"))]
    later = [each for each in figures if each not in first and (each.brief or not brief)]
    columns += [(each.header, _figure(each.name, each.factor, each.form)) for each in later]
    columns += [("time (ms)", _figure("seconds", 1e3, ".2f"))]
    if not brief or summary["invalid_actions"].sum():
        columns += [("invalid", _figure("invalid_actions", 1, ".0f"))]
    rows, notes = [], []
    for row in summary.to_dict("records"):
        if row["failed"]:
            rows.append([*about(row), "failed", *[""] * (len(columns) - 1)])
            notes.append(failure_note(row))
        else:
            rows.append([*about(row), *(cell(row) for _, cell in columns)])
            notes += [f"For {row['method']}, {row['error']}"] * bool(row["error"])
    if summary["gap_mean"][summary["error"] == ""].isna().any():
        notes.append("The references are 0, so a gap is not defined; see the paired differences.")
    if summary["invalid_actions"].sum():
        notes.append("An invalid action was masked, and the environment took its fallback instead.")
    notes += [*summary.attrs["notes"], *about_notes(summary)]
    if reused := summary.attrs["reused"]:
        notes.append(f"{reused} rows were reused from an earlier run in the same folder.")
    return Grid(title, [*ABOUT, *(header for header, _ in columns)], rows, tuple(notes), 2)


def short_grid(title: str, summary: pd.DataFrame) -> Grid:
    """Only the mean gaps, so that it fits a column of a paper."""
    cells = {"gap (%)": _percent("gap_mean"), "95% interval": _percent("gap_low", "gap_high")}
    if "on_time" in summary:
        cells["on time (%)"] = _percent("on_time")
    rows, failed = [], ["failed", *[""] * (len(cells) - 1)]
    for row in summary.to_dict("records"):
        rows.append([*about(row), *(failed if row["failed"] else [c(row) for c in cells.values()])])
    notes = (f"The reference of the gaps: {summary['gap_to'].iloc[0]}.", *summary.attrs["notes"])
    return Grid(title, [*ABOUT, *cells], rows, (*notes, *about_notes(summary)), 2)


def paired_grid(summary: pd.DataFrame) -> Grid:
    """Each method against the reference method, on the same instances."""
    paired = summary.dropna(subset="difference")
    paired = paired[paired["gap_mean"].notna() | (paired["error"] == "")]  # or it has no score
    name, factor, form, unit = "gap_difference", 100.0, "+.2f", " (%)"
    if paired[name].isna().any():  # Gaps to a reference of 0 are not defined.
        seconds, name = summary.attrs["unit"] == "s", "difference"
        factor, form, unit = (1e3, "+.4f", " (ms)") if seconds else (1, "+.4g", "")
    rows = [
        [
            *about(row),
            *(f"{row[count]:.0f}" for count in ("wins", "ties", "losses")),
            format(factor * row[name], form),
            _span(row, name, form, factor),
        ]
        for row in paired.to_dict("records")
    ]
    header = [*ABOUT, "wins", "ties", "losses", f"difference{unit}", "95% interval"]
    against = summary["against"].iloc[0]
    title = f"Paired against {against}; wins and negative differences favour the row's method"
    note = "A difference is that of the two mean gaps, in points."
    if summary.attrs["geometric"]:
        note = f"A difference is the geometric mean gap to {against}."
    return Grid(title, header, rows, (note,) * (name != "difference"), 2)
