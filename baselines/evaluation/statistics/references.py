"""What the reference methods scored on each named task, problem by problem.

`python -m benchmarks.tasks` writes the files. Each holds a comparison's rows, column by column.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines.migrations.task_rows import current_task_rows
from femto_gym.errors import check_format
from femto_gym.files.atomic import replacing

FORMAT = 2
FOLDER = Path(__file__).with_name("references")
DISTRIBUTIONS = FOLDER / "distributions.json"

# What a row's method is, in the column `role`.
RULE, LINEAR = "rule", "linear"  # tuned options; and a weight for each feature, by evolution
MASKED, STOCK = "masked", "stock"  # Stable-Baselines3 with masks, and without
DEFAULT, RAW, AGENT = "default", "raw", "agent"  # our training: default, on `full`, and long
RECURRENT = "recurrent"  # the default training of a network with a memory
SOLVER, MODEL, FUTURE = "solver", "model", "future"  # These show a task's room.

# Those that decide from the present alone. The best of them has the score to beat.
COMPETING = (RULE, LINEAR, MASKED, DEFAULT, RAW, RECURRENT, AGENT)

# By task, the stored methods whose networks began as `linear`.
STARTED_AS_LINEAR = {
    "HeavyTraffic-v0": ("agent",),
    "GridTraffic-v0": ("agent",),
    "HetNetHandover-v1": ("default training", "agent"),
}
LINEAR_START_NOTE = "{} began as linear, whose steps count too."

_EXACT = ("value", "reference", "gap", "training_steps")  # The other figures are kept to 7 digits.


def load_references(task: str) -> pd.DataFrame:
    """The stored rows of a task."""
    return read_references(FOLDER / f"{task}.npz")


def load_distributions(task: str) -> dict[str, dict[str, list[float]]]:
    """The quantiles of each figure, for a task's reference and its best rule."""
    return dict(json.loads(DISTRIBUTIONS.read_text(encoding="utf-8"))[task])


def read_references(path: Path) -> pd.DataFrame:
    """The rows of a file. A method is `folded` if it only repeats the reference rule."""
    with np.load(path, allow_pickle=False) as file:
        columns = dict(file)
    version = int(columns.pop("format"))
    check_format(path, version, FORMAT)
    rows = current_task_rows(pd.DataFrame({**columns, "error": ""}), version)
    same = ((rows["gap"] == 0) & (rows["role"] == RULE)).groupby(rows["method"]).transform("all")
    rows["folded"] = same & (rows["method"] != rows["method"].iloc[0])
    return rows.astype(dict.fromkeys(rows.select_dtypes("float32"), float))


def stored_notes(task: str, rows: pd.DataFrame) -> list[str]:
    """What a reader must know of a task's stored rows."""
    notes = [LINEAR_START_NOTE.format(label) for label in STARTED_AS_LINEAR.get(task, ())]
    solvers = rows["method"][(rows["role"] == SOLVER) & (rows["saw"] != "future")].unique()
    if len(solvers):
        notes.append(f"These use a solver, and are no scores to beat: {', '.join(solvers)}.")
    if folded := " and ".join(rows["method"][rows["folded"]].unique()):
        first = rows["method"].iloc[0]
        notes.append(f"The row {first} also stands for {folded}: tuned, they choose as it does.")
    if missed := "; ".join(rows["method"][rows["gap"].isna()].unique()):
        notes.append(f"These have no score, since too few files were on time: {missed}.")
    if (rows["role"] == STOCK).any():
        notes.append("stock PPO ignores the masks. Compare with the MaskablePPO rows.")
    return notes


def save_references(task: str, rows: pd.DataFrame) -> None:
    """Store the rows of a task. None may have an error."""
    columns: dict[str, Any] = {"format": FORMAT}
    for name in rows.columns.drop(["error", "folded"], errors="ignore"):
        values = np.array(rows[name].tolist())
        rounded = values.dtype == float and name not in _EXACT
        columns[name] = values.astype(np.float32) if rounded else values
    with replacing(FOLDER / f"{task}.npz") as temporary:
        np.savez_compressed(temporary, **columns)


def mean_gaps(rows: pd.DataFrame, by: str, geometric: bool) -> pd.Series:
    """The mean gap of the rows of each value of a column, best first."""
    gaps = rows.assign(gap=np.log1p(rows["gap"]) if geometric else rows["gap"])
    means = gaps.groupby(by)["gap"].mean().sort_values(kind="stable")
    return means.map(np.expm1) if geometric else means


def reference_methods(task: str) -> list[str]:
    """The names of a task's rules, and of its shipped agent."""
    rows = load_references(task)
    return list(rows["method"][rows["role"].isin([RULE, LINEAR, AGENT])].unique())
