"""Turns a text file's bytes into text, whichever way it was saved."""

import codecs

from undercount.errors import InputError

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an old-style (.xls) or password-protected workbook",
    b"\x1f\x8b": "gzip-compressed",
    b"\xfd7zXZ": "xz-compressed",
    b"\x28\xb5\x2f\xfd": "zstd-compressed",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF document",
}


def detect_encoding(head: bytes, name: str, *, complete: bool, declared: str | None = None) -> str:
    """The Python codec of a file that starts with `head`. A byte-order mark outranks `declared`."""
    for start, kind in _NOT_TEXT.items():
        if head.startswith(start):
            raise InputError(f"{name} is {kind}, not delimited text. Save it as CSV.")
    for mark, codec in _MARKS.items():
        if head.startswith(mark):
            return codec
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    wide = "utf-16-be" if even > odd else "utf-16-le"
    if declared:
        try:
            codec = codecs.lookup(declared).name
        except LookupError:
            raise InputError(f"{name}: {declared!r} is not a known encoding.") from None
        return {"utf-8-sig": "utf-8", "utf-16": wide}.get(codec, codec)
    # Delimiters, digits and line ends leave a zero in every other byte of UTF-16, in any script.
    if abs(even - odd) > len(head[:4096]) / 20:
        return wide
    for codec in ("utf-8", "cp1252"):
        try:
            codecs.getincrementaldecoder(codec)().decode(head, complete)
        except UnicodeDecodeError:
            continue
        return codec
    return "iso8859-1"


def decode(data: bytes, name: str, encoding: str, *, complete: bool = True) -> str:
    """The text without its byte-order mark. An incomplete head may stop inside a character."""
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, complete)
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, "replace")
        line = before.count("\n") + 1
        raise InputError(f"{name}, line {line}: not valid {encoding} text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{name} holds binary data, not delimited text. Save it as CSV.")
    # DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")
