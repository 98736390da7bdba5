"""Queries stay well within the depth that the protocol takes, whatever the configuration."""

import operator
import random
from dataclasses import replace
from functools import reduce

import pandas as pd
import pytest
from pyspark.sql import functions as F

from tests.limits.depths import ALLOWED, deepest, deepest_requests, depths_of, too_deep
from tests.limits.rule_pairs import pairs_under
from tests.limits.widest import fields_of, rules_of
from tests.linkage.test_scoring import frame_of, layout_of, model_of
from tests.registers.conftest import Reader
from undercount import InputError
from undercount.config.sections import Limits
from undercount.engines.backends import Sail, backend_of, is_connect
from undercount.engines.connect import column_functions
from undercount.engines.failures import explained
from undercount.engines.frames import from_driver, union
from undercount.engines.shallow import in_pairs, with_sums
from undercount.linkage.blocking.plan import plan_step
from undercount.linkage.spark.blocking import Blocking
from undercount.linkage.spark.combined_file import earlier_side
from undercount.linkage.spark.scorer import Scorer
from undercount.linkage.spark.sides import Side
from undercount.registers.spark.counts import linkage_sample
from undercount.review.spark.free_rows import Search, best_scores, free_rows
from undercount.review.spark.resemblance import compare
from undercount.review.spark.wide_search import Searched, nearest_records, token_sample, tokens

# A balanced tree of 30 has three more tiers than one of 4, and a tier takes two levels.
GROWTH = 6


@pytest.fixture
def client(quick):
    if not is_connect(quick):
        pytest.skip("classic Spark sends no messages")
    with column_functions(connect=True):
        yield quick


@pytest.fixture
def store(client, tmp_path):
    def store(frame):
        frame.write.parquet(path := str(tmp_path / f"kept{len(list(tmp_path.iterdir()))}"))
        return client.read.schema(frame.schema).parquet(path)

    return store


def people(client, fields):
    """Five people, with four records each."""
    return frame_of(client, [(key, *(f"NAME{key % 5}X{n}" for n in range(fields))) for key in range(20)])


def step_of(client, count, rules):
    layout, records = layout_of(fields := fields_of(count)), people(client, count)
    sample = linkage_sample(records, 20, layout).result()
    return (
        layout,
        records,
        plan_step(layout, 1, [sample], sample, rules_of(fields, rules), Limits(), trusted=False),
    )


def assert_alike(large, small):
    assert large.are_within(ALLOWED)
    assert large.piece <= small.piece + GROWTH
    assert large.whole <= small.whole + GROWTH


def test_reading_and_cleaning(client, tmp_path):
    def measured(count):
        fields = {f"code{n}": "code" for n in range(count)}
        others = [f"other{n}" for n in range(2 * count)]
        rows = [["id", "zone", *fields, *others], ["1", "d1", *["7.0"] * count, *["x"] * len(others)]]
        top = {
            "derived": {f"start{n}": f"concat({name}, '{n}')" for n, name in enumerate(fields)},
            "covariates": [{"name": "zone", "recode": {f"T{n}": [f"D{n}"] for n in range(8 * count)}}],
        }
        with deepest_requests(client) as found:
            text = "".join(",".join(row) + "\n" for row in rows)
            read = Reader(client, tmp_path)(text, f"{count}.csv", fields, top=top)
        assert read == [("1", *["7"] * count, *(f"7{n}" for n in range(count)), "T1")]
        return deepest(found.values())

    assert_alike(measured(30), measured(4))


# For each kind: the options that make its cleaning longest, a cell, and what is made of that.
CLEANED = {
    "name": ({"kind": "name", "spelling": "korean"}, "Kïm;n/a;Park", "GIM|BAG"),
    "code": ({"kind": "code", "length": 3}, "äb-12;n/a;x", "AB1|X"),
    "text": ({"kind": "text"}, "Öld road;n/a;d1", "OLD ROAD|T1"),
    "category": ({"kind": "category"}, "é;n/a;d1", "E|T1"),
    "given_name": ({"kind": "given_name"}, "Dr José;n/a;Pepe", "JOSE PEPE"),
    "family_name": ({"kind": "family_name"}, "de la Peña;n/a;Ruiz", "PENA RUIZ"),
}
WHOLE_NAME = {
    "given_name": ({"kind": "given_name"}, "José Peña;n/a;Pepe Ruiz", "JOSE PEPE"),
    "family_name": ({"kind": "family_name"}, "", "PENA RUIZ"),
}


@pytest.mark.parametrize("whole_name", [False, True], ids=["two parts", "one whole name"])
def test_lists_with_every_option_of_their_kind(client, tmp_path, whole_name):
    cases = WHOLE_NAME if whole_name else CLEANED
    fields = {
        kind: own | {"separator": ";", "missing_values": ["n/a"]} for kind, (own, _, _) in cases.items()
    }
    levels = {f"T{n}": [f"D{n}"] for n in range(30)}
    text = f"id,{','.join(cases)}\n1,{','.join(cell for _, cell, _ in cases.values())}\n"
    with deepest_requests(client) as found:
        read = Reader(client, tmp_path)(
            text,
            fields=fields,
            recode={kind: levels for kind in ("text", "category") if kind in cases},
            columns={"family_name": "given_name"} if whole_name else {},
        )
    assert read == [("1", *(made for *_, made in cases.values()))]
    assert too_deep(found) == {}


def test_dates_numbers_and_parts_of_an_address(client, tmp_path):
    fields = {"born": "date", "age": "age", "pay": "number", "street": "text"}
    columns = {"age": {"from": "born", "at": "2025-12-31"}, "street": {"from": "home", "part": "street"}}
    text = "id;born;pay;home;seen\n1;13 March 1990;1.234,5;7 Élm Road, Bath;14/02/21\n"
    with deepest_requests(client) as found:
        read = Reader(client, tmp_path)(
            text, fields=fields, columns=columns, latest_year=2025, filter="seen > '2020-01-01' AND pay > 1.5"
        )
    assert read == [("1", "1990-03-13", "35", "1234.5", "ELM ROAD")]
    assert too_deep(found) == {}


def with_every_further_step(client, store, count, rules):
    layout, records, plan = step_of(client, count, rules)
    side = Side.of_register(store(records), plan.columns, 20)
    scorer = Scorer(plan, layout, side, side, model_of(layout, side.slots))
    # A block that is too large is split in further steps. No record is in this one.
    scorer.blocking = replace(scorer.blocking, oversized=[0], refiners={0: plan.columns}, set_aside=[1])
    # Links made elsewhere and trusted ones each take their records out first.
    for key in (0, 5):
        side = side.using(side.frame.join(client.range(key, key + 1).toDF("key"), "key", "left_anti"))

    return scorer.pairs(side, side, 0)


def test_scoring(client, store, monkeypatch):
    # As on Spark, where the lists of both sides are exploded in turn.
    monkeypatch.setattr(type(backend_of(client)), "explodes_by_copying", False)
    small = with_every_further_step(client, store, 5, 4)
    # The first person has two of four records left.
    assert small.distinct().count() == 4 * 4 * 4 + 2 * 2
    # Twelve fields are the most that get a join each for their frequencies.
    assert depths_of(with_every_further_step(client, store, 12, 4)).are_within(ALLOWED)
    assert_alike(depths_of(with_every_further_step(client, store, 30, 50)), depths_of(small))


def test_the_search_for_candidates(client, store):
    def measured(count):
        items, records = layout_of(fields_of(count)).fields, store(people(client, count))
        hashes = {f"hash_{name}": F.xxhash64(value) for name, value in tokens(items).items()}
        tasks = records.withColumns(hashes).toPandas().rename(columns={"key": "task"}).assign(step=1)
        searched = Searched.of(
            records, token_sample(records, 20, items).result(), items, [[[item.column]] for item in items]
        )
        with deepest_requests(client) as found:
            compare(records, tasks, pd.DataFrame({"task": [0], "key": [5]}), items)
        return deepest([depths_of(nearest_records({0: searched}, tasks, tasks, 4)), *found.values()])

    assert_alike(measured(30), measured(7))


@pytest.mark.parametrize("copies", [True, False], ids=["as on Sail", "as on Spark"])
def test_the_screen_among_seven_registers(client, store, monkeypatch, copies):
    monkeypatch.setattr(type(backend_of(client)), "explodes_by_copying", copies)
    layout, records, plan = step_of(client, 3, 2)
    records = store(records)
    rows = records.selectExpr(
        "key AS row", "127 AS pattern", "'' AS band_7", *(f"key AS key_{n}" for n in range(7))
    )
    free = free_rows(store(rows), [records.drop("truth")] * 7, plan.columns, 20)
    with deepest_requests(client) as found:
        best = best_scores([Search(records, 20, free, plan, model_of(layout, free.slots))], store)
    assert too_deep(found | {"best": depths_of(best)}) == {}


@pytest.mark.parametrize("copies", [True, False], ids=["at once", "in turn"])
def test_a_rule_of_many_lists_finds_just_the_pairs_that_share_a_value_in_each(
    client, store, monkeypatch, copies
):
    monkeypatch.setattr(type(backend_of(client)), "explodes_by_copying", copies)
    fields = {f"x{n}": {"kind": "code", "several": True} for n in range(4)} | {
        f"y{n}": "code" for n in range(4)
    }
    layout, draw = layout_of(fields), random.Random(1)
    columns = [item.column for item in layout.fields]

    def register():
        def value(item):
            return "|".join(draw.sample("AB", draw.choice([1, 2]) if item.several else 1))

        return [
            (key, *(value(i) if draw.random() < 0.9 else None for i in layout.fields)) for key in range(15)
        ]

    *before, after = (register() for _ in range(6))
    earlier = earlier_side([frame_of(client, rows, "row") for rows in before], columns, 15)
    earlier, new = earlier.using(store(earlier.frame)), Side.of_register(frame_of(client, after), columns, 15)
    rules = {0: range(8), 1: [3, 0, 5], 2: [7, 6, 5, 4], 3: [1]}
    blocking = Blocking({n: tuple(columns[c] for c in rule) for n, rule in rules.items()}, layout.fields)
    rows = blocking.blocks(earlier, earlier=True).selectExpr("key AS row", "block")
    found = rows.join(blocking.blocks(new, earlier=False), "block").select("row", "key", "match_key")

    expected = pairs_under(rules, before, after)
    assert set(map(tuple, found.collect())) == expected
    assert 0 < sum(number == 0 for *_, number in expected) < 15 * 15


def test_a_union_of_many_parts_keeps_their_columns_in_order(client):
    parts = union(client.range(1).select(F.lit(n).alias(f"c{n % 3}")) for n in range(128))
    assert depths_of(parts).whole < 30
    assert (parts.columns, parts.count()) == (["c0", "c1", "c2"], 128)


def test_a_balanced_tree_keeps_the_order_of_its_items():
    for count in range(1, 40):
        assert in_pairs(operator.add, ([n] for n in range(count))) == list(range(count))


def test_a_long_sum_has_the_last_digit_of_one_taken_from_the_left(client):
    draw = random.Random(2)
    table = pd.DataFrame([[draw.uniform(-9, 9) for _ in range(60)] for _ in range(20)]).add_prefix("x")
    rows = from_driver(client, table, ", ".join(f"{name} double" for name in table))
    totals = with_sums(rows, {"total": list(map(F.col, table))}).select("total").toPandas()["total"]
    assert sorted(totals) == sorted(reduce(operator.add, row) for row in table.to_numpy())
    assert sorted(totals) != sorted(in_pairs(operator.add, row) for row in table.to_numpy())


def test_sql_that_sail_would_die_of_is_refused_by_its_key(client, tmp_path):
    if not isinstance(backend_of(client), Sail):
        pytest.skip("Spark balances such a chain itself")

    def read(terms):
        condition = " OR ".join(["name IS NULL"] * terms + ["id IS NOT NULL"])
        return Reader(client, tmp_path)("id,name,code\n1,Ana,7\n", filter=condition)

    assert read(295) == [("1", "ANA", "7")]
    with pytest.raises(InputError, match=r"registers.a.filter: the expression is 1,50\d operators deep"):
        read(1500)


@pytest.mark.parametrize("steps", [48, 60], ids=["the answer", "the request"])
def test_a_query_that_is_too_deep_is_not_said_to_be_worth_another_try(client, steps):
    rows = reduce(lambda rows, _: rows.withColumn("id", F.col("id")), range(steps), client.range(1))
    with pytest.raises(Exception) as failure:  # noqa: PT011
        client.sql("SELECT * FROM {rows}", rows=rows).collect()
    error = explained(failure.value, "linking b", "out")
    assert isinstance(error, InputError)
    assert "nested too deeply" in str(error)
    assert "again" not in str(error)
