"""From rows of cells to the table among them."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from femto_gym.arrays import Bools, Ints
from femto_gym.errors import InputError
from femto_gym.files.limits import check_cells
from femto_gym.files.notes import log, some
from femto_gym.files.tables.cells import StoredNumber, plain
from femto_gym.files.tables.layout import Layout
from femto_gym.files.tables.text import Row

_SAMPLE_ROWS = 100
_CELLS_AT_ONCE = 200_000

# Given a header, whether the rows under it may leave out their last cells.
Ragged = Callable[[Sequence[str]], bool]


class Body(NamedTuple):
    """The fields of a `Table` that come from its rows. `names` is empty without a header."""

    names: tuple[str, ...]
    cells: Any
    lines: Ints
    stored: Bools | None


def find_body(
    source: str,
    rows: Iterator[Row],
    has_header: bool | None,
    markers: frozenset[str],
    delimiter: str,
    guessed: bool,
    ragged: Ragged | None,
) -> Body:
    """Leave out titles, notes and empty rows. `delimiter` is "" for a sheet, or was `guessed`."""
    hollow: list[int] = []
    rows = _filled(rows, hollow)
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    if not delimiter:  # A sheet's rows end at their last filled cell.
        width = max((len(cells) for _, cells in sample), default=0)
        sample = list(_padded(sample, width))
        rows = _padded(rows, width)
    layout = Layout(source, sample, has_header, set(markers))
    header = layout.header
    while header and len(header) > layout.width and not header[-1].strip():
        header = header[:-1]
    width = len(header) if header else layout.width
    above = [line for line, _ in sample[: layout.first]][: -1 if header else None]
    if header is None and width == 2 and delimiter == "," and guessed:
        _check_two_columns(source, sample[layout.first :], titled=bool(above))

    may_be_short = bool(header and delimiter != " " and ragged and ragged(header))
    rest = itertools.chain(sample[layout.first :], rows)
    data = _data(source, rest, layout, width, above, may_be_short)
    cells, lines, stored = pack(source, data, width, with_stored=not delimiter)
    if above:
        log.info(f"{source}: skipped as title, header or note: line {some(above)}")
    if hollow := [line for line in hollow if line > sample[0][0] and delimiter]:
        log.info(f"{source}: left out {len(hollow)} row(s) of empty cells: line {some(hollow)}")

    used = (cells != "").any(axis=0)
    if header:
        used |= [bool(name.strip()) for name in header]
    else:  # An empty column between others may be a station that nobody hears.
        used[used.argmax() : len(used) - used[::-1].argmax()] = True
    if not used.all():
        cells, stored = cells[:, used], None if stored is None else stored[:, used]
    names = tuple(name.strip() for name in itertools.compress(header or (), used))
    return Body(names, cells, lines, stored)


def pack(
    source: str, rows: Iterator[Row], width: int, with_stored: bool
) -> tuple[Any, Ints, Bools | None]:
    """The cells, their lines, and if asked which of them are `StoredNumber`s."""
    blocks, lines, stored = [], list[int](), list[Bools]()
    while block := list(itertools.islice(rows, _CELLS_AT_ONCE // width + 1)):
        lines += (line for line, _ in block)
        check_cells(source, len(lines) * width)
        texts = [cells for _, cells in block]
        blocks.append(np.strings.strip(np.array(texts, StringDType())))
        if with_stored:
            stored.append(np.array([[type(cell) is StoredNumber for cell in row] for row in texts]))
    if not blocks:
        raise InputError(f"{source} has no rows of data")
    return np.concatenate(blocks), np.array(lines), np.concatenate(stored) if stored else None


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


def _data(
    source: str,
    rows: Iterator[Row],
    layout: Layout,
    width: int,
    skipped: list[int],
    may_be_short: bool,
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
                if (len(row) < width and not may_be_short) or any(map(str.strip, row[width:])):
                    raise InputError(
                        f"{source}, line {held_line}: it has {len(row)} cells, but the table has "
                        f"{width} columns; if the file is split wrongly, set --delimiter"
                    )
                yield held_line, row[:width] + [""] * (width - len(row))
            held.clear()
    skipped += (line for line, _ in held)
