"""Binary formats: workbooks and Parquet, and those that are named and refused."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from femto_gym.errors import InputError
from femto_gym.files.limits import check_archive, check_bytes, check_cells, naming_damage
from femto_gym.files.notes import some
from femto_gym.files.tables.cells import cells_of, parse_number
from femto_gym.files.tables.delimited import Rows

_EXCEL = "open it in a spreadsheet program, and save it as .xlsx or CSV"
_DRIVE_TEST = "export a table with the time, each cell's identity and its RSRP as CSV"
_CAPTURE = "export it with: tshark -r FILE -T fields -E header=y -e frame.time_epoch -e frame.len"
_TRACKS = "export a CSV file with the columns user, time, x and y, or SUMO's --fcd-output"
_MAP, _TABLE = "export its points as GeoJSON or CSV", "save one table as CSV, or an array as .npy"

# A pattern of a file's suffix, a blank and its first bytes; the format's name; and what to do.
_NOT_READ = (
    (rb"\S* \xd0\xcf\x11\xe0", "an Excel 97-2003 workbook (.xls), or an encrypted one", _EXCEL),
    (rb"\.xls (?!PK|\xff\xfe).*[\0<]", "an old Excel workbook or a web page (.xls)", _EXCEL),
    (rb"\.(ods|xlsb|numbers) ", "a spreadsheet other than .xlsx", _EXCEL),
    (rb"\.pcap(ng)? |\S* (\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4)", "a packet capture", _CAPTURE),
    (rb"\.har ", "a browser's HAR archive", "export its entries' start times and sizes as CSV"),
    (rb"\S* (SQLite|\x89HDF|ARROW1|\x93NUMPY|%PDF)", "SQLite, HDF5, Feather, NumPy or PDF", _TABLE),
    (rb"\S* \x80[\x02-\x05]", "a pickle, which is never opened", _TABLE),
    (rb"\S* \0\0\x27\x0a|\.kmz |[^\0]{0,300}<kml", "KML or a shapefile", _MAP),
    (rb"\.nmf |\S* (\xef\xbb\xbf)?#(PRODUCT|FF|START),", "a Nemo event log (.nmf)", _DRIVE_TEST),
    (rb"\.(trp|dlf|qmdl2?|isf|hdf) ", "a log of TEMS or of a modem", _DRIVE_TEST),
    (rb"\.(tcl|ns_movements) |.*\$node_\(\d+\) set", "a mobility script of ns-2", _TRACKS),
    (rb"\.(tar|tgz|bz2|xz|7z|zst|zip) ", "an archive", "unpack it first"),
)


def refuse_other_formats(path: Path, start: bytes) -> None:
    """Name a format that is not read, and say what to export instead."""
    described = path.suffix.lower().encode(errors="replace") + b" " + start
    for pattern, name, advice in _NOT_READ:
        if re.match(pattern, described, re.DOTALL):
            raise InputError(f"{path} is {name}. That format is not read; {advice}")


def read_parquet(path: Path) -> Any:
    """A Parquet file as a DataFrame. Its size is checked first."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(f"{path} needs the extra parquet: pip install pyarrow") from None
    with naming_damage(path, "Parquet"):
        file = parquet.ParquetFile(path)
        check_cells(str(path), file.metadata.num_rows * file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        check_bytes(f"{path}, unpacked,", sum(group.total_byte_size for group in groups))
        return file.read().to_pandas()


def read_sheet(path: Path, sheet: str | None) -> Rows:
    """The rows of a workbook's sheet, with the stored results of its formulas.

    pandas would give a blank for an error such as `#REF!`, and for a formula without a result.
    """
    import openpyxl
    import pandas as pd

    with naming_damage(path, "xlsx"), path.open("rb") as file:
        check_archive(path)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        page = book[_pick(path, book, sheet)]
        formulas = openpyxl.load_workbook(file, read_only=True)[page.title]
        for each in (page, formulas):
            each.reset_dimensions()  # Some programs state them wrongly.
        rows, width = [], 1
        for results, written in zip(page.iter_rows(), formulas.iter_rows(), strict=True):
            rows.append([cell.value for cell in results])
            check_cells(str(path), len(rows) * (width := max(width, len(results))))
            for result, cell in zip(results, written, strict=True):
                if cell.data_type == "f" and result.value is None and result.data_type == "n":
                    place = f"{path}, cell {cell.coordinate}"
                    raise InputError(f"{place}: the formula has no stored result; {_EXCEL}")
    frame = pd.DataFrame([row + [None] * (width - len(row)) for row in [*rows, []]], dtype=object)
    cells = np.column_stack([cells_of(frame[at]) for at in frame])
    cells = cells[:, (cells != "").any(axis=0).argmax() :]
    return Rows(cells, np.arange(1, len(cells) + 1), np.full(len(cells), cells.shape[1]))


def _pick(path: Path, book: Any, sheet: str | None) -> str:
    """The sheet that the user names, or the only one with numbers."""

    def holds_numbers(page: Any) -> bool:
        rows = page.iter_rows(max_row=60, max_col=200, values_only=True)
        return sum(parse_number(str(value)) is not None for row in rows for value in row) > 1

    names = [page.title for page in book.worksheets]
    found = [sheet] if sheet else [name for name in names if holds_numbers(book[name])] or names
    if len(found) > 1 or found[0] not in names:
        raise InputError(f"{path} has the sheets {some(names)}; choose one with --sheet")
    return str(found[0])
