"""The cells that a sheet stores, at a cost that does not depend on how far apart they lie.

openpyxl's own rows have an object for every position up to the last stored cell, and a format on a whole
column or row stores cells up to the sheet's edge. So this calls the parser beneath those rows.
"""

import re
from collections.abc import Iterator
from typing import IO, Any

_BLOCK_BYTES = 1 << 20
# Rows with nothing but formats. The next row must state its number, or it would move up.
_EMPTY_ROW = re.compile(rb"<row [^>]*+(?:(?<=/)>|>(?:<c [^>]*+(?<=/)>)*+</row>)(?=\s*<row r=)")


def stored_rows(sheet: Any, *, formulas: bool = False) -> Iterator[tuple[int, list[Any]]]:
    """Each row's number, and those of its cells that have a value, or with `formulas` a formula."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    with sheet._get_source() as source:
        parser = WorkSheetParser(
            _WithoutEmptyRows(source),
            sheet._shared_strings,
            data_only=not formulas,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        for number, cells in parser.parse():
            # A formula may have stored an empty text as its result.
            kept = [cell for cell in cells if cell["value"] is not None or cell["data_type"] != "n"]
            if kept:
                yield number, [ReadOnlyCell(sheet, **cell) for cell in kept]


class _WithoutEmptyRows:
    """A million of them take the parser ten seconds. One that lies across two blocks is left to it."""

    def __init__(self, source: IO[bytes]) -> None:
        self._source, self._size = source, _BLOCK_BYTES >> 6

    def read(self, _: int) -> bytes:
        # Small at first, for those who want only the top of the sheet.
        self._size = min(2 * self._size, _BLOCK_BYTES)
        return _EMPTY_ROW.sub(b"", self._source.read(self._size))
