"""Recognises ids that a spreadsheet took for numbers or dates."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from decimal import Decimal

_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"\d{1,3}([,.' \u00a0\u202f]\d{3})+", re.ASCII)
_ROUNDED = re.compile(r"\d([.,]\d+)?[eE]\+\d{1,3}", re.ASCII)
_DATE = re.compile(r"(\d{1,4}|[^\W\d]{3,4})([-/. ]+(\d{1,4}|[^\W\d]{3,4})){1,2}|[A-Za-z]{3,4}\d{1,4}")
_SPREADSHEET_DIGITS = 15


class IdMatcher:
    """Finds which of the known ids a cell may once have held."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._ids = set(ids)
        self._by_text: dict[str, set[str]] = {}
        for known in self._ids:
            self._by_text.setdefault(known.strip().casefold(), set()).add(known)
        numbers = ((_number(known.strip()), known) for known in self._ids)
        self._numbers = sorted((number, known) for number, known in numbers if number is not None)

    def origins(self, cell: str, *, intact: bool = False) -> set[str]:
        """With `intact`, the file has kept its leading zeros, so `7` does not also stand for `007`."""
        if cell in self._ids and (intact or _number(cell) is None):
            return {cell}
        found = set(self._by_text.get(cell.casefold(), ()))
        for low, high in _ranges(cell):
            start = bisect_left(self._numbers, low, key=lambda entry: entry[0])
            stop = bisect_right(self._numbers, high, key=lambda entry: entry[0])
            found.update(known for _, known in self._numbers[start:stop])
        return found

    def padded(self, cell: str) -> str:
        """Gives an unknown id back its leading zeros, where the known ids are digits of one length."""
        widths = {len(known) if known.isdigit() else 0 for known in self._ids}
        zero_led = any(known.startswith("0") for known in self._ids)
        digits = re.sub(r"^(\d+)[.,]0$", r"\1", cell) if 0 not in widths else cell
        return digits.zfill(widths.pop()) if digits.isdigit() and zero_led and len(widths) == 1 else digits


def is_rounded(cell: str) -> bool:
    return bool(_ROUNDED.fullmatch(cell))


def may_be_damaged(cell: str, original: str) -> bool:
    """Whether `cell` is `original`, or what a spreadsheet can make of it."""
    if cell.casefold() == original.strip().casefold():
        return True
    number = _number(original.strip())
    if number is not None and any(low <= number <= high for low, high in _ranges(cell)):
        return True
    # 3-12 comes back as 03-Dec or 2020-03-12; an id of the same shape was typed, not converted.
    return bool(_DATE.fullmatch(original) and _DATE.fullmatch(cell)) and _shape(cell) != _shape(original)


def _shape(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def _number(text: str) -> Decimal | None:
    return Decimal(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _ranges(cell: str) -> list[tuple[Decimal, Decimal]]:
    """The numbers that a spreadsheet may show as `cell`."""
    ranges = []
    if _GROUPED.fullmatch(cell):
        whole = Decimal(re.sub(r"\D", "", cell))
        ranges.append((whole, whole))
    if (number := _number(cell)) is not None:
        slack = Decimal(0)
        if is_rounded(cell):
            slack = Decimal(10) ** int(number.as_tuple().exponent) / 2
        if number.adjusted() >= _SPREADSHEET_DIGITS:
            slack = max(slack, Decimal(10) ** (number.adjusted() + 1 - _SPREADSHEET_DIGITS))
        ranges.append((number - slack, number + slack))
    return ranges
