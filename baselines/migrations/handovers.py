"""What release 0.1 stored of handovers. It drew a moving network's signals in another way.

Its runs go on with today's draws. Its comparisons show their rows, and can take no others.
"""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from femto_gym.errors import InputError
from femto_gym.handover import Handover
from femto_gym.handover.recordings import examples_of
from femto_gym.handover.settings import PERIOD
from femto_gym.tasks import Task

NAME = "HetNetHandover-v0"
TASK = Task(
    "handover",
    scenario="3gpp-outdoor",
    handover=Handover(
        speed_kmh=(3, 30, 60), demand_bps=4e6, shadow_distance=50.0, site_correlation=0.0
    ),
)
vars(TASK)["name"] = NAME

NOTE = "Release 0.1 played these rows, on episodes that can no longer be drawn."


def released_task(task: Any, folder: str | os.PathLike[str] | None) -> Any:
    """`TASK` for its name, where a folder holds earlier work. Any other task stays as it is."""
    is_named = isinstance(task, str) and task.removeprefix("femto_gym/") == NAME
    return TASK if is_named and folder and any(Path(folder).glob("*")) else task


def was_drawn_otherwise(task: Task) -> bool:
    """Whether release 0.1 had other episodes for a task."""
    return task.environment == "handover" and not examples_of(task.scenario)


def released_rows(
    folder: Path, labels: Collection[str], count: int, figures: Collection[str]
) -> pd.DataFrame:
    """The rows of a finished comparison of such a task, if they are all that is asked for."""
    if (path := folder / "rows.csv").exists():
        rows = pd.read_csv(path, dtype={"method": str, "error": str}).fillna({"error": ""})
        records = map(with_failure_rate, rows.to_dict("records"))
        rows = pd.DataFrame(records)
        has_all = {*labels} <= {*rows["method"]} and {*figures} <= {*rows}
        if has_all and rows["instance"].max() + 1 == count:
            return rows
    raise InputError(
        f"{folder} holds a comparison of release 0.1, whose episodes can no longer be drawn, so it "
        "takes no new rows; ask for the rows that it has, or name a new folder"
    )


def with_failure_rate(record: dict[Any, Any]) -> dict[Any, Any]:
    """A record or a row of handovers, with the figure that release 0.1 lacked."""
    if "failure_rate" in record or "handover_failure_rate" not in record:
        return record
    if (share := record["handover_failure_rate"]) < 1:
        failed = record["handover_rate"] * share / (1 - share)
    else:  # No handover succeeded, so only the users' cells can tell their time.
        periods = sum(cell >= 0 for cells in record.get("assignment", ()) for cell in cells)
        failed = record["handover_failures"] / (periods * PERIOD) if periods else float("nan")
    return record | {"failure_rate": failed + record["link_failure_rate"]}
