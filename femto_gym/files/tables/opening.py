"""Opening a table of any format, from a file, a DataFrame or an array."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from femto_gym.errors import InputError
from femto_gym.files.limits import check_cells, check_file
from femto_gym.files.tables import formats
from femto_gym.files.tables.cells import cells_of, plain, shown_mark
from femto_gym.files.tables.delimited import Rows, read_text, split_rows
from femto_gym.files.tables.layout import find_table
from femto_gym.files.tables.records import read_records
from femto_gym.files.tables.table import Table, TableFormat

Source = Any  # a path, a pandas DataFrame, or a 2D array


def is_path(source: Source) -> bool:
    """Whether a source is a file."""
    return isinstance(source, str | os.PathLike)


def read_table(
    source: Source,
    form: TableFormat | None = None,
    missing: Any = None,
    ragged: Callable[[Sequence[str]], bool] = lambda header: False,
) -> Table:
    """Read a table, a workbook, records or a log, or take a DataFrame or an array.

    Args:
        missing: One marker for "no value", or several.
        ragged: Given a header, whether the rows under it may leave out their last cells.
    """
    form, given = form or TableFormat(), np.ravel(np.array(missing, object))
    markers = frozenset(plain(str(each)) for each in given if each is not None)
    if is_path(source):
        name, found = str(source), open_file(Path(source), form)
    else:
        name, found = "the DataFrame" if hasattr(source, "columns") else "the array", source
    if isinstance(found, Rows):
        return find_table(name, found, form, markers, ragged)
    table = found if isinstance(found, Table) else _from_memory(found, name)
    texts = (cell for cells in table.cells[:100] if cells.dtype == object for cell in cells[:100])
    return replace(table, form=form, markers=markers, shown_mark=shown_mark(texts))


def open_file(path: Path, form: TableFormat) -> Rows | Table:
    """The rows of delimited text or of a workbook, or the table of any other format."""
    check_file(path)
    with path.open("rb") as file:
        formats.refuse_other_formats(path, start := file.read(512))
    if start.startswith(b"PAR1"):
        return _from_memory(formats.read_parquet(path), str(path))
    if start.startswith(b"PK\x03\x04"):
        return formats.read_sheet(path, form.sheet)
    text = read_text(path, form.encoding)
    if (records := read_records(str(path), text)) is None:
        return split_rows(str(path), text, form.delimiter)
    frame, counted = records
    table = _from_memory(frame.astype(object).where(frame.notna(), ""), str(path))
    return replace(table, lines=frame.index.to_numpy() + 1, counted=counted)


def _from_memory(source: Any, name: str) -> Table:
    import pandas as pd

    if not (named := isinstance(source, pd.DataFrame)):
        try:
            source = np.asarray(source)
        except ValueError as error:
            raise InputError(f"{name} must be rectangular: {error}") from None
    elif source.index.name is not None or source.index.dtype.kind not in "iu":
        source = source.reset_index(allow_duplicates=True)
    if len(shape := source.shape) != 2 or 0 in shape:
        raise InputError(f"{name} must have rows and columns, not the shape {shape}")
    check_cells(name, shape[0] * shape[1])
    cells = [cells_of(column) for _, column in pd.DataFrame(source).items()]
    header = list(map(str, source.columns)) if named else None
    return Table(name, header, cells, np.arange(1, shape[0] + 1), "row")
