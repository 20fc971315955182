"""Rewrite the tables of the README and of the environments' pages from the stored rows.

`python -m benchmarks.task_tables`. A table follows a comment that names it.
"""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from statistics import fmean

import gymnasium as gym
import pandas as pd

from baselines.evaluation.reports.overview import best_of, is_geometric
from baselines.evaluation.reports.tables import about, steps_text
from baselines.evaluation.statistics import references as stored
from baselines.evaluation.statistics.summary import summarise
from baselines.evaluation.trials.sources import task_source
from baselines.tasks import environment_for
from femto_gym.files.atomic import write_text
from femto_gym.tasks import TASKS

ROOT = Path(__file__).parents[1]

_PAPER = {
    "selfish": "`selfish`: each user takes its fastest station",
    **{name: f"The paper's `{name}`" for name in ("randomized", "greedy", "rounding")},
    "sequential-fixing": "The paper's `sequential-fixing`",
    "graph-agent": "`graph-agent`: learned, from the matrix of service times alone",
    "agent": "`agent`: learned, from a solver's prices on the stations",
    "search": "`search`: a local search",
}
_QUESTIONS = {
    "PaperMakespan-v0": "Can a network balance load from service times alone?",
    "OnlineMakespan-v0": "What if later users are unknown?",
    "MovingUsers-v0": "When users move, is a better assignment worth the change?",
    "HetNetTraffic-v0": "Where should a file go, when stations queue and interfere?",
    "HetNetPower-v0": "At what power should it be sent?",
    "NoisyTraffic-v0": "What if measurements are wrong and late?",
    "HetNetControl-v0": "How much should each cell attract, and which may sleep?",
    "DenseEnergy-v0": "How little energy keeps the service good enough?",
    "HetNetHandover-v1": "When should a user hand over, if links can fail?",
}
_PAGE = {
    "Association": "environment",
    "MobileAssociation": "mobile",
    "TrafficAssociation": "traffic",
    "CellControl": "control",
    "Handover": "handover",
}
PAGES = (ROOT / "README.md", *(ROOT / "docs" / f"{name}.md" for name in _PAGE.values()))


@cache
def _summary(task: str) -> pd.DataFrame:
    """With each method's `role`, paired against the best rule, and `best` for the score to beat."""
    rows, geometric = stored.load_references(task), is_geometric(task)
    rule, best = (
        best_of(rows, roles, geometric)["method"].iloc[0]
        for roles in ((stored.RULE,), stored.COMPETING)
    )
    table = summarise(rows[~rows["folded"]], rule, 0, ["on_time"] * ("on_time" in rows), geometric)
    return table.assign(role=rows.groupby("method")["role"].first(), best=table["method"] == best)


def _decisions(task: str) -> float:
    """The mean steps of an episode, which no action changes."""
    env, entry, steps = gym.make(f"femto_gym/{task}"), environment_for(TASKS[task]), 0
    env.action_space.seed(0)
    problems = task_source(TASKS[task]).problems
    if entry.name == "handover":  # Their lengths differ.
        return fmean(entry.generator.course(each.key).starts[0].end for each in problems)
    problems = problems[: 10 if entry.plannable else 1]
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
    shown = table[~hidden].sort_values("gap_mean", ascending=False, na_position="first")
    for row in shown.to_dict("records"):
        name, *facts = about(row)
        gap, low, high = (_percent(row[f"gap_{each}"]) for each in ("mean", "low", "high"))
        paired = [_percent(row[f"gap_difference{end}"], "+") for end in ("", "_low", "_high")]
        scores = [f"{_bold(gap, row['best'])} ({low} to {high})", "{} ({} to {})".format(*paired)]
        scores[1] *= name != row["against"]
        scores = ["misses the limit", ""] if pd.isna(row["gap_mean"]) else scores
        scores += [f"{100 * row['on_time']:.1f}"] if "on_time" in row else []
        time = format(float(format(1e6 * row["seconds"] / decisions, ".2g")), ",g")
        lines.append([name if " " in name else f"`{name}`", *facts, *scores, time])
    gap, rule = f"Gap to {table['gap_to'].iloc[0]} (%)", f"Against `{table['against'].iloc[0]}`"
    scores = [gap, rule, *["On time (%)"] * ("on_time" in table)]
    return _markdown(["Method", "Saw", "Steps", "Seeds", *scores, "µs"], lines, 2)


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
    """Each question, its task, and how far the methods have come."""

    def cell(table: pd.DataFrame, roles: tuple[str, ...]) -> str:
        own = table[table["role"].isin(roles)].sort_values("gap_mean").iloc[:1].to_dict("records")
        return "".join(_bold(f"{100 * row['gap_mean']:+z.1f}%", row["best"]) for row in own)

    roles = ((stored.RULE,), (stored.LINEAR,), (stored.AGENT, stored.DEFAULT), (stored.MODEL,))
    lines = []
    for task, question in _QUESTIONS.items():
        table, base = _summary(task), TASKS[task].env_class
        page = f"[{base}](docs/{_PAGE[base]}.md)"
        gaps = [cell(table, each) for each in roles]
        lines.append([question, f"{page}<br>`{task}`", table["gap_to"].iloc[0], *gaps])
    header = ["Question", "Environment and task", "Gap to", "Best rule", "Linear score"]
    return _markdown([*header, "Our network", "Planner"], lines, 3)


def rewritten(page: str) -> str:
    """A page with today's table after each comment `<!-- stored rows: NAME -->`."""

    def table(found: re.Match[str]) -> str:
        make = {"paper": paper_table, "headline": headline_table}.get(found[2])
        return found[1] + (make() if make else task_table(found[2]))

    return re.sub(r"(<!-- stored rows: (\S+) -->\n)(\|.*\n)*", table, page)


if __name__ == "__main__":
    for path in PAGES:
        write_text(path, rewritten(path.read_text(encoding="utf-8")))
