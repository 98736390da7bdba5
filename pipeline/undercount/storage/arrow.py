"""Storage through Arrow's file systems, for a driver without Hadoop: S3, GCS, Azure, and any of fsspec."""

import contextlib
import io
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from typing import IO

import pyarrow as pa
from pyarrow import fs

from undercount.storage.base import RemoteStream, Storage, StoredFile
from undercount.storage.globs import fixed_part
from undercount.storage.store_settings import S3_SCHEMES, check_access, check_writing, s3_variables

_BLOCK_BYTES = 1 << 20
_ATTEMPTS = 8
_MOVES_AT_ONCE = 8


class ArrowStorage(Storage):
    """A folder exists while it holds a file, as the markers of empty ones outlast a move."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        self._settings = settings
        self._systems: dict[str, tuple[fs.FileSystem, str]] = {}

    @contextlib.contextmanager
    def _opened(self, path: str) -> Iterator[tuple[fs.FileSystem, str]]:
        """The file system, and its own name for the path."""
        root = re.match(r"[^:]+:(//[^/]*)?", path)
        assert root
        with _as_os_error(path):
            if root[0] not in self._systems:
                self._systems[root[0]] = self._connect(root[0])
            system, top = self._systems[root[0]]
            yield system, (top.rstrip("/") + path[root.end() :]).rstrip("/")

    def _connect(self, root: str) -> tuple[fs.FileSystem, str]:
        scheme, _, bucket = root.partition("://")
        check_access(self._settings, scheme.rstrip(":"), bucket)
        if scheme in S3_SCHEMES:
            given = (dict(os.environ) | s3_variables(self._settings, bucket)).get
            # Built from a URI, it would ask Amazon for the bucket's region, whatever the endpoint.
            system = fs.S3FileSystem(
                endpoint_override=given("AWS_ENDPOINT_URL"),
                region=given("AWS_REGION") or given("AWS_DEFAULT_REGION"),
                access_key=given("AWS_ACCESS_KEY_ID"),
                secret_key=given("AWS_SECRET_ACCESS_KEY"),
                session_token=given("AWS_SESSION_TOKEN"),
                retry_strategy=fs.AwsStandardS3RetryStrategy(_ATTEMPTS),
                allow_delayed_open=True,
            )
            return system, bucket
        try:
            return fs.FileSystem.from_uri(f"{root}/")
        except pa.ArrowInvalid:
            try:
                return fs.FileSystem.from_uri(f"fsspec+{root}/")
            except (ImportError, ValueError):
                raise OSError(f"neither Arrow nor an installed fsspec package can reach {root}") from None

    def files(self, path: str) -> list[StoredFile]:
        with self._opened(path) as (system, name):
            found = [system.get_file_info(name)]
            if found[0].type == fs.FileType.Directory:
                found = system.get_file_info(fs.FileSelector(name, allow_not_found=True, recursive=True))
        return [
            StoredFile(path.rstrip("/") + each.path.removeprefix(name), each.size, (each.mtime_ns or 0) / 1e9)
            for each in sorted(found, key=lambda each: each.path)
            if each.is_file
        ]

    def glob(self, pattern: str) -> list[str]:
        """As Hadoop's: a star stays within a name, and braces give alternatives."""
        folder, wanted = fixed_part(self, pattern.rstrip("/"))
        if choice := re.search(r"\{([^{}]*)\}", rest := "/".join(wanted)):
            each = (rest.replace(choice[0], one, 1) for one in choice[1].split(","))
            return sorted({match for one in each for match in self.glob(f"{folder}/{one}")})
        below = (
            file.path.removeprefix(folder).split("/")[1 : len(wanted) + 1] for file in self.files(folder)
        )
        fitting = (own for own in below if len(own) == len(wanted) and all(map(fnmatchcase, own, wanted)))
        return sorted({"/".join([folder, *own]) for own in fitting})

    def read(self, path: str, limit: int | None = None) -> bytes:
        with self._opened(path) as (system, name), system.open_input_file(name) as stream:
            return stream.read(limit)

    def open(self, path: str) -> IO[bytes]:
        with self._opened(path) as (system, name):
            stream = system.open_input_file(name)

        def read_at(position: int, count: int) -> bytes:
            with _as_os_error(path):
                return stream.read_at(count, position)

        return io.BufferedReader(RemoteStream(read_at, stream.close, stream.size()), _BLOCK_BYTES)

    def write_from(self, path: str, source: IO[bytes]) -> None:
        check_writing(self._settings, path)
        with self._opened(path) as (system, name):
            _make_parent(system, name)
            with system.open_output_stream(name, compression=None) as stream:
                shutil.copyfileobj(source, stream, _BLOCK_BYTES)

    def move(self, source: str, target: str) -> None:
        def move_file(file: StoredFile) -> None:
            moved = target + file.path.removeprefix(source)
            with self._opened(file.path) as (system, name), self._opened(moved) as (_, new):
                _make_parent(system, new)
                system.move(name, new)

        check_writing(self._settings, target)
        if not (files := self.files(source)):
            raise OSError(None, "it is gone", source)
        with ThreadPoolExecutor(_MOVES_AT_ONCE) as pool:
            list(pool.map(move_file, files))

    def delete(self, path: str) -> None:
        with self._opened(path) as (system, name):
            if (kind := system.get_file_info(name).type) != fs.FileType.NotFound:
                (system.delete_dir if kind == fs.FileType.Directory else system.delete_file)(name)


def _make_parent(system: fs.FileSystem, name: str) -> None:
    if not isinstance(system, fs.S3FileSystem | fs.GcsFileSystem):
        system.create_dir(name.rpartition("/")[0])


@contextlib.contextmanager
def _as_os_error(path: str) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        if getattr(error, "filename", None):
            raise
        raise OSError(None, str(error).partition("\n")[0] or type(error).__name__, path) from None
