"""Reads the cells of xlsx workbooks as the text that a CSV file would hold."""

import io
import re
import warnings
from collections.abc import Sequence
from itertools import islice
from typing import Any

from undercount.errors import InputError
from undercount.files.cells import cell_text
from undercount.files.header import HEADER_SEARCH_ROWS, count_expected

_ZERO_PADDED = re.compile(r"0{2,}")


def sheet_rows(data: bytes, name: str, expected: Sequence[str], limit: int | None = None) -> list[list[str]]:
    """The rows of the sheet with most of the `expected` names; of equals, the first that holds a table."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # Styles and extensions that openpyxl drops do not touch the values.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = max(book.worksheets, key=lambda sheet: _promise(sheet, expected))
            return _rows(sheet, limit)
    except Exception as error:  # A damaged archive fails in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(f"{name} is damaged, or an archive that is not an xlsx workbook.") from error


def _promise(sheet: Any, expected: Sequence[str]) -> tuple[int, bool, bool, bool]:
    top = _rows(sheet, HEADER_SEARCH_ROWS)
    named = max((count_expected(row, expected) for row in top), default=0)
    is_table = sum(sum(map(bool, row)) > 1 for row in top) > 1
    return named, sheet.sheet_state == "visible", is_table, any(map(any, top))


def _rows(sheet: Any, limit: int | None) -> list[list[str]]:
    # Some programs declare a smaller range than they fill, which would drop rows.
    sheet.reset_dimensions()
    return [[_shown(cell) for cell in row] for row in islice(sheet.iter_rows(), limit)]


def _shown(cell: Any) -> str:
    text = cell_text(cell.value)
    # A format such as 00000 is how a sheet keeps a code's leading zeros.
    if text.isdigit() and cell.data_type == "n" and _ZERO_PADDED.fullmatch(cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text
