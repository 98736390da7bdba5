"""Works out how a delimited file was saved from its first bytes."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from undercount.errors import InputError
from undercount.files.encoding import decode, detect_encoding
from undercount.files.header import column_names, count_expected, find_header

_DELIMITERS = (",", ";", "\t", "|")
_SAMPLE_RECORDS = 300
_DECLARED_DELIMITER = re.compile(r'"?sep=([^\r\n])"?[,;\t| ]*[\r\n]', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """How to read a delimited file."""

    encoding: str
    """A Python codec that names its byte order and leaves a byte-order mark in the text."""
    delimiter: str
    columns: list[str]
    """Trimmed names; an unnamed column is an empty string."""
    header_row: int
    """The number of records above the header, empty lines included."""
    preamble: list[list[str]]
    """The trimmed cells of those records; an empty line has none."""


def sniff(
    head: bytes,
    name: str,
    *,
    expected: Sequence[str] = (),
    complete: bool,
    encoding: str | None = None,
    delimiter: str | None = None,
) -> Dialect:
    """The dialect of the file `name`, which starts with `head` (and ends with it, if `complete`).

    `expected` column names help to tell the header from a title. A given `encoding` or `delimiter` is used
    instead of a guess.
    """
    encoding = detect_encoding(head, name, complete=complete, declared=encoding)
    text = decode(head, name, encoding, complete=complete)
    if delimiter is not None and len(delimiter) != 1:
        raise InputError(f"{name}: the delimiter must be one character, not {delimiter!r}.")
    declared = _DECLARED_DELIMITER.match(text)
    delimiter = delimiter or (declared[1] if declared else None)
    readings = {
        option: _first_records(text, name, option, complete)
        for option in ([delimiter] if delimiter else _DELIMITERS)
    }
    delimiter = max(readings, key=lambda option: _plausibility(readings[option], expected))
    records = readings[delimiter]
    skipped = 1 if declared else 0
    if not any(map(any, records[skipped:])):
        raise InputError(f"{name} is empty: it has no row of column names.")
    header_row = skipped + find_header(records[skipped:], expected)
    return Dialect(
        encoding=encoding,
        delimiter=delimiter,
        columns=column_names(records[header_row], name),
        header_row=header_row,
        preamble=records[:header_row],
    )


def _first_records(text: str, name: str, delimiter: str, complete: bool) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    records: list[list[str]] = []
    try:
        for record in islice(reader, _SAMPLE_RECORDS):
            records.append([cell.strip() for cell in record])
    except csv.Error:
        # A runaway quote. Further down, whoever reads the rows reports it.
        if not records:
            raise InputError(f"{name}, line 1: a quote is never closed, or a cell is too long.") from None
        return records
    cut_short = not complete and 1 < len(records) < _SAMPLE_RECORDS
    return records[:-1] if cut_short else records


def _plausibility(records: list[list[str]], expected: Sequence[str]) -> tuple[int, float, int]:
    """The right delimiter shows the expected names and cuts most records into equally many cells."""
    records = [record for record in records if any(record)]
    widths = Counter(len(record) for record in records if len(record) > 1)
    if not widths:
        return 0, 0.0, 0
    width = max(widths, key=lambda size: (widths[size], size))
    named = max(count_expected(record, expected) for record in records) if expected else 0
    return named, widths[width] / len(records), width
