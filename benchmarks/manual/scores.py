"""The page of scores and the README's two tables, from the stored rows."""

import re
from collections.abc import Iterable
from functools import cache

import pandas as pd

from baselines.evaluation.reports.overview import best_of, is_geometric
from baselines.evaluation.reports.tables import about
from baselines.evaluation.statistics import references as stored
from baselines.evaluation.statistics.summary import summarise
from femto_gym.tasks import TASKS

_PAPER = {
    "selfish": "Each user takes its fastest station (`selfish`)",
    **{name: f"The paper's `{name}`" for name in ("randomized", "greedy", "rounding")},
    "sequential-fixing": "The paper's `sequential-fixing`",
    "agent": "A solver's estimates, improved by a trained network (`agent`)",
    "search": "Our local search (`search`)",
}
# By task: what is decided, and the reference in the README's words.
_TASKS = {
    "PaperLatency-v0": ("The paper's task, for latency", "optimum"),
    "PaperMakespan-v0": ("The paper's task, for makespan", "optimum"),
    "OnlineMakespan-v0": ("The same, with later users unknown", "optimum"),
    "MovingUsers-v0": ("Stations for users who move", "each moment's optimum"),
    "HetNetTraffic-v0": ("Stations for downloads that queue", "biased signal"),
    "HeavyTraffic-v0": ("The same, near overload", "biased signal"),
    "GridTraffic-v0": ("The same, with 63 stations", "biased signal"),
    "HetNetPower-v0": ("The same, and the transmit power", "biased signal"),
    "NoisyTraffic-v0": ("The same, from wrong and late data", "biased signal"),
    "HetNetControl-v0": ("Which stations sleep, hour by hour", "no sleep"),
    "DenseEnergy-v0": ("The same, for the least energy", "no sleep"),
    "HetNetHandover-v1": ("When to hand over, if links can fail", "tuned A3"),
}
_PAGE = {"association": "environment"}  # The others have their environment's name.
# Shares that a task's table shows if its rows have them.
_SHARES = {
    "on_time": "On time (%)",
    "handover_failure_rate": "Failed handovers (%)",
    "ping_pong_rate": "Ping-pongs (%)",
}
_HEAD = """# Scores

Lower is better. **Bold is the score to beat:** the best of the rules and the trained methods that
do not look ahead. Solvers do not count, nor does the `agent` of the paper's task, which reads a
solver's prices. [The benchmark](../benchmark.md#how-the-stored-rows-were-made) explains the rows.

| Column | Meaning |
| :-- | :-- |
| Saw | [What the method decided from](../comparing.md#what-a-method-saw) |
| Steps, Seeds | The steps of one training, and how many trainings are pooled |
| Gap | The mean on the test problems, geometric for traffic and control, and its 95% interval |
| Against | The same against the best rule. An interval that includes 0 shows no lead. |
"""


@cache
def _summary(task: str) -> pd.DataFrame:
    """With each method's `role`, paired against the best rule, and `best` for the score to beat."""
    rows, geometric = stored.load_references(task), is_geometric(task)
    rule, best = (
        best_of(rows, roles, geometric)["method"].iloc[0]
        for roles in ((stored.RULE,), stored.COMPETING)
    )
    shares = [name for name in _SHARES if name in rows]
    table = summarise(rows[~rows["folded"]], rule, 0, shares, geometric)
    return table.assign(role=rows.groupby("method")["role"].first(), best=table["method"] == best)


def _percent(gap: float, sign: str = "") -> str:
    digits = 2 if abs(gap) < 0.1 else 1 if abs(gap) < 1 else 0
    return f"{100 * gap:{sign}z.{digits}f}"


def _bold(text: str, is_best: bool) -> str:
    return f"**{text}**" if is_best else text


def _markdown(header: list[str], rows: Iterable[list[str]], words: int) -> str:
    lines = [header, [":--"] * words + ["--:"] * (len(header) - words), *rows]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return re.sub(r"(?<=[\s(*])-(?=\d)", "−", text)


def task_table(task: str) -> str:
    """All stored methods of a task, the worst first."""
    table, lines = _summary(task), []
    shares = [name for name in _SHARES if name in table]
    for row in table.sort_values("gap_mean", ascending=False, na_position="first").to_dict(
        "records"
    ):
        name, *facts = about(row)
        gap, low, high = (_percent(row[f"gap_{each}"]) for each in ("mean", "low", "high"))
        paired = [_percent(row[f"gap_difference{end}"], "+") for end in ("", "_low", "_high")]
        scores = [f"{_bold(gap, row['best'])} ({low} to {high})", "{} ({} to {})".format(*paired)]
        scores = [each.replace(" to ", "\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}") for each in scores]
        if name == row["against"]:
            scores[1] = ""
        if pd.isna(row["gap_mean"]):
            scores = ["misses the limit", ""]
        label = name if " " in name else f"`{name}`"
        if name in stored.STARTED_AS_LINEAR.get(task, ()):
            label += ", from `linear`"
        lines.append([label, *facts, *scores, *(f"{100 * row[each]:.1f}" for each in shares)])
    gap, rule = f"Gap to {table['gap_to'].iloc[0]} (%)", f"Against `{table['against'].iloc[0]}`"
    header = ["Method", "Saw", "Steps", "Seeds", gap, rule, *(_SHARES[each] for each in shares)]
    return _markdown(header, lines, 2)


def paper_table() -> str:
    """The paper's methods and ours, on both objectives."""
    tables = _summary("PaperLatency-v0"), _summary("PaperMakespan-v0")
    lines = [
        [text, *(f"{100 * each['gap_mean'][name]:z.2f}%" for each in tables)]
        for name, text in _PAPER.items()
    ]
    return _markdown(["Method", "Latency", "Makespan"], lines, 1)


def headline_table() -> str:
    """Each task, and the best method of each kind."""

    def cell(task: str, roles: tuple[str, ...]) -> str:
        table = _summary(task)
        for row in table[table["role"].isin(roles)].sort_values("gap_mean").to_dict("records"):
            is_best = row["gap_mean"] <= table["gap_mean"][table["best"]].item() + 1e-5
            mark = "†" if row["method"] in stored.STARTED_AS_LINEAR.get(task, ()) else ""
            return _bold(f"{100 * row['gap_mean']:+z.1f}%", is_best) + mark
        return ""

    kinds, lines = ((stored.RULE,), (stored.LINEAR,), (stored.AGENT, stored.DEFAULT)), []
    for task, words in _TASKS.items():
        environment = TASKS[task].environment
        link = f"[`{task}`](docs/{_PAGE.get(environment, environment)}.md)"
        lines.append([link, *words, *(cell(task, roles) for roles in kinds)])
    header = ["Task", "Decision", "Reference", "Best rule", "Linear score", "Our agent"]
    return _markdown(header, lines, 3)


def with_tables(readme: str) -> str:
    """The README with today's table after each comment `<!-- stored rows: NAME -->`."""
    tables = {"paper": paper_table, "headline": headline_table}
    pattern = r"(<!-- stored rows: (\S+) -->\n)(\|.*\n)*"
    return re.sub(pattern, lambda found: found[1] + tables[found[2]](), readme)


def page() -> str:
    """The whole page."""
    sections = (f"\n## `{task}`\n\n{TASKS[task].about}.\n\n{task_table(task)}" for task in _TASKS)
    return _HEAD + "".join(sections)
