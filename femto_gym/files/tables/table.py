"""A table of cells, and the numbers and labels in its columns."""

import contextlib
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError, check_name
from femto_gym.files.notes import log, note_roles, quoted, some
from femto_gym.files.tables.cells import (
    MISSING,
    label_of,
    parse_number,
    plain,
    shown_mark,
    split_name,
)

# Phones, modems and spreadsheets write these where they have no label.
_NO_LABEL = MISSING - {"na"} | {"-1", "2147483647", "9223372036854775807", "4294967295"}
_NO_LABEL |= {"inf", "-inf", "#div/0!", "#value!", "#ref!", "nullnull"}


@dataclass(frozen=True, kw_only=True)
class TableFormat:
    """Settles what a file leaves ambiguous. None means: find out from the file.

    Attributes:
        header: Whether the table has a row of column names.
        delimiter: One character, `"tab"` or `"space"`.
        decimal: `"."` or `","`.
        encoding: Such as `"cp1251"`. UTF-8, cp1252 and marked UTF-16 are found without it.
        sheet: The name of a workbook's sheet.
        time_format: How times are written, as for `strptime`. The part for the date is enough.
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


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of data of one source.

    Attributes:
        header: The column names, or None if the source has none.
        cells: For each column an array: of numbers, or of objects that are texts or numbers.
        lines: (rows,): each row's line in the file.
        counted: What `lines` counts, for messages.
        delimiter: That of a text file, or "".
        markers: The user's words and numbers for "no value", as `cells.plain` writes them.
        shown_mark: The decimal mark that the first rows give away, or "".
        reread: Given a column's index and some lines, the texts of a file that was read as numbers.
        data: The columns that hold no signals or cells, such as users' data: by index, the name of
            what each holds, or "" for one that is left out.
    """

    source: str
    header: Sequence[str] | None
    cells: Sequence[Any]
    lines: Ints
    counted: str = "line"
    delimiter: str = ""
    form: TableFormat = TableFormat()
    markers: frozenset[str] = frozenset()
    shown_mark: str = ""
    reread: Callable[[int, Ints], Any] | None = None
    data: Mapping[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def names(self) -> Sequence[str]:
        """The column names. Without a header they are `"1"`, `"2"` and so on."""
        return self.header or [str(index + 1) for index in range(len(self.cells))]

    @cached_property
    def columns(self) -> list["Column"]:
        """All columns, in their order."""
        return [Column(self, at, name, self.cells[at]) for at, name in enumerate(self.names)]

    def find(self, name: str) -> "Column":
        """The column of a name, in any case or spacing and with or without its unit, or number."""
        if (column := self.look_up(name)) is None:
            raise InputError(f"{self.source} has no column {name!r}; it has: {self.listing}")
        return column

    def look_up(self, name: str) -> "Column | None":
        """The column that `find` gives, or None if there is none."""
        for key in (str.strip, plain, split_name, lambda text: split_name(text)[0]):
            found = [column for column in self.columns if key(column.name) == key(name)]
            if len(found) > 1:
                raise self.error(f"{len(found)} columns are called {name!r}; give its number")
            if found:
                return found[0]
        is_number = re.fullmatch("[0-9]{1,9}", name) and 0 < int(name) <= len(self.names)
        return self.columns[int(name) - 1] if is_number else None

    @property
    def listing(self) -> str:
        """The column names, for a message."""
        return some(self.names, 30)

    def select(self, rows: Bools) -> "Table":
        """The table of only some rows."""
        if rows.all():
            return self
        return replace(self, cells=[cells[rows] for cells in self.cells], lines=self.lines[rows])

    def transposed(self) -> "Table":
        """The table with rows for columns. A first column of words or of ids names the new ones."""
        first = self.columns[0]
        holds_ids = self.header and ((first.values % 1 == 0) & (first.values >= 0)).all()
        skipped = 1 if len(self.names) > 1 and (first.is_word.any() or holds_ids) else 0
        cells, header = list(np.array(self.cells[skipped:]).T), first.texts if skipped else None
        if self.header:
            cells = [np.array(self.header[skipped:], object), *cells]
            header = ["name", *(header or map(str, range(1, len(self) + 1)))]
        lines = np.arange(skipped, len(self.names)) + 1
        return replace(self, header=header, cells=cells, lines=lines, counted="column", reread=None)

    def report(self, roles: Mapping[int, str]) -> None:
        """Say which columns were read, given their roles by their indices, and which skipped."""
        roles = {at: name for at, name in self.data.items() if name} | dict(roles)
        read = [f"{self.names[at]} ({roles[at]})" for at in sorted(roles)]
        skipped = [name or "(unnamed)" for at, name in enumerate(self.names) if at not in roles]
        self.note(f"read the columns {some(read, 12)}; skipped: {some(skipped, 12) or 'none'}")
        note_roles(self.source, self.names, roles)

    def note(self, text: str) -> None:
        """Tell the user what was read."""
        log.info(f"{self.source}: {text}")

    def warn(self, text: str) -> None:
        """Tell the user of something to check."""
        log.warning(f"{self.source}: {text}")

    def error(self, text: str) -> InputError:
        """An error that begins with the table's source."""
        return InputError(f"{self.source}: {text}")


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table. Each different text in it is parsed once."""

    table: Table
    index: int
    name: str
    cells: Any

    def place(self, row: int) -> str:
        """The file, the line and the column of a cell, to start a message."""
        table = self.table
        return f"{table.source}, {table.counted} {table.lines[row]}, column {quoted(self.name)}"

    def text(self, row: int) -> str:
        """One cell as a text."""
        return _text(self.cells[row])

    @cached_property
    def written(self) -> Any:
        """The cells as the file has them: `1.10` where `cells` may have the number 1.1."""
        reread = self.table.reread if self.cells.dtype.kind == "f" else None
        return reread(self.index, self.table.lines) if reread else self.cells

    def refuse(self, bad: Bools, why: str) -> None:
        """Raise an error for the first bad cell, if there is one: `'5S' is <why>`."""
        if bad.any():
            row = int(bad.argmax())
            raise InputError(
                f"{self.place(row)}: {quoted(str(self.written[row]).strip())} is {why}"
            )

    def require(self, missing: Bools, what: str) -> None:
        """Refuse the cells that lack a value, and say how their rows are left out."""
        self.refuse(missing, f"no {what}; to leave such rows out, set --where '{self.name}!='")

    @cached_property
    def distinct(self) -> tuple[list[str], Ints]:
        """The different texts in order of appearance, and each row's place among them."""
        import pandas as pd

        places, cells = pd.factorize(self.written, use_na_sentinel=False)
        if cells.dtype.kind in "iu":
            return list(map(str, cells.tolist())), places
        merged, texts = pd.factorize(np.array(list(map(_text, cells)), object))
        return texts.tolist(), merged[places]

    @property
    def n_distinct(self) -> int:
        """How many different texts there are."""
        return len(self.distinct[0])

    @property
    def texts(self) -> list[str]:
        """All cells as they were typed."""
        return list(map(_text, self.written.tolist()))

    @cached_property
    def labels(self) -> tuple[list[str], Ints]:
        """The different labels, and each row's place among them. "" stands for none."""
        texts, places = self.distinct
        nothing = _NO_LABEL | {word for word in self.table.markers if not parse_number(word)}
        spellings, numbers = dict[str, tuple[int, str]](), []
        for label in map(label_of, texts):
            label = "" if plain(label) in nothing else label
            numbers.append(spellings.setdefault(plain(label), (len(spellings), label))[0])
        return [label for _, label in spellings.values()], np.take(numbers, places)

    def label(self, row: int) -> str:
        """One row's label, or "" if it has none."""
        return self.labels[0][int(self.labels[1][row])]

    @cached_property
    def is_labelled(self) -> Bools:
        """(rows,): which cells hold a label."""
        return np.take([bool(label) for label in self.labels[0]], self.labels[1])

    @property
    def values(self) -> Floats:
        """(rows,): the numbers, with NaN for all other cells. `unit` checks them."""
        return self._parsed[0]

    @property
    def is_word(self) -> Bools:
        """(rows,): which cells hold neither a number nor a word for nothing."""
        return self._parsed[1]

    @cached_property
    def readings(self) -> Floats:
        """The values of a measured quantity, with NaN for the user's markers too."""
        markers = [number.if_point for number in map(parse_number, self.table.markers) if number]
        return np.where(np.isin(self.values, markers), np.nan, self.values)

    def unit(self, allowed: Collection[str] | None) -> str:
        """Check that this is a column of numbers, and give the unit that it states, or "".

        With None any unit is allowed, and only that in the cells counts.
        """
        self.refuse(self.is_word, "not a number; correct it, or leave it out (--missing, --where)")
        _, _, doubtful, units = self._parsed
        self._refuse_doubt(doubtful)
        if allowed is not None:
            units = units | {split_name(self.name)[1]}
        if len(units := units - {""}) > 1:
            raise InputError(f"{self.place(0)} mixes the units {some(sorted(units))}")
        unit = min(units, default="")
        if allowed is not None and unit not in allowed:
            row = next((row for row, text in enumerate(self.texts) if unit in plain(text)), 0)
            choices = ", ".join(filter(None, allowed)) or "none"
            raise InputError(f"{self.place(row)}: the unit is {unit}, and not one of: {choices}")
        return unit

    def refuse_thousands(self, whole: bool = False) -> None:
        """`250.000` may be a quarter of a million, beside semicolons or in a `whole` quantity."""
        mark = self.table.form.decimal or self.table.shown_mark
        may_group = not mark and (whole or self.table.delimiter == ";")
        if may_group and self.written.dtype == object and not shown_mark(self.written):
            self._refuse_doubt(np.array(list(map(_is_twofold, self.written))))

    def _refuse_doubt(self, doubtful: Bools) -> None:
        if doubtful.any() and (number := parse_number(self.written[doubtful.argmax()])):
            either = f"either {number.if_point:g} or {number.if_comma:g}"
            self.refuse(doubtful, f"{either}; set --decimal . or --decimal ,")

    @cached_property
    def _parsed(self) -> tuple[Floats, Bools, Bools, set[str]]:
        """The numbers, the cells of words, those that can be read two ways, and the units."""
        import pandas as pd

        table, cells, nowhere = self.table, self.cells, np.zeros(len(self.cells), bool)
        mark = table.form.decimal or table.shown_mark
        if cells.dtype != object:
            return np.asarray(cells, float), nowhere, nowhere, set()
        if mark != "," and "_" not in self.text(0):  # Python would read 1_2 as 12.
            with contextlib.suppress(ValueError):  # The quick way is for blanks and bare numbers.
                return np.where(cells == "", np.nan, cells).astype(float), nowhere, nowhere, set()
        places, distinct = pd.factorize(cells, use_na_sentinel=False)
        numbers = [parse_number(cell) for cell in distinct]
        if not table.form.decimal and any(number and number.mark for number in numbers):
            mark = shown_mark(distinct)  # One column's 2.500.000 settles its 1.250.
        elif not mark and not any("," in str(cell) for cell in distinct):
            mark = "."
        elif not mark and table.delimiter == ";":
            mark = ","
        values = [(n.if_comma if mark == "," else n.if_point) if n else np.nan for n in numbers]
        nothing = MISSING | table.markers
        filled = [plain(str(cell)) not in nothing for cell in distinct]
        doubtful = [not mark and _is_twofold(cell) for cell in distinct]
        units = {number.unit for number in numbers if number}
        is_word = np.isnan(values) & filled
        return np.take(values, places), is_word[places], np.take(doubtful, places), units


def _text(cell: object) -> str:
    return str(cell).strip() if cell == cell else ""


def _is_twofold(cell: object) -> bool:
    number = parse_number(cell)
    return number is not None and number.if_point != number.if_comma


def group_rows(keys: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Group the rows that agree in all keys, each of which has a number from 0 for every row.

    Returns each group's first row, in order, and each row's group.
    """
    import pandas as pd

    groups = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        groups = pd.factorize(groups * (key.max(initial=0) + 1) + key, size_hint=1024)[0]
    return np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1)), groups
