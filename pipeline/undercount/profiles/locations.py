"""Finding a register's files. Needs no Spark, so a missing file is reported at once."""

import re

from undercount.config.sections import Register
from undercount.engines.storage import Storage, StoredFile
from undercount.errors import InputError

_FORMATS = {"parquet": "parquet", "pq": "parquet", "orc": "orc", "xlsx": "xlsx", "xlsm": "xlsx"}
_FORMATS |= dict.fromkeys(("jsonl", "ndjson", "json"), "jsonl")
_SIGNATURES = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}


def register_files(storage: Storage, register: Register) -> list[StoredFile]:
    """The data files behind a register's `path`: one file, a folder of parts or a glob."""
    path = str(register.path)
    try:
        roots = [path] if storage.exists(path) else storage.glob(path)
        files = [
            file
            for root in roots
            for file in storage.files(root)
            if not re.search(r"/[._]", file.path.removeprefix(root))
        ]
    except OSError as error:
        raise InputError(f"register {register.name!r}: cannot read {path}: {error.strerror}") from None
    if not roots:
        raise InputError(f"register {register.name!r}: {path} does not exist")
    files = [file for file in files if file.size]
    if not files:
        raise InputError(f"register {register.name!r}: {path} is empty")
    if hidden := [file for file in files if file.name.startswith(("_", "."))]:
        raise InputError(f"{hidden[0].path}: Spark skips a file whose name starts with _ or .; rename it")
    return files


def file_format(storage: Storage, register: Register, files: list[StoredFile]) -> str:
    if register.format:
        return register.format
    by_ending = {_FORMATS.get(file.name.lower().removesuffix(".gz").rsplit(".", 1)[-1]) for file in files}
    if len(by_ending) > 1:
        raise InputError(f"register {register.name!r}: {register.path} holds files of several formats")
    return by_ending.pop() or _SIGNATURES.get(storage.read(files[0].path, 4), "csv")
