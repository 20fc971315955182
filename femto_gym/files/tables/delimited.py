"""From a text file's bytes to rows of cells."""

import gzip
import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Ints
from femto_gym.errors import InputError
from femto_gym.files.limits import check_bytes, check_cells, naming_damage
from femto_gym.files.notes import log
from femto_gym.files.tables.cells import is_moment

# The best first. Among more code pages, short Western files are taken for those of other scripts.
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252"]
_SAMPLE_LINES = 60
HEAD_ROWS = 1000

# What pandas reads without loss. It counts a tiny number's zeros among its 17 digits.
_FRACTION = r"(-?(?!0{mark}0{{6}})\d+{mark}\d+([eE][-+]?\d+)?)?"
_WHOLE = r"|-?\d+([eE][-+]?\d+)?"


class Rows(NamedTuple):
    """All rows of a text file or a sheet, with its titles and notes.

    Attributes:
        head: (rows, most cells), with "" after the end of a shorter row. Of a long text file, these
            are the first `HEAD_ROWS`.
        lines, lengths: (rows,): each row's line in the file, and how many cells it has there.
        data: A text file's content in UTF-8.
    """

    head: Any
    lines: Ints
    lengths: Ints
    delimiter: str = ""
    data: bytes = b""

    def columns(self, first: int, mark: str) -> list[Any]:
        """The cells from a row on, by column.

        Making a text of each cell of a long file is slow. So a column that holds only plain numbers
        with the decimal `mark` is given as numbers, with NaN for its blanks.
        """
        if len(self.head) == len(self.lines):
            return list(self.head[first:].T)
        # As whole numbers, the labels 007 and 7 would be one.
        ends = bytes.maketrans(b'\n"' + self.delimiter.encode(), b",,,")
        whole = "" if re.search(rb",0\d+,", self.data.translate(ends)) else _WHOLE
        plain, begun = re.compile(_FRACTION.format(mark=f"[{mark}]") + whole), self.head[first:].T
        worded = [at for at, own in enumerate(begun) if not all(map(plain.fullmatch, own))]
        blanks = {at: [""] for at in range(len(begun)) if at not in worded}
        # pandas keeps dates as text by itself, and sooner so.
        types = {at: str for at in worded if not is_moment(begun[at][0])}
        frame = self.split(first, dtype=types, na_values=blanks, decimal=mark)
        texts = frame.select_dtypes(exclude="number").fillna("")
        return [texts[at].to_numpy(object) if at in texts else frame[at].to_numpy() for at in frame]

    def texts(self, column: int, lines: Ints) -> Any:
        """One column's cells in some lines, as they were typed."""
        cells = self.split(0, dtype=object, usecols=[column])[column].to_numpy()
        return cells[self.lines.searchsorted(lines)]

    def split(self, first: int, **options: Any) -> Any:
        """A DataFrame of a text file's rows from one on. The options are `pandas.read_csv`'s."""
        import pandas as pd

        return pd.read_csv(
            io.BytesIO(self.data.split(b"\n", self.lines[first] - 1)[-1]),
            sep=self.delimiter,
            names=range(self.lengths.max()),
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **options,
        )


def read_text(path: Path, encoding: str | None) -> str:
    """A file's text, with `\\n` for every line's end. Gzip is unpacked."""
    from charset_normalizer import from_bytes

    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = _unpacked(path)
    if encoding is None:
        # A table is no prose, so no amount of "mess" speaks against an encoding or ranks it.
        fitting = [own.encoding for own in from_bytes(data, cp_isolation=_ENCODINGS, threshold=10)]
        if (encoding := min(fitting, key=_ENCODINGS.index, default="utf_8")) == "cp1252":
            log.warning(f"{path} is not UTF-8; read it as cp1252. For another, set --encoding")
    try:
        text = data.decode(encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path} is no text in {encoding} ({error}); set --encoding") from None
    if "\0" in text:
        raise InputError(f"{path} holds NULs; for UTF-16, set --encoding utf-16-le or utf-16-be")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _unpacked(path: Path) -> bytes:
    with naming_damage(path, "gzip"), gzip.open(path) as file:
        while file.read(2**20):  # It is measured first, so that too much is never held.
            check_bytes(f"{path}, unpacked so far,", file.tell())
        file.seek(0)
        return file.read()


def split_rows(source: str, text: str, delimiter: str | None) -> Rows:
    """The rows of delimited text. A space as the delimiter stands for any run of blanks."""
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if text.startswith("#") and re.search(r"(?im)^#fields\b", text[:20_000]):  # IIS, Zeek
        text = re.sub(r"(?im)^#(fields:?[ \t]|.*)", "", text)
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    delimiter = delimiter or _find_delimiter(text)
    if len(delimiter) != 1 or delimiter in '"\n' or not delimiter.isascii():
        raise InputError(f"the delimiter must be one character, 'tab' or 'space': {delimiter!r}")
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    data = (text if text.endswith("\n") else text + "\n").encode()
    lines, lengths = _shape_of_rows(source, data, delimiter.encode())
    check_cells(source, len(lengths) * lengths.max())
    rows = Rows(None, lines, lengths, delimiter, data)
    with naming_damage(source, "CSV"):
        return rows._replace(head=rows.split(0, dtype=object, nrows=HEAD_ROWS).to_numpy())


def _find_delimiter(text: str) -> str:
    """The delimiter of the first lines. A table of one column gets a tab."""
    from clevercsv import Detector

    lines = [line[:2000] for line in text[:200_000].split("\n") if line.strip()][:_SAMPLE_LINES]
    middle = "".join(lines[len(lines) // 2 :][:1]).strip()
    # The blanks in a header or in a date do not divide a table of one column.
    # Nor does the one in a date divide rows that have many more of another delimiter.
    has_blanks = 2 * middle.count(" ") >= max(1, *map(middle.count, ",;\t|"))
    choices = ",;\t| " if has_blanks and not is_moment(middle) else ",;\t|"
    dialect = Detector().detect("\n".join(lines), choices, method="consistency")
    return (dialect and dialect.delimiter) or "\t"


def _shape_of_rows(source: str, data: bytes, delimiter: bytes) -> tuple[Ints, Ints]:
    """Each row's first line and its number of cells, neither of which pandas tells."""

    def hidden(cell: re.Match[bytes]) -> bytes:
        """A quoted cell as a NUL for each line that ends within it."""
        breaks = cell[1].count(b"\n")
        if not cell[2] or (breaks and cell[1].count(delimiter) > max(breaks, 3)):
            line = cell.string.count(b"\n", 0, cell.start()) + 1
            raise InputError(f"{source}, line {line}: a quotation mark is not closed")
        return b"x" + b"\0" * breaks

    if b'"' in data:
        data = re.sub(rb'(?<![^\n%s]) *"((?:[^"]++|"")*+)("?)' % re.escape(delimiter), hidden, data)
    kept = b"\n\0" + delimiter
    marks = np.frombuffer(data.translate(None, bytes(set(range(256)) - set(kept))), np.uint8)
    check_cells(source, len(marks))
    ends = np.flatnonzero(marks == ord("\n"))
    breaks = np.bincount(ends.searchsorted(np.flatnonzero(marks == 0)), minlength=len(ends))
    return (breaks + 1).cumsum() - breaks, np.diff(ends, prepend=-1) - breaks
