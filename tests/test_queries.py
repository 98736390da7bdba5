"""The ways of saving jobs and memory give what the plain query gives."""

from random import Random

import pandas as pd
import pytest
from pyspark.sql import functions as F

from undercount.engines import lookups
from undercount.engines.backends import backend_of
from undercount.engines.frames import exact_sum, from_driver, slices, to_driver
from undercount.engines.ordered import InOrder
from undercount.engines.queries import run_together, table_query
from undercount.storage.base import LocalStorage


def test_queries_that_run_together_keep_their_own_columns_types_and_nulls(spark_as_in_a_run):
    numbers = spark_as_in_a_run.range(0, 4, 1, 1)
    frames = [
        # No double holds these keys.
        numbers.selectExpr(f"id + {2**62} AS key", "id % 2 = 0 AS flag", "string(id) AS text"),
        numbers.selectExpr(
            "nullif(id, 1) AS key", "nullif(string(id), '2') AS word", "double(id / 3) AS part"
        ),
        numbers.selectExpr(f"nullif(id + {2**62}, 1) AS key", "int(id) AS small"),
        numbers.where("id < 0").selectExpr("id AS key", "string(id) AS text"),
    ]
    run_together(None, *(queries := list(map(table_query, frames))))
    for query, frame in zip(queries, frames, strict=True):
        pd.testing.assert_frame_equal(query.result(), to_driver(frame), check_exact=True)


@pytest.mark.parametrize("how", ["inner", "left"])
@pytest.mark.parametrize("most", [0, 64], ids=["broadcast", "written out"])
def test_a_lookup_is_a_join(spark_as_in_a_run, monkeypatch, how, most):
    monkeypatch.setattr(lookups, "_MOST_WRITTEN_OUT", most)
    texts = ["", "1", "a\x1fb", 'it\'s "\u00e9" \\ ${x}']
    table = pd.DataFrame({"text": texts, "number": [11, 1, 2, 3], "share": [0.1 + 0.2, 1e-300, None, 1 / 3]})
    table = table.assign(start=[2**62 + 1, -1, 0, 5], flag=[True, False] * 2, label=[None, *texts[1:]])
    rows = pd.DataFrame([(t, n) for t in [*texts, None] for n in (1, 2, 3, 11)], columns=["text", "number"])
    frame = from_driver(spark_as_in_a_run, rows, "text string, number int")
    schema = "text string, number int, share double, start long, flag boolean, label string"

    found = lookups.with_lookup(frame, table, schema, ["text", "number"], how).select(*table.columns)

    lines = {line[:2]: line[2:] for line in table.astype(object).where(table.notna(), None).itertuples(False)}
    wanted = [row for row in rows.itertuples(False, None) if how == "left" or row in lines]
    assert set(map(tuple, found.collect())) == {(*row, *lines.get(row, [None] * 4)) for row in wanted}


def test_a_sum_of_counted_values_is_that_of_the_values(spark_as_in_a_run):
    values = spark_as_in_a_run.range(3000).selectExpr("double(1 / (3 + id % 7)) AS weight")
    counted = values.groupBy("weight").count().agg(exact_sum("weight", "count"))
    assert counted.collect() == values.agg(exact_sum("weight")).collect()


def test_rows_merge_in_the_order_of_rank_id_and_value_however_they_are_sliced(
    spark_as_in_a_run, monkeypatch, tmp_path
):
    random, backend = Random(0), backend_of(spark_as_in_a_run)
    ids, values = ["a", "a b", "ab", "b", "\u00e9"], ["x", "x y", "y\0z", "\u00e9", None, None]
    lines = [
        (random.randrange(40), random.choice([0, 9, 10, 8_100_000]), *map(random.choice, (ids, values)))
        for _ in range(200)
    ]
    rows = from_driver(spark_as_in_a_run, pd.DataFrame(lines), "member long, rank long, id string, v string")
    monkeypatch.setattr(type(backend), "most_grouped_cells", 300)

    def merged(own):
        ordered, is_late = InOrder(rows.where(own)), F.col("rank") > 0
        picks = ordered.first_known("v"), ordered.first("v"), ordered.second("v", is_late), ordered.known("v")
        return ordered.by("member").agg(*(pick.alias(f"p{n}") for n, pick in enumerate(picks)))

    parts = list(map(merged, slices(rows, "member", len(lines))))
    found = backend.store_in_turn(parts, f"{tmp_path}/merged", LocalStorage()).collect()

    def expected(member):
        own = sorted((line for line in lines if line[0] == member), key=lambda x: (*x[:3], x[3] or ""))
        known, late = [line[3] for line in own if line[3]], [line[3] for line in own if line[1] > 0]
        return member, next(iter(known), None), own[0][3], next(iter(late[1:]), None), known

    assert len(parts) == 3
    assert sorted(map(tuple, found)) == list(map(expected, sorted({line[0] for line in lines})))
