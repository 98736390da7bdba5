"""Brings what Spark cannot read where it is into the run's scratch space, with bounded memory."""

import uuid
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession

from undercount.engines.storage import Storage
from undercount.files.paths import spark_pattern, spark_uri
from undercount.files.streams import damage_reported
from undercount.profiles.agreement import own_name
from undercount.profiles.data_files import DataFile
from undercount.profiles.parts import Part
from undercount.registers.cells import driver_cells

CHUNK_CELLS = 2_000_000


class Staging:
    def __init__(self, storage: Storage, folder: str) -> None:
        self._storage, self._folder = storage, folder
        self._copies: dict[str, str] = {}

    def reachable(self, file: DataFile) -> str:
        """The path at which Spark can read the file."""
        if file.suits_spark:
            return file.path
        if file.path not in self._copies:
            copy = f"{self._folder}/{uuid.uuid4().hex}.{file.form}"
            with damage_reported(file.path, file.compression or file.form), file.open() as stream:
                self._storage.write_from(copy, stream)
            self._copies[file.path] = copy
        return self._copies[file.path]

    def copied(self, rows: DataFrame) -> DataFrame:
        folder = f"{self._folder}/{uuid.uuid4().hex}"
        rows.write.parquet(spark_uri(folder))
        return rows.sparkSession.read.parquet(spark_pattern(folder))

    def converted(self, spark: SparkSession, parts: Sequence[Part], names: Mapping[str, str]) -> DataFrame:
        """The cells of parts that only the driver can read. `names` maps our columns to the register's."""
        folder, columns, written = f"{self._folder}/{uuid.uuid4().hex}", dict.fromkeys(names), 0
        for part in parts:
            assert part.chunks
            found = {own: stored for own, name in names.items() if (stored := own_name(name, part.columns))}
            wanted = list(dict.fromkeys(found.values())) or part.columns[:1]
            for chunk in part.chunks(wanted, max(CHUNK_CELLS // len(wanted), 1)):
                values = {own: chunk[stored] for own, stored in found.items()}
                for own, name in names.items():
                    if own not in values:
                        given = part.file.folders.get(own_name(name, part.file.folders) or "")
                        values[own] = [given] * len(chunk[wanted[0]])
                cells = driver_cells(values)
                columns |= dict.fromkeys(cells.columns)
                self._write(f"{folder}/{written}.parquet", {name: list(cells[name]) for name in cells})
                written += 1
        if not written:
            self._write(f"{folder}/0.parquet", {own: [] for own in names})
        return spark.read.schema(", ".join(f"{name} string" for name in columns)).parquet(
            spark_pattern(folder)
        )

    def _write(self, path: str, cells: Mapping[str, list[str | None]]) -> None:
        buffer = pa.BufferOutputStream()
        pq.write_table(
            pa.table({name: pa.array(texts, pa.string()) for name, texts in cells.items()}), buffer
        )
        self._storage.write(path, buffer.getvalue().to_pybytes())
