"""Lets independent queries with bounded results share one Spark job, whose tasks then fill the cores."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver
from undercount.engines.shallow import in_pairs

Result = TypeVar("Result")
Later = TypeVar("Later")


class Query(Generic[Result]):
    """Frames for the driver, and what to `read` from their tables. The caller keeps them small."""

    def __init__(self, frames: Sequence[DataFrame], read: Callable[..., Result]) -> None:
        self.frames, self._read = frames, read
        self.tables: list[pd.DataFrame] | None = None

    def result(self) -> Result:
        if self.tables is None:
            run_together(self)
        return self._read(*self.tables or [])

    def then(self, read: Callable[[Result], Later]) -> "Query[Later]":
        return Query(self.frames, lambda *tables: read(self._read(*tables)))


def table_query(frame: DataFrame) -> Query[pd.DataFrame]:
    return Query([frame], lambda table: table)


def run_together(*queries: Query | None) -> None:
    """Afterwards their results cost no job."""
    wanted = [query for query in queries if query is not None]
    tables = iter(_to_driver_together([frame for query in wanted for frame in query.frames]))
    for query in wanted:
        query.tables = [next(tables) for _ in query.frames]


def _to_driver_together(frames: list[DataFrame]) -> list[pd.DataFrame]:
    """One union, in which the frames share their columns as far as types allow."""
    if len(frames) < 2:
        return list(map(to_driver, frames))
    kinds: dict[str, str] = {}
    slots = [_slots(frame, number, kinds) for number, frame in enumerate(frames)]

    def padded(number: int) -> DataFrame:
        values = [F.col(s) if s in slots[number] else _filler(kind).alias(s) for s, kind in kinds.items()]
        return frames[number].toDF(*slots[number]).select(F.lit(number).alias("frame"), *values)

    table = to_driver(in_pairs(lambda rows, more: rows.union(more), map(padded, range(len(frames)))))
    return [
        table.loc[table["frame"] == number, own].set_axis(frame.columns, axis=1).reset_index(drop=True)
        for number, (frame, own) in enumerate(zip(frames, slots, strict=True))
    ]


def _slots(frame: DataFrame, number: int, kinds: dict[str, str]) -> list[str]:
    """The union's column for each of the frame's. New ones are added to `kinds`."""
    used: Counter[str] = Counter()
    slots = []
    for field in frame.schema:
        kind = field.dataType.simpleString()
        # One frame's null would turn another's whole numbers into floats.
        family = f"{kind}_of_{number}" if field.nullable and kind != "string" else kind
        used[family] += 1
        slots.append(slot := f"{family}_{used[family]}")
        kinds[slot] = kind
    return slots


def _filler(kind: str) -> Column:
    return F.lit(None if kind == "string" else 0).cast(kind)
