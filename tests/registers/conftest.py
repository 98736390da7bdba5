import pytest

from undercount.config import load_config
from undercount.registers.discovery.column_matching import expected_columns, map_columns
from undercount.registers.discovery.locations import take_inventory
from undercount.registers.layout import Layout
from undercount.registers.spark.clean.standardise import standardise
from undercount.registers.spark.read.file_source import FileSource
from undercount.registers.spark.read.inspection import inspect_register
from undercount.registers.spark.read.sources import open_frame, open_table
from undercount.registers.spark.read.staging import Staging
from undercount.runs.inputs import reading
from undercount.storage.base import LocalStorage


class Reader:
    """Prepares one register, and gives its records. What it found on the way is in `inspection`."""

    def __init__(self, spark, folder):
        self.spark, self.folder = spark, folder

    def __call__(self, content=None, name="a.csv", fields=None, frame=None, top=None, **register):
        if content is not None:
            (self.folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        source = {} if {"table", "jdbc"} & register.keys() else {"path": self.folder / name}
        registers = [{"name": "a", "id": "id", **source, **register}, {"name": "b", "id": "id", "path": "b"}]
        fields = fields or {"name": "name", "code": "code"}
        config = load_config({"registers": registers, "fields": fields, **(top or {})})
        layout = Layout(config)
        with reading(layout.registers[0]):
            opened = self._open(layout, frame)
            mapping = map_columns(layout, 0, opened.columns, opened.label)
            self.inspection = inspect_register(opened, layout, 0, mapping, config.limits.field_length)
        columns = [item.column for item in [*layout.fields, *layout.derived, *layout.attributes]]
        return sorted(map(tuple, standardise(self.inspection, layout, 0).select("id", *columns).collect()))

    @property
    def warnings(self):
        return " ".join(self.inspection.warnings)

    def _open(self, layout, frame):
        own, storage = layout.registers[0], LocalStorage()
        staging = Staging(self.spark, storage, str(self.folder / "staged"))
        if frame is not None:
            return open_frame(own, staging, frame)
        if not own.path:
            return open_table(own, staging, lambda path: storage)
        return FileSource(own, take_inventory(storage, own), staging, expected_columns(layout, 0))


@pytest.fixture
def read(spark_as_in_a_run, tmp_path):
    return Reader(spark_as_in_a_run, tmp_path)
