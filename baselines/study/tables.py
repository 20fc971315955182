"""Printed tables: for the terminal, Markdown and LaTeX. Users' labels stay text in each."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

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
            return (
                " & ".join(one_line(cell).translate(str.maketrans(_LATEX)) for cell in row) + r" \\"
            )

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


def _ms(seconds: Any) -> str:
    return _number(seconds, ".3f" if seconds < 1 else ".0f", 1e3)


def summary_grid(title: str, summary: pd.DataFrame, brief: bool = False) -> Grid:
    """The summary in ms and percent. `brief` leaves out what a terminal has no room for."""
    gap_to = summary["gap_to"].iloc[0]
    columns: dict[str, Any] = {
        "latency (ms)": lambda row: _ms(row.mean_latency),
        "makespan (ms)": lambda row: _ms(row.makespan),
        "fairness": lambda row: f"{row.fairness:.3f}",
        f"gap to {gap_to} (%)": lambda row: f"{100 * row.gap_mean:.2f}",
        "95% interval": lambda row: f"{100 * row.gap_low:.2f} to {100 * row.gap_high:.2f}",
        "median gap": lambda row: f"{100 * row.gap_median:.2f}",
        "p95 gap": lambda row: f"{100 * row.gap_p95:.2f}",
        "offloaded (%)": lambda row: _number(row.offloaded, ".0f", 100),
        "handovers": lambda row: f"{row.handovers:.1f}",
        "ping-pongs": lambda row: f"{row.ping_pongs:.1f}",
        "time (ms)": lambda row: _number(row.seconds, ".2f" if row.seconds < 0.1 else ".0f", 1e3),
        "invalid": lambda row: f"{row.invalid_actions:.0f}",
    }
    dropped = ["handovers", "ping-pongs"] * ("handovers" not in summary)
    dropped += ["median gap", "p95 gap", "offloaded (%)", "95% interval", "ping-pongs"] * brief
    dropped += ["invalid"] * (brief and not summary["invalid_actions"].sum())
    columns = {name: cell for name, cell in columns.items() if name not in dropped}
    rows, notes = [], []
    for row in summary.itertuples():
        cells = (
            ["failed", *[""] * (len(columns) - 1)]
            if row.failed
            else [c(row) for c in columns.values()]
        )
        rows.append([str(row.method) + (f" ({row.runs!s} runs)" if row.runs != 1 else ""), *cells])
        if row.failed:
            notes.append(f"{row.method!s} failed {row.failed!s} time(s), first with {row.error!s}")
    if gap_to == "bound":
        notes.append(
            "Some optima were not proven in time. There a gap is to a lower bound, "
            "so it is at least the gap to the optimum."
        )
    elif gap_to != "optimum":
        notes.append(f"The {gap_to} is no bound over an episode, so a gap can be negative.")
    return Grid(title, ["method", *columns], rows, tuple(notes))


def paired_grid(summary: pd.DataFrame) -> Grid:
    """Each method against the reference method, on the same instances."""
    rows = [
        [
            str(row["method"]),
            *(f"{row[name]:.0f}" for name in ("wins", "ties", "losses")),
            f"{1e3 * row['difference']:+.4f}",
            f"{1e3 * row['difference_low']:+.4f} to {1e3 * row['difference_high']:+.4f}",
        ]
        for row in summary.dropna(subset="difference").to_dict("records")
    ]
    header = ["method", "wins", "ties", "losses", "difference (ms)", "95% interval"]
    return Grid(f"Paired against {summary['against'].iloc[0]}; negative is better", header, rows)
