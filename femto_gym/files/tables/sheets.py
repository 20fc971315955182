"""The rows of an xlsx workbook."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from femto_gym.errors import InputError
from femto_gym.files.limits import check_archive, check_cells
from femto_gym.files.notes import some
from femto_gym.files.tables.cells import StoredNumber, parse_number
from femto_gym.files.tables.text import Row

_SAMPLE_ROWS = 60


def sheet_rows(path: Path, sheet: str | None) -> Iterator[Row]:
    """The rows of a sheet, with the stored results of formulas."""
    import openpyxl
    from openpyxl.cell.read_only import EMPTY_CELL

    try:
        check_archive(path)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            page = _pick(path, {page.title: page for page in book.worksheets}, sheet)
            page.reset_dimensions()  # Some programs state them wrongly.
            count, hollow = 0, set[str]()
            for line, cells in enumerate(page.iter_rows(), start=1):
                count += len(cells) + 1
                check_cells(str(path), count)
                hollow.update(
                    cell.coordinate
                    for cell in cells
                    if cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n"
                )
                yield line, [_text(cell.value) for cell in cells]
            if hollow:
                _refuse_formulas(path, file, page.title, hollow)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{path} is not a readable .xlsx file: {error}. If it is a zip archive, unpack it"
        ) from None


def _pick(path: Path, pages: dict[str, Any], sheet: str | None) -> Any:
    if sheet is None:
        filled = [name for name, page in pages.items() if _holds_numbers(page)] or [*pages]
        if len(filled) > 1:
            raise InputError(f"{path} has the sheets {some(filled)}; choose one with --sheet")
        sheet = filled[0]
    if sheet not in pages:
        raise InputError(f"{path} has no sheet {sheet!r}; it has: {some([*pages])}")
    return pages[sheet]


def _holds_numbers(page: Any) -> bool:
    rows = page.iter_rows(max_row=_SAMPLE_ROWS, max_col=200, values_only=True)
    return sum(parse_number(str(value)) is not None for row in rows for value in row) > 1


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    return "" if value is None else str(value)


def _refuse_formulas(path: Path, file: IO[bytes], sheet: str, hollow: set[str]) -> None:
    """A cell without a value is only formatted, or has a formula that nothing has calculated."""
    import openpyxl

    page: Any = openpyxl.load_workbook(file, read_only=True)[sheet]
    page.reset_dimensions()
    for cells in page.iter_rows():
        for cell in cells:
            if cell.data_type == "f" and cell.coordinate in hollow:
                raise InputError(
                    f"{path}, cell {cell.coordinate}: the formula has no stored result; open the "
                    "workbook in a spreadsheet program and save it"
                )
