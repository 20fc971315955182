"""Tables as people save them, from files, DataFrames or arrays."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from femto_gym.errors import InputError, check_name
from femto_gym.files.limits import check_cells, check_file
from femto_gym.files.tables import logs
from femto_gym.files.tables.body import Ragged, RowCheck, find_body, pack
from femto_gym.files.tables.cells import plain
from femto_gym.files.tables.formats import read_parquet, refuse_other_formats
from femto_gym.files.tables.records import Records, floating_cars, is_json, is_xml, json_records
from femto_gym.files.tables.sheets import sheet_rows
from femto_gym.files.tables.table import Table
from femto_gym.files.tables.text import read_text, text_rows

Source = Any  # a path, a pandas DataFrame, or a 2D array


@dataclass(frozen=True, kw_only=True)
class TableFormat:
    """Settles what a file leaves ambiguous. None means: find out from the file.

    Attributes:
        header: Whether the table has a row of column names.
        delimiter: One character, `"tab"` or `"space"`.
        decimal: `"."` or `","`.
        sheet: The name of a workbook's sheet.
        time_format: How dates are written, as for `strptime`.
    """

    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    time_format: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_name("decimal mark", self.decimal, (".", ","))


def is_path(source: Source) -> bool:
    """Whether a source is a file."""
    return isinstance(source, str | os.PathLike)


def markers_of(missing: Any) -> frozenset[str]:
    """One marker for "no value", or several, in the form that `Table` keeps."""
    several = [] if missing is None else missing if np.ndim(missing) else [missing]
    return frozenset(plain(str(marker)) for marker in several)


def read_table(
    source: Source,
    form: TableFormat | None = None,
    missing: Any = None,
    *,
    ragged: Ragged | None = None,
    check_rows: RowCheck | None = None,
) -> Table:
    """Read a table, a workbook, records or a log, or take a DataFrame or an array."""
    form, markers = form or TableFormat(), markers_of(missing)
    if not is_path(source):
        return _from_memory(source, markers)
    path, name = Path(source), str(Path(source))
    check_file(path)
    with path.open("rb") as file:
        refuse_other_formats(path, start := file.read(512))
    if start.startswith(b"PAR1"):
        return replace(_from_memory(read_parquet(path), markers, name), counted="row")
    if is_workbook(path):
        rows, delimiter = sheet_rows(path, form.sheet), ""
    elif found := _reader_of(text := read_text(path, form.encoding)):
        (names, records), typed = found[0](name, text), found[0] is json_records
        if not names:
            raise InputError(f"{name} has no rows of data")
        cells, lines, stored = pack(name, iter(records), len(names), typed, check_rows)
        decimal = form.decimal if typed else "."
        return Table(name, tuple(names), True, cells, lines, markers, decimal, "", stored, found[1])
    else:
        rows, delimiter = text_rows(name, text, form.delimiter)
    header, cells, lines, stored = find_body(
        name, rows, form.header, markers, delimiter, form.delimiter is None, ragged, check_rows
    )
    columns = header or _numbered(cells)
    return Table(
        name, columns, bool(header), cells, lines, markers, form.decimal, delimiter, stored
    )


def _reader_of(text: str) -> tuple[Callable[[str, str], Records], str] | None:
    """For text that is no plain table: its reader, and what that counts."""
    if is_json(text):
        return json_records, "record"
    if is_xml(text):
        return (logs.gpx_points, "point") if logs.is_gpx(text) else (floating_cars, "line")
    if logs.declares_fields(text):
        return logs.declared_fields, "line"
    return (logs.requests, "line") if logs.is_access_log(text) else None


def is_workbook(path: Path) -> bool:
    """Whether a file is a zip archive, as xlsx is."""
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def _from_memory(source: Any, markers: frozenset[str], name: str = "") -> Table:
    names, kind = None, "the array"
    if hasattr(source, "columns") and hasattr(source, "to_numpy"):
        kind = name or "the DataFrame"
        if source.index.name is not None or source.index.dtype.kind not in "iu":
            source = source.reset_index(allow_duplicates=True)
        names = tuple(map(str, source.columns))
        source = source.to_numpy(object)
    try:
        values = np.asarray(source)
    except ValueError as error:
        raise InputError(f"{kind} must be rectangular: {error}") from None
    if values.ndim != 2 or values.size == 0:
        raise InputError(f"{kind} must have rows and columns, not the shape {values.shape}")
    check_cells(kind, values.size)
    if values.dtype.kind in "OS":  # Bytes need not be text.
        values = np.frompyfunc(_text, 1, 1)(values)
    cells = np.strings.strip(values.astype(StringDType()))
    lines = np.arange(1, len(cells) + 1)
    return Table(kind, names or _numbered(cells), names is not None, cells, lines, markers, ".")


def _text(value: object) -> str:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def _numbered(cells: Any) -> tuple[str, ...]:
    return tuple(str(index + 1) for index in range(cells.shape[1]))
