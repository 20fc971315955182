"""Tables as people save them, from files, DataFrames or arrays."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError, check_name
from femto_gym.files.limits import check_cells, check_file
from femto_gym.files.notes import quoted, some
from femto_gym.files.tables.body import Ragged, find_body, pack
from femto_gym.files.tables.cells import MISSING, parse_number, plain, split_name
from femto_gym.files.tables.records import floating_cars, is_json, is_xml, json_records
from femto_gym.files.tables.sheets import sheet_rows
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
        time_format: How the dates of a recorded movement are written, as for `strptime`.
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


@dataclass(frozen=True)
class Table:
    """Rows of text cells.

    Attributes:
        names: The column names; `"1"`, `"2"` and so on if `named` is false.
        lines: (rows,): each row's line in the file.
        markers: The user's words and numbers for "no value", as `cells.plain` writes them.
        stored: (rows, columns): the cells that the file holds as numbers and not as text.
        counted: What `lines` counts.
    """

    source: str
    names: tuple[str, ...]
    named: bool
    cells: Any  # (rows, columns) of str
    lines: Ints
    markers: frozenset[str] = frozenset()
    decimal: str | None = None
    delimiter: str = ""
    stored: Bools | None = None
    counted: str = "line"

    def where(self, row: int, column: int) -> str:
        """The place of a cell, to start a message."""
        return (
            f"{self.source}, {self.counted} {self.lines[row]}, column {quoted(self.names[column])}"
        )

    def find(self, name: str) -> int:
        """The column of a name, in any case or spacing and with or without its unit, or number."""
        if (column := self.look_up(name)) is None:
            raise InputError(
                f"{self.source} has no column {name!r}; it has: {some(self.names, 30)}"
            )
        return column

    def look_up(self, name: str) -> int | None:
        """As `find`, but None if there is no such column."""
        for key in (str.strip, plain, split_name, lambda text: split_name(text)[0]):
            found = [index for index, own in enumerate(self.names) if key(own) == key(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.source} has {len(found)} columns called {name!r}; give its number"
                )
            if found:
                return found[0]
        counts = re.fullmatch("[0-9]{1,9}", name) and 0 < int(name) <= len(self.names)
        return int(name) - 1 if counts else None

    def select(self, rows: Bools) -> "Table":
        """Only some rows, read with the decimal mark of all."""
        stored = None if self.stored is None else self.stored[rows]
        parts: Any = {"cells": self.cells[rows], "lines": self.lines[rows], "stored": stored}
        return replace(self, decimal=self._mark or None, **parts)

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """A column's different texts in order of appearance, and each row's place among them."""
        if column not in self._distinct:
            places: dict[str, int] = {}
            numbers = [places.setdefault(text, len(places)) for text in self.texts(column)]
            self._distinct[column] = list(places), np.array(numbers, np.int64)
        return self._distinct[column]

    @cached_property
    def _distinct(self) -> dict[int, tuple[list[str], Ints]]:
        return {}

    def blank(self, column: int) -> Bools:
        """Which cells are empty, or hold a marker for nothing."""
        texts, places = self.distinct(column)
        nothing = MISSING | self.markers
        blank: Bools = np.array([plain(text) in nothing for text in texts])[places]
        return blank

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

    def dbm(self, column: int, usual: str = "dbm") -> Floats:
        """A column of powers in dBm. A linear 0 gives -inf, and a negative one inf.

        `usual` is the unit of numbers that state none, or only dB.
        """
        values, unit = self.numbers(column, ("", "dbm", "db", "dbw", "mw", "w"))
        unit = usual if unit == "" or (unit, usual) == ("db", "dbw") else unit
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
                if self.stored is not None and self.stored[row, column]:
                    values[row] = number.if_point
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
            if self.stored is not None:  # Their point says nothing of how the text was typed.
                marked &= ~self.stored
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


def read_table(
    source: Source,
    form: TableFormat | None = None,
    missing: Any = None,
    *,
    ragged: Ragged | None = None,
) -> Table:
    """Read CSV, TSV, xlsx, JSON or SUMO's XML, gzipped or not, or take a DataFrame or an array."""
    form, markers = form or TableFormat(), markers_of(missing)
    if not is_path(source):
        return _from_memory(source, markers)
    path, name = Path(source), str(Path(source))
    check_file(path)
    if is_workbook(path):
        rows, delimiter = sheet_rows(path, form.sheet), ""
    elif is_json(text := read_text(path, form.encoding)) or is_xml(text):
        names, records = (json_records if is_json(text) else floating_cars)(name, text)
        if not names:
            raise InputError(f"{name} has no rows of data")
        cells, lines, stored = pack(name, iter(records), len(names), with_stored=is_json(text))
        decimal, counted = (form.decimal, "record") if is_json(text) else (".", "line")
        return Table(name, tuple(names), True, cells, lines, markers, decimal, "", stored, counted)
    else:
        rows, delimiter = text_rows(name, text, form.delimiter)
    header, cells, lines, stored = find_body(
        name, rows, form.header, markers, delimiter, form.delimiter is None, ragged
    )
    columns = header or _numbered(cells)
    return Table(
        name, columns, bool(header), cells, lines, markers, form.decimal, delimiter, stored
    )


def is_workbook(path: Path) -> bool:
    """Whether a file is a zip archive, as xlsx is."""
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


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
