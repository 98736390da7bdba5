"""One view of local and remote files.

Local paths go straight to the operating system, so that stages without Spark need no Java. Every other
URI goes through Hadoop's file system layer (`storage_hadoop`).
"""

import glob
import hashlib
import io
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Protocol


@dataclass(frozen=True)
class StoredFile:
    path: str
    size: int
    modified: float

    @property
    def name(self) -> str:
        return self.path.rsplit("/", 1)[-1]


class Storage(Protocol):
    """Failures are raised as OSError."""

    def exists(self, path: str) -> bool: ...

    def files(self, path: str) -> list[StoredFile]:
        """The file at `path`, or all files below it, in order; none if it is absent."""

    def glob(self, pattern: str) -> list[str]: ...

    def read(self, path: str, limit: int | None = None) -> bytes: ...

    def open(self, path: str) -> IO[bytes]:
        """For reading; it can seek."""

    def write(self, path: str, data: bytes) -> None: ...

    def write_from(self, path: str, source: IO[bytes]) -> None: ...

    def move(self, source: str, target: str) -> None:
        """Moves a file over any file at `target`, or a folder to a free name. Not always atomic."""

    def delete(self, path: str) -> None: ...

    def digest(self, file: StoredFile) -> str:
        """A text that changes when the file does."""


class LocalStorage:
    def exists(self, path: str) -> bool:
        return os.path.exists(path)

    def files(self, path: str) -> list[StoredFile]:
        found = [path] if os.path.isfile(path) else sorted(_below(path)) if os.path.isdir(path) else []
        return [StoredFile(name, os.path.getsize(name), os.path.getmtime(name)) for name in found]

    def glob(self, pattern: str) -> list[str]:
        return sorted(glob.glob(pattern, recursive=True))

    def read(self, path: str, limit: int | None = None) -> bytes:
        with open(path, "rb") as stream:
            return stream.read(limit)

    def open(self, path: str) -> IO[bytes]:
        return open(path, "rb")

    def write(self, path: str, data: bytes) -> None:
        self.write_from(path, io.BytesIO(data))

    def write_from(self, path: str, source: IO[bytes]) -> None:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(path, "wb") as stream:
            shutil.copyfileobj(source, stream)
            stream.flush()
            os.fsync(stream.fileno())

    def move(self, source: str, target: str) -> None:
        os.makedirs(os.path.dirname(target), exist_ok=True)
        os.replace(source, target)

    def delete(self, path: str) -> None:
        if os.path.isdir(path):
            shutil.rmtree(path)
        elif os.path.lexists(path):
            os.remove(path)

    def digest(self, file: StoredFile) -> str:
        with open(file.path, "rb") as stream:
            return "sha256:" + hashlib.file_digest(stream, "sha256").hexdigest()


def _below(folder: str, above: tuple[str, ...] = ()) -> Iterator[str]:
    """Unlike `os.walk`, it follows links, and fails on a folder that it may not read."""
    if (real := os.path.realpath(folder)) not in above:
        with os.scandir(folder) as entries:
            for entry in entries:
                yield from _below(entry.path, (*above, real)) if entry.is_dir() else [entry.path]
