"""Tables as people save them, from files, DataFrames or arrays."""

import itertools
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError, check_name
from femto_gym.files.limits import check_cells, check_file
from femto_gym.files.notes import log, quoted, some
from femto_gym.files.tables.cells import MISSING, parse_number, plain, split_name
from femto_gym.files.tables.layout import Layout
from femto_gym.files.tables.text import Row, read_text, sheet_rows, text_rows

Source = Any  # a path, a pandas DataFrame, or a 2D array

_SAMPLE_ROWS = 100
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, kw_only=True)
class TableFormat:
    """Settles what a file leaves ambiguous. None means: find out from the file.

    Attributes:
        header: Whether the table has a row of column names.
        delimiter: One character, `"tab"` or `"space"`.
        decimal: `"."` or `","`.
        sheet: The name of a workbook's sheet.
    """

    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            check_name("decimal mark", self.decimal, (".", ","))


@dataclass(frozen=True)
class Table:
    """Rows of text cells.

    Attributes:
        names: The column names; `"1"`, `"2"` and so on if `named` is false.
        lines: (rows,): each row's line in the file.
        markers: The user's words and numbers for "no value", as `cells.plain` writes them.
    """

    source: str
    names: tuple[str, ...]
    named: bool
    cells: Any  # (rows, columns) of str
    lines: Ints
    markers: frozenset[str] = frozenset()
    decimal: str | None = None
    delimiter: str = ""

    def where(self, row: int, column: int) -> str:
        """The place of a cell, to start a message."""
        return f"{self.source}, line {self.lines[row]}, column {quoted(self.names[column])}"

    def find(self, name: str) -> int:
        """The column of a name, in any case or spacing, and with or without its unit."""
        for key in (str.strip, plain, split_name, lambda text: split_name(text)[0]):
            found = [index for index, own in enumerate(self.names) if key(own) == key(name)]
            if len(found) > 1:
                raise InputError(f"{self.source} has {len(found)} columns called {name!r}")
            if found:
                return found[0]
        raise InputError(f"{self.source} has no column {name!r}; it has: {some(self.names, 30)}")

    def texts(self, column: int) -> list[str]:
        """A column as it was typed."""
        texts: list[str] = self.cells[:, column].tolist()
        return texts

    def survey(self, column: int) -> tuple[Floats, Bools]:
        """A column's numbers, with NaN for the rest, and which cells hold words."""
        values, words, _ = self._parse(column, None)
        return values, words

    def numbers(self, column: int, allowed: Collection[str]) -> tuple[Floats, str]:
        """A column of numbers, with NaN for missing ones, and its unit if it states one."""
        values, words, units = self._parse(column, allowed)
        if words.any():
            row = int(words.argmax())
            raise InputError(
                f"{self.where(row, column)}: {quoted(self.cells[row, column])} is not a number; "
                "correct it, or name it with --missing if it means no value"
            )
        units |= {split_name(self.names[column])[1]}
        if len(units := units - {""}) > 1:
            raise InputError(f"{self.where(0, column)} mixes the units {some(sorted(units))}")
        if (unit := "".join(units)) not in allowed:
            raise InputError(
                f"{self.source}, column {quoted(self.names[column])}: "
                f"{f'the unit is {unit}' if unit else 'the header gives no unit'}, "
                f"but it must be one of: {', '.join(filter(None, allowed))}"
            )
        return values, unit

    def scaled(self, column: int, factors: Mapping[str, float]) -> Floats:
        """A column of numbers, converted by its unit. The key "" is for a column without one."""
        values, unit = self.numbers(column, factors)
        return values * factors[unit]

    def dbm(self, column: int) -> Floats:
        """A column of powers in dBm. A linear 0 gives -inf, and a negative one inf."""
        values, unit = self.numbers(column, ("", "dbm", "db", "dbw", "mw", "w"))
        if unit in ("mw", "w"):
            with np.errstate(divide="ignore", invalid="ignore"):
                values = np.where(values < 0, np.inf, 10 * np.log10(values))
        return values + 30 * (unit in ("dbw", "w"))

    def _parse(
        self, column: int, allowed: Collection[str] | None
    ) -> tuple[Floats, Bools, set[str]]:
        """Numbers, which cells are words, and the units in cells. None takes any, and any doubt."""
        cells, units = self.cells[:, column], set()
        words = np.zeros(len(cells), bool)
        try:
            if self._mark == "," or (np.strings.find(cells, "_") >= 0).any():
                raise ValueError
            values = np.where(cells == "", "nan", cells).astype(np.float64)
        except ValueError:
            values = np.full(len(cells), np.nan)
            for row, cell in enumerate(cells.tolist()):
                number = parse_number(cell)
                if number is None or (allowed is not None and number.unit not in ("", *allowed)):
                    words[row] = plain(cell) not in MISSING and plain(cell) not in self.markers
                    continue
                values[row] = number.if_comma if self._mark == "," else number.if_point
                units.add(number.unit)
                if (
                    allowed is not None
                    and not self._mark
                    and "," in cell
                    and number[0] != number[1]
                ):
                    raise InputError(
                        f"{self.where(row, column)}: {quoted(cell)} may be {number.if_comma:g} or "
                        f"{number.if_point:g}; set --decimal , or --decimal ."
                    ) from None
        for marker in filter(None, map(parse_number, self.markers)):
            values[values == marker.if_point] = np.nan
        return values, words, units

    @cached_property
    def _mark(self) -> str:
        """The decimal mark, or "" if nothing in the file gives it away."""
        if self.decimal:
            return self.decimal
        shown = set()
        for mark in ",.":
            marked = np.strings.find(self.cells, mark) >= 0
            numbers = (
                parse_number(self.cells[divmod(at, len(self.names))])
                for at in np.flatnonzero(marked)
            )
            shown.add(next((number.mark for number in numbers if number and number.mark), ""))
            if mark == "," and not marked.any():
                return "."
        shown.discard("")
        if len(shown) == 1:
            return shown.pop()
        typed_commas = any(map(parse_number, self.cells[np.strings.find(self.cells, ",") >= 0]))
        return "," if self.delimiter == ";" and typed_commas and not shown else ""


def is_path(source: Source) -> bool:
    """Whether a source is a file."""
    return isinstance(source, str | os.PathLike)


def markers_of(missing: Any) -> frozenset[str]:
    """One marker for "no value", or several, in the form that `Table` keeps."""
    several = [] if missing is None else missing if np.ndim(missing) else [missing]
    return frozenset(plain(str(marker)) for marker in several)


def read_table(source: Source, form: TableFormat | None = None, missing: Any = None) -> Table:
    """Read CSV, TSV or xlsx, or take a DataFrame or an array."""
    form, markers = form or TableFormat(), markers_of(missing)
    if not is_path(source):
        return _from_memory(source, markers)
    path = Path(source)
    check_file(path)
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\x03\x04"
    if zipped:
        rows, delimiter = sheet_rows(path, form.sheet), ""
    else:
        rows, delimiter = text_rows(str(path), read_text(path, form.encoding), form.delimiter)
    return _from_rows(str(path), rows, form, markers, delimiter)


def _from_memory(source: Any, markers: frozenset[str]) -> Table:
    names, kind = None, "the array"
    if hasattr(source, "columns") and hasattr(source, "to_numpy"):
        kind = "the DataFrame"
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
    cells = np.strings.strip(values.astype(StringDType()))
    lines = np.arange(1, len(cells) + 1)
    return Table(kind, names or _numbered(cells), names is not None, cells, lines, markers, ".")


def _numbered(cells: Any) -> tuple[str, ...]:
    return tuple(str(index + 1) for index in range(cells.shape[1]))


def _from_rows(
    source: str, rows: Iterator[Row], form: TableFormat, markers: frozenset[str], delimiter: str
) -> Table:
    hollow: list[int] = []
    rows = _filled(rows, hollow)
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    if not delimiter:  # A sheet's rows end at their last filled cell.
        width = max((len(cells) for _, cells in sample), default=0)
        sample = list(_padded(sample, width))
        rows = _padded(rows, width)
    layout = Layout(source, sample, form.header, set(markers))
    header = layout.header
    while header and len(header) > layout.width and not header[-1].strip():
        header = header[:-1]
    width = len(header) if header else layout.width
    above = [line for line, _ in sample[: layout.first]][: -1 if header else None]
    if header is None and width == 2 and delimiter == "," and form.delimiter is None:
        _check_two_columns(source, sample[layout.first :], titled=bool(above))

    body = _body(source, itertools.chain(sample[layout.first :], rows), layout, width, above)
    blocks, lines = [], list[int]()
    while block := list(itertools.islice(body, _CELLS_AT_ONCE // width + 1)):
        lines += (line for line, _ in block)
        check_cells(source, len(lines) * width)
        blocks.append(np.strings.strip(np.array([cells for _, cells in block], StringDType())))
    if not blocks:
        raise InputError(f"{source} has no rows of data")
    if above:
        log.info(f"{source}: skipped as title, header or note: line {some(above)}")

    if hollow := [line for line in hollow if line > sample[0][0] and delimiter]:
        log.info(f"{source}: left out {len(hollow)} row(s) of empty cells: line {some(hollow)}")

    cells = np.concatenate(blocks)
    used = (cells != "").any(axis=0)
    if header:
        used |= [bool(name.strip()) for name in header]
    else:  # An empty column between others may be a station that nobody hears.
        used[used.argmax() : len(used) - used[::-1].argmax()] = True
    cells = cells if used.all() else cells[:, used]
    names = tuple(name.strip() for name in itertools.compress(header or (), used))
    decimal = form.decimal
    return Table(
        source,
        names or _numbered(cells),
        bool(header),
        cells,
        np.array(lines),
        markers,
        decimal,
        delimiter,
    )


def _filled(rows: Iterator[Row], hollow: list[int]) -> Iterator[Row]:
    """Skip empty rows. One with delimiters may be a user that hears nothing, so it is noted."""
    for line, cells in rows:
        if any(map(str.strip, cells)):
            yield line, cells
        elif len(cells) > 1:
            hollow.append(line)


def _check_two_columns(source: str, rows: list[Row], titled: bool) -> None:
    """`-60,5` may be one number."""
    negative = all(plain(cells[0]).startswith("-") for _, cells in rows)
    if rows and (titled or negative) and all(cells[-1].isdecimal() for _, cells in rows):
        raise InputError(
            f"{source}, line {rows[0][0]}: this may be one column with decimal commas, or two "
            "columns; set --delimiter ';' or --delimiter ,"
        )


def _padded(rows: Iterator[Row] | Sequence[Row], width: int) -> Iterator[Row]:
    return ((line, cells + [""] * (width - len(cells))) for line, cells in rows)


def _body(
    source: str, rows: Iterator[Row], layout: Layout, width: int, skipped: list[int]
) -> Iterator[Row]:
    """The rows of data. Notes count as such only if no data follows them."""
    held: list[Row] = []
    for line, cells in rows:
        if cells == layout.header or (cells[0].startswith("#") and layout.is_note(cells)):
            skipped.append(line)
        elif layout.is_note(cells):
            held.append((line, cells))
        else:
            for held_line, row in (*held, (line, cells)):
                if len(row) < width or any(map(str.strip, row[width:])):
                    raise InputError(
                        f"{source}, line {held_line}: it has {len(row)} cells, but the table has "
                        f"{width} columns; if the file is split wrongly, set --delimiter"
                    )
                yield held_line, row[:width]
            held.clear()
    skipped += (line for line, _ in held)
