"""Blocking and scoring, held to Splink's own and to arithmetic."""

import itertools

import pandas as pd
import pytest
from pyspark.sql import functions as F
from splink import Linker, SparkAPI

from undercount import InputError
from undercount.config import load_config
from undercount.config.sections import Limits
from undercount.engines.frames import from_driver
from undercount.linkage.blocking.plan import plan_step
from undercount.linkage.model.comparisons import build_comparison
from undercount.linkage.model.fellegi_sunter import Model, scored_levels
from undercount.linkage.spark.blocking import Blocking, plan_blocking
from undercount.linkage.spark.combined_file import earlier_side
from undercount.linkage.spark.scoring import comparison_vectors, score
from undercount.linkage.spark.sides import Side, join_blocks
from undercount.linkage.spark.string_functions import similarity_functions
from undercount.registers.layout import Layout
from undercount.registers.spark.counts import linkage_sample


def layout_of(fields, **changes):
    registers = [{"name": name, "path": name, "id": "id"} for name in "ab"]
    return Layout(load_config({"registers": registers, "fields": fields}, changes))


def frame_of(spark, rows, key="key"):
    table = pd.DataFrame(rows)
    return from_driver(
        spark, table, ", ".join([f"{key} long", *(f"f{n} string" for n in range(table.shape[1] - 1))])
    )


def model_of(layout, slots):
    comparisons = [build_comparison(item, slots, layout) for item in layout.fields]
    for comparison in comparisons:
        for gamma, level in enumerate(scored_levels(comparison)):
            level["u_probability"] = 0.9 / 10**gamma
    return Model(comparisons, prior=0.01)


def levels_reached(spark, field, cases):
    layout = layout_of({"x": field})
    model = model_of(layout, {"f0": ["f0"]})
    pairs = frame_of(spark, [(n, *case) for n, case in enumerate(cases)]).selectExpr(
        "key unique_id_l",
        "key unique_id_r",
        "0 match_key",
        "f0 f0_l",
        "f1 f0_r",
        "0.1 tf_f0_l",
        "0.1 tf_f0_r",
    )
    with similarity_functions(spark, model.comparisons):
        gammas = comparison_vectors(pairs, model).toPandas().sort_values("unique_id_l")["gamma_f0"]
    labels = [level["label_for_charts"] for level in scored_levels(model.comparisons[0])] + ["missing"]
    return [labels[gamma] for gamma in gammas]


def test_partial_and_impossible_dates_compare_on_their_parts(spark_as_in_a_run):
    cases = {
        ("1980-02-31", "1980-02-31"): "same",
        ("1980-02-31", "1980-02-21"): "one edit apart, or day and month swapped",
        ("1980-03-11", "1980-11-03"): "one edit apart, or day and month swapped",
        ("1980-01-02", "1979-12-23"): "years at most one apart",
        ("19??-01-02", "1979-12-23"): "different",
        ("1980-03-??", "1980-03-11"): "two parts agree",
        ("1980-03-11", "1952-03-11"): "two parts agree",
        ("1980-??-??", "1980-??-??"): "the one known part agrees",
        ("1980-03-11", "1980-07-25"): "years at most one apart",
        ("1980-03-11", "1982-07-25"): "different",
        ("1980-03-11", None): "missing",
    }
    assert levels_reached(spark_as_in_a_run, "date", cases) == list(cases.values())


@pytest.mark.engines("spark", "connect", "locked-connect")
def test_a_comparison_can_be_given_in_full_or_from_splinks_library(spark_as_in_a_run):
    cases = [("MARTHA", "MARTHA"), ("MARTHA", "MARHTA"), ("MARTHA", "JONES")]
    full = [
        {"sql_condition": "X_l = x_r"},
        {"sql_condition": "jaro_winkler(x_l, x_r) > 0.9"},
        {"sql_condition": "ELSE"},
    ]
    assert levels_reached(spark_as_in_a_run, {"comparison_levels": full}, cases) == [
        w["sql_condition"] for w in full
    ]
    named = {"splink": "LevenshteinAtThresholds", "distance_threshold_or_thresholds": ["2"]}
    exact, near, other = levels_reached(spark_as_in_a_run, named, cases)
    assert ("Exact" in exact, "<= 2" in near, "other" in other) == (True, True, True)
    assert not spark_as_in_a_run.catalog.functionExists("jaro_winkler")
    with pytest.raises(InputError, match="'y_l' is not a field"):
        levels_reached(
            spark_as_in_a_run, {"comparison_levels": [{"sql_condition": "y_l = x_r"}, full[2]]}, cases
        )


@pytest.mark.engines("spark")
def test_scores_equal_those_of_splinks_own_predict(spark_as_in_a_run):
    spark = spark_as_in_a_run
    names = ["ANNA", "ANNA", "ANNE", "ANNABEL", "BOB", None]
    dates = ["1980-03-11", "1980-11-03", "1975-01-01"]
    records = frame_of(spark, [(n, *values) for n, values in enumerate(itertools.product(names, dates))])
    model = model_of(layout_of({"name": "name", "born": "date"}), {"f0": ["f0"], "f1": ["f1"]})
    api = SparkAPI(spark_session=spark, break_lineage_method="persist", register_udfs_automatically=False)
    linker = Linker(api.register(records.withColumnRenamed("key", "unique_id")), model.splink_settings())
    theirs = linker.inference.predict().as_spark_dataframe().toPandas()
    for table in spark.catalog.listTables():
        spark.catalog.dropTempView(table.name)
    spark.catalog.clearCache()

    shares = {
        "tf_f0": F.when(F.col("f0") == "ANNA", 2 / 5).otherwise(1 / 5),
        "tf_f1": F.lit(1 / 3),
        "block": F.lit(0),
    }
    side = records.withColumns(shares)
    pairs = join_blocks(side, side, {"f0": ["f0"], "f1": ["f1"]}).where("unique_id_l < unique_id_r")
    ours = score(pairs, model, -1000).toPandas().set_index(["row", "record"])["score"]

    assert len(ours) == 18 * 17 // 2
    assert ours.to_dict() == pytest.approx(
        theirs.set_index(["unique_id_l", "unique_id_r"])["match_weight"].to_dict()
    )


@pytest.mark.parametrize("registers", [2, 5])
def test_a_record_meets_a_row_through_values_from_different_registers(spark_as_in_a_run, registers):
    spark = spark_as_in_a_run
    rows = [
        frame_of(spark, [(1, f"NAME{n}", f"CODE{n}"), (2, "OTHER", None)], "row") for n in range(registers)
    ]
    earlier = earlier_side(rows, ["f0", "f1"], 2)
    new = Side.of_register(frame_of(spark, [(7, "NAME1", "CODE0"), (8, "OTHER", None)]), ["f0", "f1"], 2)
    blocking = Blocking({0: ("f0", "f1"), 1: ("f1",)})
    pairs = join_blocks(
        blocking.blocks(earlier, earlier=True), blocking.blocks(new, earlier=False), earlier.slots
    )
    pairs = pairs.where(blocking.first_sighting(earlier.slots, blocking.rules, []))
    layout = layout_of({"name": "category", "code": "category"})
    pairs = pairs.withColumns({f"tf_f{n}_{side}": F.lit(0.5) for n in range(2) for side in "lr"})
    vectors = comparison_vectors(pairs, model_of(layout, earlier.slots))
    assert vectors.select("unique_id_l", "unique_id_r", "match_key", "gamma_f0", "gamma_f1").collect() == [
        (1, 7, 0, 1, 1)
    ]


def test_an_oversized_block_is_refined_and_what_stays_too_large_is_set_aside(spark_as_in_a_run):
    spark = spark_as_in_a_run
    rows = [
        (n, "CROWDED" if n < 100 else f"CODE{n}", "UNKNOWN" if n < 25 else f"NAME{n}") for n in range(400)
    ]
    layout = layout_of({"code": "code", "name": "name"})
    side = Side.of_register(frame_of(spark, rows), ["f0", "f1"], len(rows))
    sample = linkage_sample(side.frame, len(rows), layout).result()
    plan = plan_step(layout, 1, [sample], sample, [["code"]], Limits(block_pairs=500), trusted=False)

    blocking, (warning,) = plan_blocking(plan, side, side, layout)

    pairs = join_blocks(blocking.blocks(side, earlier=True), blocking.blocks(side, earlier=False), side.slots)
    assert sorted(map(tuple, pairs.select("unique_id_l", "unique_id_r").collect())) == [
        (n, n) for n in range(25, 400)
    ]
    assert "[code] has 1 oversized block(s), holding 100 of its records" in warning
    assert "1 still too large were set aside" in warning
    assert "CROWDED" not in warning
