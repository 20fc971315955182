"""Service times from any source. A row is a user, unless the layout is transposed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, check_name
from femto_gym.files.limits import check_file
from femto_gym.files.matrices import SUFFIXES, as_matrix, read_benchmark, read_matrix
from femto_gym.files.notes import log
from femto_gym.files.tables.cells import parse_number, split_name
from femto_gym.files.tables.clock import SECONDS_PER
from femto_gym.files.tables.opening import Source, TableFormat, is_path, markers_of, read_table
from femto_gym.files.tables.table import Table
from femto_gym.files.tables.text import read_bytes, read_text
from femto_gym.files.tables.where import Condition, keep_rows
from femto_gym.files.wide import find_stations
from femto_gym.problem.instance import LONGEST_TIME, SHORTEST_TIME


@dataclass(frozen=True)
class Times:
    """A matrix in seconds as its source has it, with inf for forbidden links."""

    source: str
    seconds: Floats
    row_names: Sequence[str] | None
    column_names: Sequence[str] | None
    place_of_row: Callable[[int], str]


def read_times(
    source: Source,
    columns: str | Sequence[str] | None,
    missing: Any,
    unit: str | None,
    variable: str | None,
    form: TableFormat | None,
    conditions: Sequence[Condition],
) -> Times:
    """Read and check a matrix. `unit` is that of the numbers which state none."""
    check_name("time unit", unit or "s", SECONDS_PER)
    matrix, name = None, "the array"
    if is_path(source):
        path, name = Path(source), str(source)
        check_file(path)
        if path.suffix.lower() in SUFFIXES:
            matrix = read_matrix(path, variable, absent=np.inf)
        elif _may_be_benchmark(path):
            matrix = read_benchmark(name, read_text(path, form.encoding if form else None))
    elif isinstance(source, np.ndarray):
        matrix = as_matrix(name, source)
    if matrix is None:
        return _from_table(keep_rows(read_table(source, form, missing), conditions), columns, unit)
    if columns is not None or conditions:
        option = "--where" if conditions else "--columns"
        raise InputError(f"{name} has no named columns, so {option} does not apply")
    for marker in markers_of(missing):
        number = parse_number(marker)
        matrix[matrix == number.if_point if number else np.isnan(matrix) & (marker == "nan")] = (
            np.inf
        )
    matrix *= SECONDS_PER[unit or "s"]
    _check(
        name,
        matrix,
        lambda row, column: (f"{name}, row {row}, column {column}", f"{matrix[row, column]:g}"),
    )
    return Times(name, matrix, None, None, lambda row: f"{name}, row {row}")


def _may_be_benchmark(path: Path) -> bool:
    """Whether its first line is short and of digits, in any encoding."""
    with path.open("rb") as file:
        head = file.read(200)
    head = read_bytes(path)[:200] if head.startswith(b"\x1f\x8b") else head
    start = head.translate(None, b"\x00\xef\xbb\xbf\xfe\xff").split(None, 3)
    return len(start) > 3 and all(word.isdigit() for word in start[:3])


def _from_table(table: Table, columns: str | Sequence[str] | None, unit: str | None) -> Times:
    wide = find_stations(table, columns, lambda found: _unlike(table, found))
    stated = {split_name(table.names[column])[1] for column in wide.columns}
    if unit is None and "" in stated and (others := stated & {"ms", "us", "ns"}):
        raise InputError(
            f"{table.source}: only some columns state a unit; set --time-unit {min(others)} or "
            "--time-unit s for the others"
        )
    factors = {**SECONDS_PER, "": SECONDS_PER[unit or "s"]}
    seconds = np.column_stack([table.scaled(column, factors) for column in wide.columns])
    # A blank forbids the link. A NaN is more often the trace of a failed computation.
    rows, places = np.nonzero(np.isnan(seconds))
    blank = np.strings.lower(table.cells[rows, np.take(wide.columns, places)]) != "nan"
    blank |= "nan" in table.markers
    seconds[rows[blank], places[blank]] = np.inf
    if blank.any():
        log.info(f"{table.source}: {blank.sum()} links have no value and are forbidden")

    def describe(row: int, place: int) -> tuple[str, str]:
        return table.where(row, wide.columns[place]), table.cells[row, wide.columns[place]]

    _check(table.source, seconds, describe)
    return Times(
        table.source,
        seconds,
        wide.user_names,
        wide.station_names,
        lambda row: f"{table.source}, line {table.lines[row]}",
    )


def _unlike(table: Table, found: dict[int, Floats]) -> dict[int, str]:
    """Why columns cannot be service times."""
    rows, columns = len(table.lines), list(found.values())
    whole = [bool((values[np.isfinite(values)] % 1 == 0).all()) for values in columns]
    reasons = [""] * len(columns)
    for index, values in enumerate(columns):
        if len(values) < rows or len(columns) == 1 or not np.isfinite(values).all():
            continue
        steps = np.diff(values)
        counting = rows > 1 and (steps == 1).all() and values[0] in (0, 1)
        alone = whole[index] and sum(whole) == 1
        if values.min() > 9e8 and (steps >= 0).all() and np.ptp(values) < 0.1 * values.min():
            if not all(other.size and other.min() > 9e8 for other in columns):
                reasons[index] = "like timestamps"
        elif counting and index == 0 and (values[0] == 0 or (alone and rows > 2)):
            reasons[index] = "counts the rows"
        elif counting and rows > 4:
            raise InputError(
                f"{table.source}: a column counts from 1 to {rows}, so it may be an index and no "
                "station; name the stations' columns with --columns"
            )
        elif alone and rows > 4 and len(columns) > 2 and not table.named:
            log.warning(
                f"{table.source}: one column holds only whole numbers and was read as a station; "
                "if it is a label, leave it out with --columns"
            )
    return {column: reason for column, reason in zip(found, reasons, strict=True) if reason}


def _check(source: str, seconds: Floats, describe: Callable[[int, int], tuple[str, str]]) -> None:
    bad = ~((seconds >= SHORTEST_TIME) & ((seconds <= LONGEST_TIME) | (seconds == np.inf)))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        place, cell = describe(row, column)
        value = seconds[row, column]
        cause = (
            "NaN"
            if np.isnan(value)
            else "zero"
            if value == 0
            else "negative"
            if value < 0
            else "out of range"
        )
        raise InputError(
            f"{place}: the service time is {cause} ({cell}), but must be positive. "
            f"If it marks a forbidden link, set --missing {cell}"
        )
    values, counts = np.unique(seconds[seconds < np.inf], return_counts=True)
    if len(values) > 2 and counts[-1] > 1 and values[-1] >= 9 * values[-2]:
        log.warning(
            f"{source}: the longest time stands {counts[-1]} times, far above the rest; "
            "if it marks a forbidden link, name it with --missing"
        )
