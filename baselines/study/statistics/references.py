"""What the reference methods scored on each named task, problem by problem.

`python -m benchmarks.tasks` writes the files. Each holds a comparison's rows, column by column.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from femto_gym.errors import check_format
from femto_gym.files.atomic import replacing

FORMAT = 1
FOLDER = Path(__file__).with_name("references")

# What a row's method is, in the column `role`. A solver knows all users, and searches or proves.
RULE, SOLVER, STOCK, AGENT = "rule", "solver", "stock", "agent"

_EXACT = ("value", "reference", "gap")  # The other figures are kept to 7 digits.


def load_references(task: str) -> pd.DataFrame:
    """The stored rows of a task."""
    path = FOLDER / f"{task}.npz"
    with np.load(path, allow_pickle=False) as file:
        columns = dict(file)
    check_format(path, int(columns.pop("format")), FORMAT)
    rows = pd.DataFrame(columns)
    return rows.astype(dict.fromkeys(rows.select_dtypes("float32"), float)).assign(error="")


def save_references(task: str, rows: pd.DataFrame) -> None:
    """The reverse, for rows without an error."""
    columns: dict[str, Any] = {"format": FORMAT}
    for name in rows.columns.drop("error"):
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
    return list(rows["method"][rows["role"].isin([RULE, AGENT])].unique())
