"""Notes what passes between the driver and the engine, and which function asked for it."""

import ast
import contextlib
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pandas as pd
from pyspark.sql import functions as F

import undercount

PACKAGE = Path(undercount.__file__).parent
# These only pass a caller's frame on.
CARRIERS = (
    *(f"engines.{each}" for each in ("frames.", "lookups.", "margins.", "queries.", "backends.store")),
    "runs.context.",
)
FETCHING = {
    "to_driver",
    "margins",
    "collect",
    "toPandas",
    "toArrow",
    "toLocalIterator",
    "broadcast",
    "Query",
    "table_query",
    "with_lookup",
}


class Passage(NamedTuple):
    way: str
    """`collected`, `sent`, `broadcast`, or `ran` for a query whose rows stay in the engine."""
    function: str
    rows: int
    bytes: int
    start: float
    end: float


def name_of(path, function):
    return f"{path.relative_to(PACKAGE).parts[0]}.{path.stem}.{function}"


def caller():
    """A nested function goes by the one around it."""
    frame = sys._getframe()
    while frame := frame.f_back:
        path, function = Path(frame.f_code.co_filename), frame.f_code.co_qualname.split(".<")[0]
        name = path.is_relative_to(PACKAGE) and name_of(path, function.rpartition(".")[2])
        if name and not name.startswith(CARRIERS):
            return name
    return ""


def size_of(table):
    """Its rows, and its bytes in pandas."""
    if isinstance(table, pd.DataFrame):
        return len(table), int(table.memory_usage(deep=True, index=False).sum())
    return len(table), sum(sys.getsizeof(value) for row in table for value in row)


@contextlib.contextmanager
def watched(*, connect, count_broadcasts=False):
    """Gives a list that fills with passages. Counting a broadcast's rows costs a query."""
    if connect:
        from pyspark.sql.connect.dataframe import DataFrame
        from pyspark.sql.connect.readwriter import DataFrameWriter
        from pyspark.sql.connect.session import SparkSession
    else:
        from pyspark.sql import DataFrame, DataFrameWriter, SparkSession

        # Since PySpark 4, that class is only an interface.
        with contextlib.suppress(ImportError):
            from pyspark.sql.classic.dataframe import DataFrame

    passages, under_way = [], []

    def noting(owner, method, way, size):
        original = getattr(owner, method)

        def wrapper(*arguments, **options):
            if under_way:
                return original(*arguments, **options)
            under_way.append(start := time.time())
            try:
                result = original(*arguments, **options)
                if found := size(arguments, result):
                    passages.append(Passage(way, caller(), *found, start, time.time()))
                return result
            finally:
                under_way.pop()

        return mock.patch.object(owner, method, wrapper)

    def if_broadcast(arguments, frame):
        return (frame.count(), 0) if arguments[1:] in ((), ("broadcast",)) else None

    patches = [
        noting(DataFrame, "toPandas", "collected", lambda _, table: size_of(table)),
        noting(DataFrame, "collect", "collected", lambda _, rows: size_of(rows)),
        noting(SparkSession, "createDataFrame", "sent", lambda arguments, _: size_of(arguments[1])),
        noting(DataFrame, "count", "ran", lambda *_: (0, 0)),
        noting(DataFrameWriter, "parquet", "ran", lambda *_: (0, 0)),
    ]
    if count_broadcasts:
        patches += [
            noting(DataFrame, "hint", "broadcast", if_broadcast),
            noting(F, "broadcast", "broadcast", if_broadcast),
        ]
    with contextlib.ExitStack() as stack:
        for patch in patches:
            stack.enter_context(patch)
        yield passages


def functions_that_fetch():
    """Those whose source brings rows to the driver: to keep, or to broadcast whatever their number."""

    def fetches(call):
        name = getattr(call.func, "id", None) or getattr(call.func, "attr", None)
        if name == "hint":
            return ast.unparse(call.args[0]) == "'broadcast'"
        if name in ("joined", "join_blocks"):
            hint = ast.unparse(call.args[3]) if len(call.args) > 3 else "broadcast"
            return bool(call.keywords) if name == "join_blocks" else "broadcast" in hint
        return name in FETCHING

    found = set()
    for path in PACKAGE.rglob("*.py"):
        if {"spark", "engines", "runs"}.isdisjoint(path.relative_to(PACKAGE).parts):
            continue
        tops = ast.parse(path.read_text()).body
        members = [each for top in tops if isinstance(top, ast.ClassDef) for each in top.body]
        for function in (each for each in tops + members if isinstance(each, ast.FunctionDef)):
            if any(isinstance(node, ast.Call) and fetches(node) for node in ast.walk(function)):
                found.add(name_of(path, function.name))
    return {name for name in found if not name.startswith(CARRIERS)}
