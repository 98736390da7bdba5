"""The code that only very large or very skewed registers reach, on small ones with its limits lowered."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F

import undercount
from tests.people import NAMES, population, register, settings
from tests.traffic import watched
from undercount.change.spark import lots
from undercount.config import load_config
from undercount.config.registers import Register
from undercount.correction.spark.row_counts import count_rows
from undercount.engines import engine
from undercount.engines.backends import is_connect
from undercount.engines.frames import from_driver, to_driver
from undercount.engines.skew import crowded_hashes, is_among, joined_where_known, no_key
from undercount.errors import InputError
from undercount.presence.spark.dated_rows import OPEN, _has_inclusive_ends
from undercount.presence.spark.records import count_continued
from undercount.presence.tuning import MOVE_GAP
from undercount.registers.discovery.locations import take_inventory
from undercount.registers.discovery.parts import find_parts
from undercount.registers.layout import VALID_FROM, VALID_TO, ColumnSpec, Layout
from undercount.registers.spark.clean import standardise
from undercount.review.candidates.addresses import Part
from undercount.review.spark.crowded_homes import without_crowded_homes
from undercount.review.spark.lookup import answer_from_identifier, answer_from_truth
from undercount.storage.base import LocalStorage


def collected(passages):
    return sum(passage.rows for passage in passages if passage.way == "collected")


def check(folder, spark, frames, **more):
    registers = [{"name": name, "id": "record id"} for name in NAMES[:2]]
    config = settings(NAMES[:2]) | {"registers": registers} | more
    return undercount.check(config, folder, spark=spark, frames=dict(zip(NAMES, frames, strict=False)))


def test_files_with_the_same_columns_share_their_description(tmp_path):
    for name, ids in enumerate([[1], [2, 3], ["x"]]):
        pd.DataFrame({"id": ids}).to_parquet(tmp_path / f"{name}.parquet")
    register = Register(name="a", path=str(tmp_path), id="id")
    first, second, third = find_parts(take_inventory(LocalStorage(), register), register, ["id"])
    assert second.footer.schema is first.footer.schema
    assert (second.rows, second.footer.holds("id"), third.footer.holds("id")) == (2, "numbers", "text")


@pytest.mark.usefixtures("spark_as_in_a_run")
def test_eight_registers_bands_are_counted_step_by_step(spark):
    """Their combinations would be nearly as many as the rows."""
    random, size, steps = np.random.default_rng(1), 3_000, range(1, 8)
    table = pd.DataFrame({"row": range(size), "pattern": random.choice([255, 253], size), "stratum_key": "1"})
    for n in steps:
        bands = pd.Series(random.choice(["firm", "strong", "likely", "doubtful"], size))
        table[f"band_{n}"] = bands.where(table["pattern"] & 2**n > 0)
    schema = ", ".join(["row long, pattern int, stratum_key string", *(f"band_{n} string" for n in steps)])
    rows = from_driver(spark, table, schema).withColumns(
        {"complete": F.lit(True), "in_scope": F.lit(True)} | {f"key_{n}": F.col("row") for n in steps}
    )
    registers = [{"name": f"r{n}", "path": f"{n}.csv", "id": "id"} for n in range(8)]
    layout = Layout(load_config({"registers": registers, "fields": {"name": "name"}}))

    with watched(connect=is_connect(spark)) as passages:
        counts = count_rows(rows, layout, [], [F.col("band_2"), F.col("band_3")]).result()

    assert collected(passages) < 2 + 7 * 2 * 4 + 2 * 4
    assert (
        counts.linkage.rows.set_index("pattern")["rows"].to_dict()
        == table["pattern"].value_counts().to_dict()
    )
    for n in steps:
        own = counts.linkage.records.query(f"step == {n}").set_index(["observed", "band"])["records"]
        assert own.to_dict() == table.groupby([table["pattern"] % 2**n, f"band_{n}"]).size().to_dict()
    assert counts.by_kind[1].to_dict() == table["band_3"].value_counts().to_dict()


def test_the_spellings_of_many_dates_are_counted_column_by_column(quick, tmp_path):
    random, dates = np.random.default_rng(0), [f"date{n}" for n in range(6)]
    frames = [register(population(400), position) for position in range(2)]
    for frame in frames:
        frame[dates] = random.choice(["13/01/2000", "01/02/2000", None], (len(frame), len(dates)))
    with watched(connect=is_connect(quick)) as passages:
        check(tmp_path, quick, frames, fields=settings()["fields"] | dict.fromkeys(dates, "date"))
    assert 0 < max(each.rows for each in passages if each.function == "registers.inspection._tally") < 30


def test_many_patterns_of_two_years_are_sampled_and_newcomers_are_not(spark, monkeypatch):
    size, row = 20_000, F.col("id")
    before = F.when(row >= 500, F.pmod(F.xxhash64(row), F.lit(255)) + 1)
    paired = spark.range(size).select(
        row.alias("row"),
        row.alias("earlier_row"),
        (row % 255 + 1).alias("pattern"),
        before.alias("earlier_pattern"),
        F.lit("1").alias("stratum_key"),
        F.when(before.isNotNull(), "1").alias("earlier_stratum_key"),
    )
    relinked = paired.where("row < 100").select("row", "earlier_row")
    monkeypatch.setattr(lots, "_MOST_MOVERS", 2_000)
    whole = lots.count_transitions(paired, relinked, size, ["1"], ["1"])
    monkeypatch.setattr(lots, "_MOST_TRANSITIONS", 4_000)
    sampled = lots.count_transitions(paired, relinked, size, ["1"], ["1"])

    assert len(sampled) < 4_000 < len(whole)
    assert whole["rows"].sum() == size
    # A tenth of the rows is drawn, so the total has a variance of about nine times the rows.
    assert abs(sampled["rows"].sum() - size) < 4 * (9 * size) ** 0.5
    newcomers = sampled[sampled["earlier_pattern"] == 0].groupby("relinked")["rows"].sum()
    assert newcomers.to_dict() == {False: 400, True: 100}


def test_a_number_that_a_quarter_share_answers_nothing_and_stays_in_spark(spark):
    def labels(position):
        label = F.when(F.col("id") % 4 == 0, "0").otherwise(F.col("id").cast("string"))
        return spark.range(8_000).select((F.col("id") * 8 + position).alias("key"), label.alias("label"))

    sample = pd.DataFrame({"key": np.arange(8) * 8 + 1, "step": 1, "linked_0": -1})
    with watched(connect=is_connect(spark)) as passages:
        found = answer_from_identifier([labels(0), labels(1)], [0, 1], spark.range(0), sample)

    assert sorted(found.itertuples(index=False, name=None)) == [
        (n * 8 + 1, n * 8) for n in (1, 2, 3, 5, 6, 7)
    ]
    assert collected(passages) < 30
    with pytest.raises(InputError, match=r"review\.truth: far more records share a value"):
        answer_from_truth([labels(0), labels(1)], sample).result()


@pytest.mark.parametrize("seed", range(2))
def test_days_are_paired_as_the_rows_themselves_would_be(spark, seed):
    random, size = np.random.default_rng(seed), 400
    start = random.integers(-200, 200, size)
    end = np.where(random.random(size) < 0.3, OPEN, start + random.integers(0, 90, size))
    table = pd.DataFrame({"key": range(size), "f0": random.choice(["A", "B", None], size), "f1": "1900"})
    table = table.assign(entered=start, exited=end)
    records = from_driver(spark, table, "key long, f0 string, f1 string, entered int, exited int")
    layout = SimpleNamespace(fields=[ColumnSpec("f0", "name", "name"), ColumnSpec("f1", "born", "date")])
    pairs = table.dropna().merge(table, on="f0")
    gap = pairs["entered_y"] - pairs["exited_x"]

    assert (
        count_continued(records, layout)
        == ((gap.abs() <= MOVE_GAP) & (pairs["key_x"] != pairs["key_y"])).sum()
    )
    rows = records.dropna().selectExpr("f0 AS member", f"entered AS {VALID_FROM}", f"exited AS {VALID_TO}")
    gap = gap[pairs["exited_x"] > pairs["entered_x"]]
    assert _has_inclusive_ends(rows) == ((gap == 0).sum() <= (gap == 1).sum())


def test_only_a_value_that_fills_a_partition_is_crowded(spark, monkeypatch):
    monkeypatch.setattr(engine, "ROWS_PER_PARTITION", 2_000)
    key = F.col("id")
    home = F.when(key < 5_000, "placeholder").when(key < 6_000, "hall").when(key < 15_000, key.cast("string"))
    records = spark.range(20_000).select(key.alias("key"), home.alias("f0"))

    crowded = crowded_hashes(records, 20_000, F.col("f0"))

    assert records.where(~is_among(F.col("f0"), crowded)).count() == 15_000
    kept = without_crowded_homes(records, 20_000, (Part(ColumnSpec("f0", "home", "code")),))
    assert kept.dropna().count() == 10_000


@pytest.mark.engines("spark", "connect")
def test_missing_keys_are_spread_over_the_tasks(spark_as_in_a_run):
    spark, row = spark_as_in_a_run, F.col("id")
    rows = spark.range(4_000).select(row.alias("row"), F.when(row % 100 == 0, row).alias("key"))
    other = spark.range(2_000).select(row.alias("key"), F.lit(1).alias("found"))

    joined = joined_where_known(rows, other, "key", no_key("row"))
    found = to_driver(joined.withColumn("task", F.spark_partition_id()))

    assert (len(found), found["found"].sum()) == (4_000, 20)
    assert found["task"].value_counts().max() < 2_200


def test_a_crowded_placeholder_is_found_like_any_other(quick, tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "ROWS_PER_PARTITION", 200)
    frames = [register(population(), position) for position in range(2)]
    frames[0].loc[:299, "number"], frames[0].loc[300:319, "number"] = "0", "55501234"
    checked = check(tmp_path, quick, frames, linkage={"trusted": ["number"]})
    assert sum("320 rows have a placeholder for 'number'" in each for each in checked.warnings) == 1


def test_ids_whose_keys_collide_get_other_keys(quick, tmp_path, monkeypatch):
    """Among 200 million ids, that happens to one register in sixty."""
    with_keys = standardise.with_keys

    def colliding(rows, position, salt):
        rows = with_keys(rows, position, salt)
        return rows if salt else rows.withColumn("key", F.col("key") % 2**12)

    monkeypatch.setattr(standardise, "with_keys", colliding)
    check(tmp_path, quick, frames := [register(population(), position) for position in range(2)])
    assert pd.read_parquet(tmp_path / "work/prepared/1/records")["key"].nunique() == len(frames[1])


@pytest.mark.engines("spark")
@pytest.mark.parametrize(("rows", "replans"), [(1e6, "false"), (330e6, "true")])
def test_a_large_job_splits_crowded_partitions_on_any_number_of_cores(spark, rows, replans):
    own = engine.Engine(load_config(settings()), session := spark.newSession())
    for key in ("spark.sql.adaptive.enabled", "spark.sql.shuffle.partitions"):
        session.conf.unset(key)
    own._cores = 128
    try:
        own.expect_rows(rows)
        assert session.conf.get("spark.sql.adaptive.enabled") == replans
    finally:
        own.close()
