"""Service times from a table, a matrix, or a file of the R||Cmax benchmark."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, check_name
from femto_gym.files.data_columns import DataChoices, with_data
from femto_gym.files.limits import check_links
from femto_gym.files.matrices import is_matrix_file, read_matrix
from femto_gym.files.station_columns import Globs, find_stations
from femto_gym.files.tables import Column, Source, Table, TableFormat, Where, is_path
from femto_gym.files.tables.cells import parse_number, plain
from femto_gym.files.tables.delimited import read_text
from femto_gym.files.tables.opening import read_table
from femto_gym.files.tables.times import SECONDS_PER
from femto_gym.files.tables.where import keep_rows
from femto_gym.problem.instance import LONGEST_TIME, SHORTEST_TIME

_BENCHMARK = re.compile(r"\s*(\d{1,15})[ \t]+([1-9]\d{0,14})(?:[ \t]+1)?[ \t]*\n\s*\2[ \t]*\n")


class Times(NamedTuple):
    """A matrix in seconds as its table has it, with inf for forbidden links."""

    table: Table
    seconds: Floats
    row_names: list[str] | None
    column_names: list[str] | None


def read_times(
    source: Source,
    globs: Globs,
    missing: Any,
    unit: str | None,
    variable: str | None,
    form: TableFormat,
    where: Where,
    data: DataChoices = None,
) -> Times:
    """Read and check a matrix. `unit` is that of the numbers which state none."""
    check_name("time unit", unit or "s", SECONDS_PER)
    matrix = source if isinstance(source, np.ndarray) else None
    if is_matrix_file(source):
        matrix = read_matrix(Path(source), variable, absent=np.inf)
    elif is_path(source) and _may_be_benchmark(Path(source)):
        matrix = _read_benchmark(str(source), read_text(Path(source), form.encoding))
    if matrix is None:
        table = with_data(keep_rows(read_table(source, form, missing), where), data)
        columns, column_names, row_names = find_stations(table, globs, _unlike_times)
    else:
        table = read_table(matrix, None, missing)
        table = replace(table, source=str(source)) if is_path(source) else table
        if globs or where:
            raise table.error("a matrix has no named columns for --columns and --where")
        table, column_names, row_names = with_data(table, data), None, None
        columns = [column for column in table.columns if column.index not in table.data]
    units = {column: column.unit(("", *SECONDS_PER)) or unit for column in columns}
    if None in units.values() and (others := set(filter(None, units.values())) - {"s"}):
        raise table.error(f"only some columns state a unit; set --time-unit {min(others)}, or s")
    seconds = np.column_stack([_seconds(column, units[column] or "s") for column in columns])
    values, counts = np.unique(seconds[seconds < np.inf], return_counts=True)
    if len(values) > 2 and counts[-1] > 1 and values[-1] >= 9 * values[-2]:
        table.warn("if the longest time marks a forbidden link, name it with --missing")
    return Times(table, seconds, row_names, column_names)


def _seconds(column: Column, unit: str) -> Floats:
    """A blank forbids the link. A NaN is more often the trace of a failed computation."""
    seconds = column.readings * SECONDS_PER[unit]
    forbidden = np.isnan(seconds)
    only_blanks = column.table.reread and column.cells.dtype != object  # in a long text file
    if not ("nan" in column.table.markers or only_blanks):
        forbidden[forbidden] = [plain(str(cell)) != "nan" for cell in column.cells[forbidden]]
    seconds[forbidden] = np.inf
    bad = ~((seconds >= SHORTEST_TIME) & (seconds <= LONGEST_TIME)) & (seconds != np.inf)
    advice = f"if it marks a forbidden link, set --missing {column.cells[bad.argmax()]}"
    column.refuse(bad, f"no service time, as it is NaN, zero, negative or out of range; {advice}")
    return seconds


def _unlike_times(columns: list[Column]) -> dict[Column, str]:
    """Why columns of numbers cannot be service times."""
    reasons = {}
    whole = [c for c in columns if not (c.values != c.values.round())[~np.isnan(c.values)].any()]
    for column in columns if len(columns) > 1 else ():
        values, is_lone = column.values, whole == [column]
        counts = len(values) > 1 and values[0] in (0, 1) and (values[1:] == values[:-1] + 1).all()
        unnamed = is_lone and len(columns) > 2 and not column.table.header
        if 9e8 < values.min() < np.inf and not all(other.values.min() > 9e8 for other in columns):
            reasons[column] = "like timestamps"
        elif counts and column is columns[0] and (values[0] == 0 or (is_lone and len(values) > 2)):
            reasons[column] = "it counts the rows"
        elif len(values) > 4 and (counts or unnamed):
            raise InputError(f"{column.place(0)} may be an index; name the stations with --columns")
    return reasons


def _may_be_benchmark(path: Path) -> bool:
    """Whether a file is gzipped or begins with three whole numbers, in any encoding."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(200).translate(None, b"\0\xef\xbb\xbf\xfe\xff")
    return re.match(rb"\x1f\x8b|\s*(\d+\s+){3}", start) is not None


def _read_benchmark(source: str, text: str) -> Floats | None:
    """(jobs, machines) if the text is in the benchmark's format, and None if it is not.

    That is `jobs machines 1`, then `machines`, then per job a line of `machine time` pairs.
    """
    if not (start := _BENCHMARK.match(text)):
        return None
    jobs, machines = int(start[1]), int(start[2])
    check_links(source, jobs, machines)
    lines = enumerate(text[start.end() :].split("\n"), start=start[0].count("\n") + 1)
    rows = [(f"{source}, line {number}", line.split()) for number, line in lines if line.strip()]
    if len(rows) != jobs:
        raise InputError(f"{source}: line 1 announces {jobs} jobs, but {len(rows)} lines follow")
    times, names = [], list(map(str, range(machines if rows else 0)))
    for place, words in rows:
        own = dict(zip(words[::2], map(parse_number, words[1::2]), strict=False))
        times.append([time.if_point for time in map(own.get, names) if time and time.if_point > 0])
        if len(words) != 2 * machines or len(times[-1]) != machines:
            raise InputError(f"{place}: each machine from 0 to {machines - 1} needs a time over 0")
    return np.array(times)
