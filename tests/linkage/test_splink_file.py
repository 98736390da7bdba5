"""Saved models in real Splink on DuckDB, held to our own levels and scores."""

import itertools
import json
from dataclasses import replace

import pandas as pd
import pytest
from pyspark.sql import functions as F
from splink import DuckDBAPI, Linker, SettingsCreator, comparison_library

from tests.linkage.test_scoring import frame_of, layout_of, model_of
from undercount.linkage.blocking.plan import Plan, Rule
from undercount.linkage.model.splink_file import model_bytes
from undercount.linkage.spark.multivalued import aligned
from undercount.linkage.spark.scoring import score_parts
from undercount.linkage.spark.sides import join_blocks

SHARE = 0.02
NAMES = ["ANNA", "ANNE", "ANNABEL", "ANABELL", "ANNIBAL", "AL", "BOB", None]
DATES = [
    "1980-03-11",
    "1980-11-03",
    "1980-03-12",
    "1952-03-11",
    "1980-03-??",
    "1980-??-??",
    "1981-07-25",
    None,
]
WORDS = ["ANN", "ANN MAY", "ANN LEE", "LEE", "LEA", None]


def saved(model, layout, rules=()):
    plan = Plan("b", [], None, layout.fields, [Rule(rule, "", 0, 0) for rule in rules], 0)
    return model_bytes(model, plan, layout)


def linker_of(path, rows):
    """Both tables hold the same rows, under the names that the file gives."""
    names = json.loads(path.read_text())["sql_dialect"]["undercount"]["columns"].values()
    table, api = pd.DataFrame(rows, columns=list(names), dtype=object).rename_axis("unique_id"), DuckDBAPI()
    tables = [api.register(table.reset_index(), dataset_display_name=name) for name in "ab"]
    return Linker(tables, str(path), log_level=None), api, table


@pytest.mark.parametrize(
    ("fields", "rows"),
    [
        ({"first name": "name", "select": "date"}, list(itertools.product(NAMES, DATES))),
        ({"straße": "text", "post`code's": "code"}, list(zip(NAMES, NAMES[::-1], strict=True))),
        (
            {"2nd age": "age", "a.b": "number", 'a"b': "category"},
            [(f"{n}.0", f"{2 * n}.0", "FM"[n % 2]) for n in (60, 61, 63, 70)],
        ),
        ({"given": "given_name", "family name": "family_name"}, list(itertools.product(WORDS, WORDS))),
        (
            {"unique_id": {"kind": "code", "several": True}},
            [("AB12",), ("AB13|CD34",), ("CD34",), ("X",), (None,)],
        ),
        ({"own": {"splink": "LevenshteinAtThresholds"}}, [(name,) for name in NAMES]),
    ],
)
def test_splink_loads_a_model_by_its_path_and_gives_our_levels_and_scores(spark, tmp_path, fields, rows):
    layout = layout_of(fields)
    slots = {item.column: [item.column] for item in layout.fields}
    model = model_of(layout, slots)
    side = frame_of(spark, [(n, *row) for n, row in enumerate(rows)])
    side = side.withColumns({f"tf_{column}": F.lit(SHARE) for column in slots} | {"block": F.lit(0)})
    ends = {c: [f"{c}_l"] for c in slots}, {c: f"{c}_r" for c in slots}
    ours = score_parts(aligned(join_blocks(side, side, slots), layout.fields, *ends), model).toPandas()
    # As at a later step, where a row has two spellings.
    (path := tmp_path / "2-b.json").write_bytes(
        saved(model_of(layout, {c: [c, f"{c}v1"] for c in slots}), layout)
    )

    linker, api, table = linker_of(path, rows)
    for name in table if model.tf_columns else ():
        shares = pd.DataFrame({name: table[name].dropna().unique(), f"tf_{name}": SHARE})
        linker.table_management.register_term_frequency_lookup(api.register(shares), name)
    predicted = linker.inference.predict()

    theirs = predicted.as_pandas_dataframe().sort_values(["unique_id_l", "unique_id_r"])
    ours = ours.sort_values(["row", "record"])
    for column, name in zip(slots, table, strict=True):
        assert theirs[f"gamma_{name}".replace(" ", "_")].tolist() == ours[f"gamma_{column}"].tolist()
    assert theirs["match_weight"].tolist() == pytest.approx(ours["score"].tolist())
    charts = linker.visualisations
    for chart in (charts.match_weights_chart(), charts.waterfall_chart(predicted.as_record_list(limit=2))):
        assert json.dumps(table.columns[0]) in json.dumps(chart.chart_dict)
    assert model.frozen_as(path.read_bytes(), "2-b.json") == model


def test_the_rules_and_the_functions_of_splinks_jar_run_in_duckdb(tmp_path):
    layout = layout_of(
        {"last name": {"kind": "name", "comparison": {"splink": "JaroWinklerAtThresholds"}}, "born": "date"}
    )
    model = replace(model_of(layout, {"f0": ["f0"], "f1": ["f1"]}), prior=0.5)
    (path := tmp_path / "2-b.json").write_bytes(saved(model, layout, [("f0_start", "f1_year")]))
    rows = [("MARTHA", "1980-01-02"), ("MARHTA", "1980-05-06"), ("MARTHA", "1990-01-02")]

    pairs = linker_of(path, rows)[0].inference.predict().as_pandas_dataframe()

    levels = pairs.set_index(["unique_id_l", "unique_id_r"])["gamma_last_name"].to_dict()
    # Their Jaro-Winkler similarity is 0.961.
    assert levels == {(0, 0): 3, (1, 1): 3, (2, 2): 3, (0, 1): 2, (1, 0): 2}


@pytest.mark.parametrize(
    ("name", "options", "values"),
    [
        ("PostcodeComparison", {}, ["AB1 2CD", "AB1 2XY", "AB1 9XY", "AB7 9XY", "ZE1 0AA", None]),
        ("DateOfBirthComparison", {"input_is_string": True}, [*DATES[:4], "1980-04-02", "1985-07-25", None]),
        ("NameComparison", {}, NAMES),
    ],
)
def test_a_comparison_of_splinks_library_comes_back_with_its_own_levels(tmp_path, name, options, values):
    layout = layout_of({"x": {"splink": name, **options}})
    (path := tmp_path / "2-b.json").write_bytes(saved(model_of(layout, {"f0": ["f0"]}), layout))
    ours = linker_of(path, [(value and value.replace(" ", ""),) for value in values])[0]
    own = SettingsCreator("link_only", [getattr(comparison_library, name)("x", **options)])
    api, table = DuckDBAPI(), pd.DataFrame({"unique_id": range(len(values)), "x": values})
    theirs = Linker([api.register(table, dataset_display_name=side) for side in "ab"], own, log_level=None)

    found, expected = (
        each.inference.predict().as_pandas_dataframe().set_index(["unique_id_l", "unique_id_r"])["gamma_x"]
        for each in (ours, theirs)
    )
    assert found.to_dict() == expected.to_dict()
    assert expected.nunique() > 4
