"""Reads the cells of xlsx workbooks as they are shown."""

import contextlib
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from undercount.errors import InputError
from undercount.files.cells import Shown, cell_text
from undercount.files.header import HEADER_SEARCH_ROWS, count_expected, find_header
from undercount.files.names import match_name, nearest_hint, squeeze

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]')
_DIGIT_MASK = re.compile(r"[0() /-]*")
_ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MOST_UNPACKED_BYTES = 2 << 30


@dataclass(frozen=True)
class Sheet:
    title: str
    is_visible: bool
    top: list[list[str]]
    """Its first rows, among which is any header."""

    def header(self, expected: Sequence[str]) -> list[str]:
        return self.top[find_header(self.top, expected)]

    def promise(self, expected: Sequence[str]) -> tuple[int, bool, bool]:
        named = max(count_expected(row, expected) for row in self.top)
        return named, self.is_visible, sum(sum(map(bool, row)) > 1 for row in self.top) > 1


class Workbook:
    def __init__(self, data: bytes, name: str) -> None:
        self._data, self.name = data, name

    @cached_property
    def sheets(self) -> list[Sheet]:
        """Those that hold anything."""
        with self._reading():
            if sum(entry.file_size for entry in self._archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise InputError(f"{self.name} is too large a workbook; save it as CSV.")
            sheets = []
            for sheet in self._values.worksheets:
                filled = (row for row in (texts(map(_shown, row)) for row in _cells(sheet)) if any(row))
                if top := list(islice(filled, HEADER_SEARCH_ROWS)):
                    sheets.append(Sheet(sheet.title, sheet.sheet_state == "visible", top))
        if not sheets:
            raise InputError(f"{self.name} is empty: it has no row of column names.")
        return sheets

    def tables(self, expected: Sequence[str], wanted: Sequence[str] = ()) -> list[Sheet]:
        """The `wanted` sheets; else that with most `expected` names, and any visible ones like it."""
        titles = {sheet.title: sheet for sheet in self.sheets}
        for title in wanted:
            if not match_name(title, titles):
                raise InputError(f"{self.name} has no filled sheet {title!r}; {nearest_hint(title, titles)}")
        if wanted:
            return [
                titles[title] for title in dict.fromkeys(str(match_name(each, titles)) for each in wanted)
            ]
        best = max(self.sheets, key=lambda sheet: sheet.promise(expected))

        def names(sheet: Sheet) -> set[str]:
            return set(map(squeeze, filter(None, sheet.header(expected))))

        return [best, *(s for s in self.sheets if s is not best and s.is_visible and names(s) == names(best))]

    def rows(self, sheet: Sheet) -> list[list[object]]:
        """Typed values, of which `cell_text` gives what is shown."""
        with self._reading():
            rows = list(_cells(self._values[sheet.title]))
            if self._has_formulas:
                self._refuse_uncomputed(rows, sheet)
            return [[_shown(cell) for cell in row] for row in rows]

    def _refuse_uncomputed(self, rows: list[Any], sheet: Sheet) -> None:
        for values, formulas in zip(rows, _cells(self._load(data_only=False)[sheet.title]), strict=False):
            for value, formula in zip(values, formulas, strict=False):
                if formula.data_type == "f" and value.value is None and value.data_type == "n":
                    raise InputError(
                        f"{self.name}, sheet {sheet.title!r}, cell {formula.coordinate}: a formula has no "
                        "stored result. Open the workbook in a spreadsheet program and save it."
                    )

    @cached_property
    def _archive(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(io.BytesIO(self._data))

    @cached_property
    def _has_formulas(self) -> bool:
        sheets = [name for name in self._archive.namelist() if "worksheets/" in name]
        return any(_FORMULA.search(self._archive.read(name)) for name in sheets)

    @cached_property
    def _values(self) -> Any:
        return self._load(data_only=True)

    def _load(self, *, data_only: bool) -> Any:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                # They are of styles and extensions that openpyxl drops, or quote a cell.
                warnings.simplefilter("ignore", UserWarning)
                yield
        except InputError:
            raise
        except Exception:  # A damaged archive fails in zipfile, zlib, the XML parser or openpyxl.
            raise InputError(f"{self.name} is damaged, or an archive that is not an xlsx workbook.") from None


def texts(row: Any) -> list[str]:
    return [cell_text(cell) for cell in row]


def _cells(sheet: Any) -> Iterator[Any]:
    # Some programs declare a smaller range than they fill, which would drop rows.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _shown(cell: Any) -> object:
    if cell.data_type == "e":
        return None
    if isinstance(cell.value, str):
        return _ESCAPED.sub(_unescaped, cell.value)
    if cell.data_type == "n" and (digits := cell_text(cell.value)).isdigit():
        # A format such as 00000 or 000-00-0000 is how a sheet keeps a code's leading zeros.
        mask = _LITERAL.sub(lambda part: part[1] or part[2] or "", (cell.number_format or "").split(";")[0])
        bare = _LITERAL.sub("", (cell.number_format or "").split(";")[0])
        if _DIGIT_MASK.fullmatch(bare) and mask.count("0") == bare.count("0") > 1:
            return Shown(_masked(digits, mask), cell.value)
    return cell.value


def _unescaped(code: re.Match[str]) -> str:
    number = int(code[1], 16)
    return code[0] if 0xD800 <= number <= 0xDFFF else chr(number)


def _masked(digits: str, mask: str) -> str:
    places = mask.count("0")
    padded = digits.zfill(places)
    spare = len(padded) - places + 1
    return (
        mask.replace("{", "{{").replace("}", "}}").replace("0", "{}").format(padded[:spare], *padded[spare:])
    )
