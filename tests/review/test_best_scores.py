"""The screen's scores, where arithmetic says which free row is best."""

import pytest
from pyspark.sql import functions as F

from tests.linkage.test_scoring import frame_of, layout_of, model_of
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.fellegi_sunter import scored_levels
from undercount.linkage.spark.multivalued import each_reading
from undercount.linkage.spark.sides import Side
from undercount.registers.spark.counts import draw_sample
from undercount.review.spark.free_rows import Search, best_scores

COLUMNS = [f"f{n}" for n in range(5)]


def indifferent(kind, chance):
    """Five fields of a kind, and a model in which no level of theirs counts for anything."""
    layout = layout_of(dict.fromkeys("vwxyz", kind))
    model = model_of(layout, {column: [column] for column in COLUMNS})
    for comparison in model.comparisons:
        for level in scored_levels(comparison):
            level.pop("tf_adjustment_column", None)
            level["m_probability"] = level["u_probability"] = chance
    return layout, model


def best_of(spark, keep, layout, model, values, rows):
    """Each record has one of the `values` in all its fields."""
    records, count = frame_of(spark, [(key, *[value] * 5) for key, value in enumerate(values)]), len(values)
    free = Side.of_register(frame_of(spark, rows), COLUMNS, len(rows))
    sample = draw_sample(records, count, {column: F.col(column) for column in COLUMNS}).result()
    plan = Plan("b", [sample], sample, layout.fields, [], 10**7)
    return [tuple(row) for row in best_scores([Search(records, count, free, plan, model)], keep).collect()]


@pytest.mark.parametrize("strangers", [1, 3])
def test_strangers_who_share_many_keys_leave_room_for_the_partner(spark_as_in_a_run, keep, strangers):
    """They agree on four fields that the model ignores. The partner agrees on the one that gives 9 bits.

    With prior odds of 1 to 99, its match weight is 9 - 6.6.
    """
    layout, model = indifferent("category", 0.5)
    scored_levels(model.comparisons[-1])[-1]["u_probability"] = 2**-10
    rows = [(1, *"0000", f"stranger {n}") for n in range(strangers)] + [(1, *"xxxx", "0")]
    assert best_of(spark_as_in_a_run, keep, layout, model, [*map(str, range(100))], rows) == [(0, 1, 2)]


def test_strangers_who_share_parts_of_values_leave_room_for_the_partner(spark_as_in_a_run, keep):
    """Each shares the start of three codes, which are as rare as the two whole codes of the partner.

    Those give 5 bits each, less 6.6 for the prior.
    """
    layout, model = indifferent("code", 0.01)
    for comparison in model.comparisons:
        scored_levels(comparison)[-1].update(m_probability=0.96, u_probability=0.96 / 2**5)
    codes = [f"{key:04}{key:04}" for key in range(10)]
    strangers = [(1, *[f"0000abc{n}"] * 3, "other", "other") for n in range(4)]
    rows = [*strangers, (1, "other", "other", "other", codes[0], codes[0])]
    assert best_of(spark_as_in_a_run, keep, layout, model, codes, rows) == [(0, 1, 3)]


def test_a_lone_word_of_a_name_is_read_as_either_part_with_the_other_empty(spark_as_in_a_run):
    layout = layout_of({"first": "given_name", "last": "family_name"})
    names = [(1, "ANNA", None), (2, "ANNA", "BERG"), (3, None, None), (4, "LEE", "LEE")]
    frame, values = each_reading(frame_of(spark_as_in_a_run, names), layout.fields, {}, exchanged=True)
    assert {tuple(row) for row in frame.select("key", *values.values()).collect()} == {
        (1, "ANNA", None), (1, None, "ANNA"),
        (2, "ANNA", "BERG"), (2, "BERG", "ANNA"),
        (3, None, None),
        (4, "LEE", "LEE"),
    }  # fmt: skip
