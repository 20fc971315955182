"""Finding the table among the rows: its titles, its header, and the notes below it."""

import re
from collections.abc import Callable
from dataclasses import replace
from statistics import mode
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Ints
from femto_gym.errors import InputError
from femto_gym.files.notes import some
from femto_gym.files.tables import cells
from femto_gym.files.tables.cells import is_text, is_unit, parse_number, plain, split_name
from femto_gym.files.tables.delimited import HEAD_ROWS, Rows
from femto_gym.files.tables.table import Table, TableFormat

_CORNER = re.compile(r"(.*\b(user|ue|id|name|point|index|job|station|cell|site|time))?")
_SUMMARY = re.compile(r"(totals?|sum|mean|average|avg|median):?")
_FORMULA_ERROR = re.compile(r"#(div/0!|value!|ref!|name\?|num!|null!|n/a|wert!|nv|###*)")
_SAMPLE_ROWS = 100

Row = list[str]


class _Shape:
    """Which columns hold numbers or times, by the first rows. Words there give other rows away."""

    def __init__(self, rows: list[Row], markers: frozenset[str]) -> None:
        self._markers = markers
        kinds = [list(map(self.kind, row)) for row in rows]
        data = [row for row in kinds if "number" in row or "time" in row]
        self.valued = {}
        for at, column in enumerate(zip(*data, strict=True)):
            usual = max(("number", "time"), key=column.count)
            if column.count(usual) >= max(column.count("word"), 1):
                self.valued[at] = usual

    def kind(self, cell: str) -> str:
        """`number`, `time`, `word`, or "" for a cell without content."""
        if not is_text(cell):
            return "number" if parse_number(cell) else ""
        if plain(cell) in self._markers or _FORMULA_ERROR.fullmatch(plain(cell)):
            return ""
        return "time" if cells.is_moment(cell) else "word"

    def fit(self, row: Row) -> tuple[int, int]:
        """How many of those columns have their kind of value in a row, and how many another."""
        found = [own == kind for at, kind in self.valued.items() if (own := self.kind(row[at]))]
        return found.count(True), found.count(False)

    def begins_with_word(self, row: Row) -> bool:
        """Whether a row's first filled cell holds a word, as that of every title and note does."""
        return self.kind(next(filter(None, row), "")) == "word"

    def is_note(self, row: Row, is_whole: bool) -> bool:
        """Whether a row is a title, a note or a total. A whole row has as many cells as most."""
        if not self.begins_with_word(row):
            return False
        (first, *others), (fitting, foreign) = filter(None, row), self.fit(row)
        if _SUMMARY.fullmatch(plain(first)) or not others:
            return True
        return (foreign > 0 and not fitting) or (not is_whole and (foreign > 0 or first[0] == "#"))


def find_table(
    source: str, rows: Rows, form: TableFormat, markers: frozenset[str], ragged: Callable[..., bool]
) -> Table:
    """The table without titles, notes and empty rows.

    Args:
        ragged: Given a header, whether the rows under it may leave out their last cells.
    """
    filled = np.flatnonzero((rows.head[:HEAD_ROWS] != "").any(axis=1))[:_SAMPLE_ROWS]
    sample = [[str(cell).strip() for cell in row] for row in rows.head[filled]]
    shape, lengths = _Shape(sample, markers), rows.lengths[filled]
    if not shape.valued:
        raise InputError(f"{source} has no row with a number or a time in it")
    width = int(mode(lengths[[shape.fit(row)[0] > 0 for row in sample]][::-1]))
    top, start, header = _find_header(source, sample, lengths == width, shape, form.header)
    fills_last = any(row[width - 1] for row in sample[start:])  # and does not end in a delimiter
    if header and lengths[top] == width - 1 and fills_last and _labels_rows(sample[start:]):
        header = ["", *header[:-1]]  # R leaves out the name of its row labels.
    unsplit = header is None and width == 2 and rows.delimiter == "," and not form.delimiter
    if unsplit and all(row[0][:1] == "-" and row[1].isdecimal() for row in sample[start:]):
        raise InputError(f"{source}: is this one column, or two? Set --delimiter ';' or ','")

    first, mark = filled[start], cells.shown_mark(rows.head[filled[start:]].flat[:5000])
    body, lengths = rows.columns(first, form.decimal or mark or "."), rows.lengths[first:]
    table = Table(source, header, body, rows.lines[first:], "line", rows.delimiter, form, markers)
    empty = np.all(list(map(_is_empty, body)), axis=0)
    notes = _notes(table, ~empty, lengths == width, shape, sample[top] if header else [])
    titles = rows.lines[filled[: top if header else start]]
    if skipped := [*titles, *table.lines[notes]]:
        table.note(f"skipped as title, header or note: line {some(skipped)}")
    if hollow := table.lines[empty & (lengths > 1)].tolist():
        table.note(f"left out {len(hollow)} row(s) of empty cells: line {some(hollow)}")
    if not len(table := table.select(~empty & ~notes)):
        raise InputError(f"{source} has no rows of data")

    is_ragged = bool(header and rows.delimiter != " " and ragged(header))
    kept = _used_columns(table, lengths[~empty & ~notes], width, is_ragged)
    table = replace(table, header=header and [header[at] for at in kept], shown_mark=mark)
    if len(rows.head) < len(rows.lines):
        table = replace(table, reread=lambda at, lines: rows.texts(kept[at], lines))
    return replace(table, cells=[table.cells[at] for at in kept])


def _is_empty(column: Any) -> Bools:
    return np.asarray(column == "" if column.dtype == object else np.isnan(column))


def _notes(table: Table, filled: Bools, whole: Bools, shape: _Shape, header: Row) -> Bools:
    """Which rows are notes below the table, comments within it, or its header again."""
    notes, first = np.zeros(len(table), bool), table.cells[0]
    for at in map(int, np.flatnonzero(filled)[::-1]):
        notes[at] = shape.is_note([column.text(at) for column in table.columns], whole[at])
        if not notes[at]:
            break
    if first.dtype == object:
        odd = (first.astype("U1") == "#") | (first == (header[0] if header else None))
        for at in np.flatnonzero(filled & odd).tolist():
            row = [column.text(at) for column in table.columns]
            notes[at] |= row == header or (row[0][:1] == "#" and shape.is_note(row, whole[at]))
    return notes


def _find_header(
    source: str, rows: list[Row], whole: Bools, shape: _Shape, given: bool | None
) -> tuple[int, int, Row | None]:
    """The positions of the header and of the first row of data, and the column names if any."""
    ranks, needed = {}, max(min(2, len(shape.valued)), len(shape.valued) - 1)
    for at, row in enumerate(rows[:-1]):
        fitting, foreign = shape.fit(row)
        if not (shape.begins_with_word(row) or foreign > fitting):
            break
        names = [cell for cell in row[: max(shape.valued) + 1] if cell]
        if foreign > fitting and len(names) >= (needed if row[0] else needed - 1):
            ranks[at] = (not _is_units(row), len(names), len(set(names)), at)
    top = max(ranks, key=ranks.__getitem__, default=None)
    if given is False and top is not None:
        return 0, top + 1, None
    if top is None:
        top = next((at for at, row in enumerate(rows) if not shape.is_note(row, whole[at])), 0)
        below = rows[top + 1 :]
        if not below or not (_is_numbered(source, rows[top], below) if given is None else given):
            return 0, top, None
    header = [rows[top][0].lstrip("#%").strip(), *rows[top][1:]]
    if rows[top][0] in ("#", "%") and not whole[top]:
        header = [*header[1:], ""]
    if top + 2 < len(rows) and _is_units(units := rows[top + 1]):
        return top, top + 2, [_with_unit(source, *pair) for pair in zip(header, units, strict=True)]
    return top, top + 1, header


def _is_units(row: Row) -> bool:
    return all(cell in ("", "-") or is_unit(cell) for cell in row)


def _with_unit(source: str, name: str, unit: str) -> str:
    """A column's name, with the unit from the row below unless it has that already."""
    joined = f"{name} ({unit.strip('()[] ')})" if is_unit(unit) else name
    if (own := split_name(name)[1]) not in ("", split_name(joined)[1]):
        raise InputError(f"{source}: the column {name!r} has the unit {unit} in the row below")
    return name if own else joined


def _is_numbered(source: str, top: Row, below: list[Row]) -> bool:
    """Whether the first row names the columns by numbers, as pandas and surveys by PCI do."""
    first = 0 if parse_number(top[0]) else 1
    names = [cell for cell in top[first:] if cell]
    if not (names and all(map(str.isdecimal, names))) or len(set(names)) < len(names):
        return False
    if first and _CORNER.fullmatch(" ".join(split_name(top[0])[0])):
        return bool(top[0]) or _labels_rows(below)
    values = np.array([n.if_point for row in below for n in map(parse_number, row[first:]) if n])
    from_0 = names[0] == "0" and _counts(names) and (len(names) > 2 or values.all())
    if from_0 or (values < 0).sum() > (0.5 if _counts(names) else 0.9) * len(values):
        return True
    if len(names) > 2 and (values != values.round()).sum() > 0.9 * len(values):
        raise InputError(f"{source}: is the first row data? Set --header or --no-header")
    return False


def _counts(texts: Row) -> bool:
    """Whether cells count up by one, from 0 or 1."""
    return any(texts == [str(first + step) for step in range(len(texts))] for first in (0, 1))


def _labels_rows(rows: list[Row]) -> bool:
    """Whether the first column has words, or counts the rows."""
    return all(is_text(row[0]) for row in rows) or _counts([row[0] for row in rows])


def _used_columns(table: Table, lengths: Ints, width: int, ragged: bool) -> list[int]:
    """The columns that have a name or a value. A row of another length is refused."""
    header, filled = table.header or [""] * len(table.cells), [~_is_empty(c) for c in table.cells]
    width = max([width, *(at + 1 for at, name in enumerate(header) if name)])
    kept = [at for at in range(width) if header[at] or filled[at].any()]
    wrong = np.any([lengths <= (0 if ragged else max(kept, default=0)), *filled[width:]], axis=0)
    if wrong.any():
        raise InputError(
            f"{table.source}, line {table.lines[wrong][0]}: it has {lengths[wrong][0]} cells, "
            f"but the table has {width} columns; if the file is split wrongly, set --delimiter"
        )
    # Without a header, an empty column between others may be a station that nobody hears.
    return kept if table.header else list(range(kept[0], kept[-1] + 1))
