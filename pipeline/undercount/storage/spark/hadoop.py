"""Storage through Hadoop's file system layer, for hdfs://, s3a:// and every other URI that Spark reads."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from undercount.storage.base import RemoteStream, Storage, StoredFile
from undercount.storage.globs import fixed_part

_BLOCK_BYTES = 1 << 20


class HadoopStorage(Storage):
    def __init__(self, spark: SparkSession) -> None:
        self._jvm: Any = spark._jvm
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()
        # Hadoop does not keep those that the run has settings of its own for.
        self._systems: dict[tuple[str, str], Any] = {}

    @contextmanager
    def _opened(self, path: str) -> Iterator[tuple[Any, Any]]:
        with _as_os_error(path):
            location = self._path(path)
            root = (uri := location.toUri()).getScheme(), uri.getAuthority()
            if root not in self._systems:
                self._systems[root] = location.getFileSystem(self._conf)
            yield self._systems[root], location

    def _path(self, path: str) -> Any:
        return self._jvm.org.apache.hadoop.fs.Path(path)

    def exists(self, path: str) -> bool:
        with self._opened(path) as (system, location):
            return system.exists(location)

    def files(self, path: str) -> list[StoredFile]:
        found = []
        with self._opened(path) as (system, location):
            if not system.exists(location):
                return []
            root = system.makeQualified(location).toUri().getPath().rstrip("/")
            listing = system.listFiles(location, True)
            while listing.hasNext():
                status = listing.next()
                # Hadoop respells URIs; callers need paths that begin as theirs do.
                below = status.getPath().toUri().getPath().removeprefix(root)
                name = path.rstrip("/") + below
                found.append(StoredFile(name, status.getLen(), status.getModificationTime() / 1000))
        return sorted(found, key=lambda file: file.path)

    def glob(self, pattern: str) -> list[str]:
        folder, parts = fixed_part(self, pattern)
        literal = re.sub(r"[\\\[\]{}*?]", r"\\\g<0>", folder)
        with self._opened("/".join([literal, *parts])) as (system, location):
            return sorted(status.getPath().toString() for status in system.globStatus(location) or [])

    def read(self, path: str, limit: int | None = None) -> bytes:
        with self._opened(path) as (system, location):
            stream = system.open(location)
            try:
                return bytes(stream.readAllBytes() if limit is None else stream.readNBytes(limit))
            finally:
                stream.close()

    def open(self, path: str) -> IO[bytes]:
        with self._opened(path) as (system, location):
            stream, size = system.open(location), system.getFileStatus(location).getLen()

        def read_at(position: int, count: int) -> bytes:
            with _as_os_error(path):
                stream.seek(position)
                return stream.readNBytes(min(count, _BLOCK_BYTES))

        def close() -> None:
            with _as_os_error(path):
                stream.close()

        return io.BufferedReader(RemoteStream(read_at, close, size), _BLOCK_BYTES // 16)

    def write_from(self, path: str, source: IO[bytes]) -> None:
        with self._opened(path) as (system, location):
            stream = system.create(location, True)
            try:
                while block := source.read(_BLOCK_BYTES):
                    stream.write(block)
            finally:
                stream.close()

    def move(self, source: str, target: str) -> None:
        with self._opened(target) as (system, location):
            system.mkdirs(location.getParent())
            if system.exists(location):
                system.delete(location, False)
            if not system.rename(self._path(source), location):
                raise OSError(None, "the file system refused to move it into place", target)

    def delete(self, path: str) -> None:
        with self._opened(path) as (system, location):
            if system.exists(location):
                system.delete(location, True)

    def digest(self, file: StoredFile) -> str:
        with self._opened(file.path) as (system, location):
            checksum = system.getFileChecksum(location)
        return f"checksum:{checksum.toString()}" if checksum else super().digest(file)


@contextmanager
def _as_os_error(path: str) -> Iterator[None]:
    try:
        yield
    except (Py4JError, PySparkException) as error:
        cause = getattr(error, "java_exception", None)
        reason = cause.toString() if cause else str(error)
        raise OSError(None, reason.splitlines()[0], path) from None
