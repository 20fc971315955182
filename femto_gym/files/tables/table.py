"""A table of text cells, and the numbers in its columns."""

import contextlib
import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError
from femto_gym.files.notes import quoted, some
from femto_gym.files.tables.cells import MISSING, parse_number, plain, split_name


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

    @cached_property
    def unmarked(self) -> "Table":
        """Without the markers that are numbers. Those are meant for measured values alone."""
        words = frozenset(marker for marker in self.markers if parse_number(marker) is None)
        return self if words == self.markers else replace(self, markers=words)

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
        return replace(
            self,
            decimal=self.decimal
            or (self._mark if self._mark == "," or self._shown_marks else "")
            or None,
            **parts,
        )

    def distinct(self, column: int) -> tuple[list[str], Ints]:
        """A column's different texts in order of appearance, and each row's place among them."""
        if column not in self._distinct:
            texts = self.texts(column)
            places = dict(zip(dict.fromkeys(texts), itertools.count()))
            numbers = np.fromiter(map(places.__getitem__, texts), np.int64, len(texts))
            self._distinct[column] = list(places), numbers
        return self._distinct[column]

    @cached_property
    def _distinct(self) -> dict[int, tuple[list[str], Ints]]:
        return {}

    def blank(self, column: int) -> Bools:
        """Which cells are empty, or hold a marker for nothing."""
        texts, places = self.distinct(column)
        nothing = MISSING | self.unmarked.markers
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

    def numbers(
        self, column: int, allowed: Collection[str], unit_in_name: bool = True
    ) -> tuple[Floats, str]:
        """A column of numbers, with NaN for missing ones, and its unit if it states one."""
        values, words, units = self._parse(column, allowed)
        if words.any():
            row = int(words.argmax())
            raise InputError(
                f"{self.where(row, column)}: {quoted(self.cells[row, column])} is not a number; "
                "correct it, or name it with --missing if it means no value"
            )
        units |= {split_name(self.names[column])[1] * unit_in_name}
        if len(units := units - {""}) > 1:
            raise InputError(f"{self.where(0, column)} mixes the units {some(sorted(units))}")
        if (unit := "".join(units)) not in allowed:
            raise InputError(
                f"{self.source}, column {quoted(self.names[column])}: "
                f"{f'the unit is {unit}' if unit else 'the header gives no unit'}, "
                f"but it must be one of: {', '.join(filter(None, allowed))}"
            )
        return values, unit

    def refuse_thousands(self, column: int, whole: bool = False) -> None:
        """`250.000` may be a quarter of a million, where semicolons or a count suggest so."""
        if self.decimal or not (whole or self.delimiter == ";"):
            return
        pointed = np.flatnonzero(np.strings.find(self.cells[:, column], ".") >= 0).tolist()
        for row in pointed if pointed and not self._shown_marks else ():
            number, stored = parse_number(cell := self.cells[row, column]), self.stored
            if (
                number
                and number.if_point != number.if_comma
                and (stored is None or not stored[row, column])
            ):
                raise InputError(
                    f"{self.where(row, column)}: {quoted(cell)} may be {number.if_point:g} or "
                    f"{number.if_comma:g}; set --decimal . or --decimal ,"
                )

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

    def is_plain(self, column: int) -> bool:
        """Whether all cells are empty or numbers as Python writes them, which is quick to read."""
        if column not in self._plain:
            cells, self._plain[column] = self.cells[:, column], None
            with contextlib.suppress(ValueError):
                empty = cells == ""
                values = (np.where(empty, "nan", cells) if empty.any() else cells).astype(float)
                if self._mark != "," and not (np.strings.find(cells, "_") >= 0).any():
                    self._plain[column] = values
        return self._plain[column] is not None

    @cached_property
    def _plain(self) -> dict[int, Any]:
        return {}

    def _parse(
        self, column: int, allowed: Collection[str] | None
    ) -> tuple[Floats, Bools, set[str]]:
        """Numbers, which cells are words, and the units in cells. None takes any, and any doubt."""
        cells, units = self.cells[:, column], set()
        words = np.zeros(len(cells), bool)
        if self.is_plain(column):
            values = self._plain[column].copy()
        else:
            values = np.full(len(cells), np.nan)
            numbers, mark = list(map(parse_number, cells.tolist())), self._mark
            if not self.decimal and self.stored is None:
                # One column's 2.500.000 settles its 1.250, whatever the rest of the file has.
                shown = {number.mark for number in numbers if number} - {""}
                mark = "" if len(shown) > 1 else min(shown, default=mark)
            for row, (cell, number) in enumerate(zip(cells.tolist(), numbers, strict=True)):
                if number is None or (allowed is not None and number.unit not in ("", *allowed)):
                    words[row] = plain(cell) not in MISSING and plain(cell) not in self.markers
                    continue
                if self.stored is not None and self.stored[row, column]:
                    values[row] = number.if_point
                    continue
                values[row] = number.if_comma if mark == "," else number.if_point
                units.add(number.unit)
                doubtful = not mark and ("," in cell or self._mark) and number[0] != number[1]
                if allowed is not None and doubtful:
                    raise InputError(
                        f"{self.where(row, column)}: {quoted(cell)} may be {number.if_comma:g} or "
                        f"{number.if_point:g}; set --decimal , or --decimal ."
                    )
        for marker in filter(None, map(parse_number, self.markers)):
            values[values == marker.if_point] = np.nan
        return values, words, units

    @cached_property
    def _mark(self) -> str:
        """The decimal mark, or "" if nothing in the file gives it away."""
        if self.decimal:
            return self.decimal
        commas = np.strings.find(self.cells, ",") >= 0
        if not (commas if self.stored is None else commas & ~self.stored).any():
            return "."
        if len(self._shown_marks) == 1:
            return min(self._shown_marks)
        typed_commas = any(map(parse_number, self.cells[commas]))
        return "," if self.delimiter == ";" and typed_commas and not self._shown_marks else ""

    @cached_property
    def _shown_marks(self) -> set[str]:
        """The decimal marks that some number of the file gives away."""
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
        return shown - {""}
