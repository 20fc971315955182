"""Rewrite the tables of the README and of the benchmark's page from the stored rows.

`python -m benchmarks.task_tables`. A table follows a comment that names it.
"""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import gymnasium as gym
import pandas as pd

from baselines.environments.named import choose_task
from baselines.study.playing.sources import task_source
from baselines.study.reports.overview import best_of
from baselines.study.reports.tables import about, steps_text
from baselines.study.statistics import references as stored
from baselines.study.statistics.summary import summarise
from femto_gym.files.atomic import write_text

ROOT = Path(__file__).parents[1]
PAGES = (ROOT / "README.md", ROOT / "docs" / "benchmark.md")

_PAPER = {
    "selfish": "`selfish`: each user takes its fastest station",
    **{name: f"The paper's `{name}`" for name in ("randomized", "greedy", "rounding")},
    "sequential-fixing": "The paper's `sequential-fixing`",
    "graph-agent": "`graph-agent`: learned, from the matrix of service times alone",
    "agent": "`agent`: learned, from a solver's prices on the stations",
    "search": "`search`: a local search",
}
_HEADLINE = ("PaperMakespan", "OnlineMakespan", "MovingUsers", "HetNetTraffic", "HetNetControl")


@cache
def _summary(task: str) -> pd.DataFrame:
    """With each method's `role`, paired against the best rule, and `best` for the score to beat."""
    rows, geometric = stored.load_references(task), choose_task(task).geometric
    rule, best = (
        best_of(rows, roles, geometric)["method"].iloc[0]
        for roles in ((stored.RULE,), stored.COMPETING)
    )
    table = summarise(rows[~rows["folded"]], rule, 0, [], geometric)
    return table.assign(role=rows.groupby("method")["role"].first(), best=table["method"] == best)


def _decisions(task: str) -> float:
    """The mean steps of an episode, which no action changes."""
    env, entry, steps = gym.make(f"femto_gym/{task}"), choose_task(task).environment, 0
    env.action_space.seed(0)
    problems = task_source(choose_task(task)).problems[: 10 if entry.plannable else 1]
    for problem in problems:
        env.reset(options=entry.start(problem))
        over = False
        while not over:
            over, steps = any(env.step(env.action_space.sample())[2:4]), steps + 1
    return steps / len(problems)


def _percent(gap: float, sign: str = "") -> str:
    digits = 2 if abs(gap) < 0.1 else 1 if abs(gap) < 1 else 0
    return f"{100 * gap:{sign}z.{digits}f}"


def _bold(text: str, is_best: bool) -> str:
    return f"**{text}**" if is_best else text


def _markdown(header: list[str], rows: Iterable[list[str]], words: int) -> str:
    lines = [header, [":--"] * words + ["--:"] * (len(header) - words), *rows]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return re.sub(r"(?<=[ (*])-(?=\d)", "−", text)


def task_table(task: str) -> str:
    """The best rule, and all methods that are trained or that show the room."""
    table, decisions, lines = _summary(task), _decisions(task), []
    hidden = table["role"].isin([stored.RULE, stored.STOCK]) & (table["method"] != table["against"])
    for row in table[~hidden].sort_values("gap_mean", ascending=False).to_dict("records"):
        name, *facts = about(row)
        gap, low, high = (_percent(row[f"gap_{each}"]) for each in ("mean", "low", "high"))
        paired = [_percent(row[f"gap_difference{end}"], "+") for end in ("", "_low", "_high")]
        lines.append(
            [
                name if " " in name else f"`{name}`",
                *facts,
                f"{_bold(gap, row['best'])} ({low} to {high})",
                "" if name == row["against"] else "{} ({} to {})".format(*paired),
                format(float(format(1e6 * row["seconds"] / decisions, ".2g")), ",g"),
            ]
        )
    gap, rule = f"Gap to {table['gap_to'].iloc[0]} (%)", f"Against `{table['against'].iloc[0]}`"
    return _markdown(["Method", "Saw", "Steps", "Seeds", gap, rule, "µs"], lines, 2)


def paper_table() -> str:
    """The paper's methods and ours, on both objectives."""
    makespan, latency = _summary("PaperMakespan-v0"), _summary("PaperLatency-v0")
    lines = []
    for name, text in _PAPER.items():
        own = [each.loc[name] for each in (makespan, latency)]
        steps = ", ".join(dict.fromkeys(steps_text(row["training_steps"]) for row in own))
        _, saw, _, seeds = about(own[0])
        lines.append([text, saw, steps, seeds, *(f"{_percent(row['gap_mean'])}%" for row in own)])
    return _markdown(["Method", "Saw", "Steps", "Seeds", "Makespan", "Latency"], lines, 2)


def headline_table() -> str:
    """One task of each kind. A cell has a gap, and under it the method's facts."""

    def cell(table: pd.DataFrame, roles: tuple[str, ...], named: bool = False) -> str:
        own = table[table["role"].isin(roles)].sort_values("gap_mean")
        if own.empty:
            return ""
        name, saw, steps, seeds = about(row := own.iloc[0])
        gap = _bold(f"{100 * row['gap_mean']:+z.1f}%", row["best"]) + f" `{name}`" * named
        return f"{gap}<br>{saw}" + f"; {seeds} × {steps}" * bool(seeds)

    lines = []
    for task in (f"{name}-v0" for name in _HEADLINE):
        table = _summary(task)
        flat = table[table["method"].str.endswith("MLP")]
        cells = [cell(table, (stored.RULE,), True), cell(flat, (stored.MASKED,))]
        cells += [cell(table, (role,)) for role in (stored.DEFAULT, stored.AGENT, stored.MODEL)]
        lines.append([f"`{task}`", table["gap_to"].iloc[0], *cells])
    header = ["Task", "Gap to", "Best rule", "`MaskablePPO`", "`train --task`", "Our agent"]
    return _markdown([*header, "`planner`"], lines, 2)


def rewritten(page: str) -> str:
    """A page with today's table after each comment `<!-- stored rows: NAME -->`."""

    def table(found: re.Match[str]) -> str:
        make = {"paper": paper_table, "headline": headline_table}.get(found[2])
        return found[1] + (make() if make else task_table(found[2]))

    return re.sub(r"(<!-- stored rows: (\S+) -->\n)(\|.*\n)*", table, page)


if __name__ == "__main__":
    for path in PAGES:
        write_text(path, rewritten(path.read_text(encoding="utf-8")))
