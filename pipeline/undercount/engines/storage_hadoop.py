"""Storage through Hadoop's file system layer, for hdfs://, s3a:// and every other URI that Spark reads."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from undercount.engines.storage import StoredFile


class HadoopStorage:
    def __init__(self, spark: SparkSession) -> None:
        self._jvm: Any = spark._jvm
        self._conf = spark._jsparkSession.sessionState().newHadoopConf()

    @contextmanager
    def _opened(self, path: str) -> Iterator[tuple[Any, Any]]:
        try:
            location = self._path(path)
            yield location.getFileSystem(self._conf), location
        except (Py4JError, PySparkException) as error:
            cause = getattr(error, "java_exception", None)
            reason = cause.toString() if cause else str(error)
            raise OSError(None, reason.splitlines()[0], path) from None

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
            root = system.makeQualified(location).toUri().getPath()
            listing = system.listFiles(location, True)
            while listing.hasNext():
                status = listing.next()
                # Hadoop respells URIs; callers need paths that begin as theirs do.
                below = status.getPath().toUri().getPath().removeprefix(root)
                name = path.rstrip("/") + below
                found.append(StoredFile(name, status.getLen(), status.getModificationTime() / 1000))
        return sorted(found, key=lambda file: file.path)

    def glob(self, pattern: str) -> list[str]:
        with self._opened(pattern) as (system, location):
            return sorted(status.getPath().toString() for status in system.globStatus(location) or [])

    def read(self, path: str, limit: int | None = None) -> bytes:
        with self._opened(path) as (system, location):
            stream = system.open(location)
            try:
                return bytes(stream.readAllBytes() if limit is None else stream.readNBytes(limit))
            finally:
                stream.close()

    def write(self, path: str, data: bytes) -> None:
        with self._opened(path) as (system, location):
            stream = system.create(location, True)
            try:
                stream.write(data)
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
        # Hashing the content would pull every record through the driver.
        with self._opened(file.path) as (system, location):
            checksum = system.getFileChecksum(location)
        if checksum:
            return f"checksum:{checksum.toString()}"
        return f"size:{file.size},modified:{file.modified}"
