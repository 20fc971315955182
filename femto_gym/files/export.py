"""CSV for spreadsheets, in which users' text stays text."""

import csv
import io
import os
from collections.abc import Iterable, Sequence

from femto_gym.files.atomic import write_text
from femto_gym.problem.instance import Instance
from femto_gym.schedules import Schedule


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Write UTF-8 CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    content = text.getvalue()
    # Without the mark, Excel reads accents in the local code page.
    write_text(path, content if content.isascii() else "\ufeff" + content)


def _inert(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return "" if cell != cell else cell  # NaN


def export_schedule(instance: Instance, plan: Schedule, path: str | os.PathLike[str]) -> None:
    """Write a row per user: its name, its station's, and its start and finish in seconds.

    A refused user has blanks there. Each of the instance's `user_data` is a further column.
    """
    users = instance.user_names or range(instance.n_users)
    stations = instance.station_names or range(instance.n_stations)
    chosen = ("" if station < 0 else stations[station] for station in plan.assignment.tolist())
    data = instance.user_data or {}
    numbers = (each.tolist() for each in (plan.start, plan.latency, *data.values()))
    rows = zip(users, chosen, *numbers, strict=True)
    write_csv(path, ("user", "station", "start", "finish", *data), rows)
