"""Delimited text files, read by Spark in parallel."""

import codecs
import operator
import re
import zlib
from dataclasses import dataclass
from functools import reduce

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from undercount.config.sections import Register
from undercount.engines.storage import Storage, StoredFile
from undercount.errors import InputError
from undercount.files.dialect import Dialect, sniff
from undercount.files.paths import spark_pattern
from undercount_udfs.text import trimmed

HEAD_BYTES = 1 << 20
_SPARK_CHARSETS = {"utf-8": "UTF-8", "utf-16-le": "UTF-16LE", "utf-16-be": "UTF-16BE"}


@dataclass(frozen=True)
class DelimitedPart:
    file: StoredFile
    dialect: Dialect
    guessed_from_ascii: bool
    """The head gave no sign of its encoding, so later bytes may prove the guess wrong."""


def inspect_part(
    storage: Storage, file: StoredFile, register: Register, expected: list[str]
) -> DelimitedPart:
    head = storage.read(file.path, HEAD_BYTES)
    complete = file.size <= HEAD_BYTES
    if head.startswith(b"\x1f\x8b"):
        if not file.path.endswith(".gz"):
            raise InputError(f"{file.path} is gzipped, so its name must end in .gz")
        unzipper = zlib.decompressobj(wbits=31)
        try:
            head = unzipper.decompress(head, HEAD_BYTES)
        except zlib.error:
            raise InputError(f"{file.path} is a damaged gzip file") from None
        complete = unzipper.eof
    dialect = sniff(
        head,
        file.path,
        expected=expected,
        complete=complete,
        encoding=register.encoding,
        delimiter=register.delimiter,
    )
    return DelimitedPart(file, dialect, not complete and not register.encoding and head.isascii())


def read_delimited(
    spark: SparkSession, paths: list[str], dialect: Dialect, *, line_breaks: bool
) -> DataFrame:
    """One text column `_0`, `_1`, ... per header cell, and `malformed`. Titles and empty rows are left out.

    A file can only be split among tasks when `line_breaks` is off. Rows that hold a quoted line break
    are then malformed, and the caller reads again with it on.
    """
    names = [f"_{position}" for position in range(len(dialect.columns))]
    codec = codecs.lookup(dialect.encoding).name.removesuffix("-sig")
    line_breaks = line_breaks or codec.startswith("utf-16")
    frame = spark.read.csv(
        [spark_pattern(path) for path in paths],
        schema=", ".join(f"{name} string" for name in [*names, "_whole"]),
        sep=dialect.delimiter.replace("\\", "\\\\"),
        encoding=_SPARK_CHARSETS.get(codec, "ISO-8859-1"),
        escape='"',
        multiLine=line_breaks,
        ignoreLeadingWhiteSpace=True,
        ignoreTrailingWhiteSpace=True,
        mode="PERMISSIVE",
        columnNameOfCorruptRecord="_whole",
    )
    if codec not in _SPARK_CHARSETS:
        stored, meant = _upper_half(codec, paths[0])
        frame = frame.withColumns({name: F.translate(name, stored, meant) for name in names})
    cells = [F.col(name) for name in names]
    furniture = [_is_record(cells, record) for record in [*dialect.preamble, dialect.columns] if any(record)]
    malformed = _wrong_width(F.col("_whole"), dialect) | _broken_quote(cells, dialect, line_breaks)
    empty = F.coalesce(*map(trimmed, cells)).isNull()
    rows = frame.where(~reduce(operator.or_, furniture, empty))
    return rows.select(*names, F.coalesce(malformed, F.lit(False)).alias("malformed"))


def _upper_half(codec: str, path: str) -> tuple[str, str]:
    """Spark reads few charsets, so other code pages are read as Latin-1 and then put right."""
    upper = bytes(range(128, 256))
    meant = upper.decode(codec, errors="replace")
    if meant != "".join(bytes([byte]).decode(codec, errors="replace") for byte in upper):
        raise InputError(f"{path}: Spark cannot read the encoding {codec}; save the file as UTF-8")
    return upper.decode("latin-1"), meant


def _is_record(cells: list[Column], record: list[str]) -> Column:
    edges = '" \t\ufeff\u00a0'
    texts = [text.strip(edges) for text in record] + [""] * len(cells)
    equal = (F.btrim(F.coalesce(c, F.lit("")), F.lit(edges)) == t for c, t in zip(cells, texts, strict=False))
    # A cheap test first, which nearly every row fails.
    telling = max(range(len(cells)), key=lambda position: len(texts[position]))
    return reduce(operator.and_, equal, F.coalesce(cells[telling], F.lit("")).contains(texts[telling]))


def _wrong_width(whole: Column, dialect: Dialect) -> Column:
    """Spark fills `whole` when a row has another number of cells. Empty cells at the end do no harm."""
    gap = re.escape(dialect.delimiter)
    unquoted = F.regexp_replace(whole, '"[^"]*"', "q")
    needed = max(position for position, name in enumerate(dialect.columns) if name)
    filled = F.regexp_replace(unquoted, rf"[{gap}\s]+$", "")
    too_few = F.regexp_count(unquoted, F.lit(gap)) < needed
    return too_few | (F.regexp_count(filled, F.lit(gap)) >= len(dialect.columns))


def _broken_quote(cells: list[Column], dialect: Dialect, line_breaks: bool) -> Column:
    """Catches what the width of a row cannot show."""
    if not line_breaks:
        return cells[-1].endswith('"')
    gap = re.escape(dialect.delimiter)
    swallowed_row = rf"[\r\n]([^\r\n{gap}]*{gap}){{{max(len(cells) - 1, 1)}}}"
    return F.concat_ws("\n", *(F.regexp_replace(cell, r"^[^\r\n]*", "") for cell in cells)).rlike(
        swallowed_row
    )
