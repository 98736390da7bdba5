"""Opens files that are compressed or inside an archive, and reports the damaged ones."""

import bz2
import contextlib
import csv
import errno
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import IO, Any

from undercount.errors import InputError

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gz": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_DAMAGE = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    csv.Error,
    ValueError,
    NotImplementedError,
)


def compression_of(start: bytes) -> str | None:
    """The usual ending of a file that is compressed as one with this start is."""
    return next((name for name, (magic, _) in _COMPRESSIONS.items() if re.match(magic, start)), None)


@contextlib.contextmanager
def decompressed(opener: Opener, compression: str) -> Iterator[IO[bytes]]:
    with opener() as raw, _COMPRESSIONS[compression][1](raw) as stream:
        yield stream


@contextlib.contextmanager
def archive_member(opener: Opener, name: str) -> Iterator[IO[bytes]]:
    with opener() as raw, zipfile.ZipFile(raw) as archive, archive.open(name) as stream:
        yield stream


@contextlib.contextmanager
def spooled(opener: Opener) -> Iterator[IO[bytes]]:
    """As a local file. Any copy has no name, so not even a killed run leaves it behind."""
    with opener() as stream:
        if isinstance(getattr(stream, "raw", None), io.FileIO):
            yield stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            yield copy


@contextlib.contextmanager
def damage_reported(name: str, form: str) -> Iterator[None]:
    """A library's own words are not passed on, as they can quote the file."""
    try:
        yield
    except Exception as error:
        theirs = type(error).__module__.startswith("pyarrow")
        if isinstance(error, InputError) or not (theirs or isinstance(error, (OSError, *_DAMAGE))):
            raise
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise
        cause = getattr(error, "filename", None) and getattr(error, "strerror", None)
        cause = cause or f"it is damaged, cut short, or not {form}"
        raise InputError(f"cannot read {name}: {cause}") from None
