"""Names word by word, several values of one person, and the options of a comparison given in full."""

import math
from random import Random
from statistics import median

import pytest
from pyspark.sql import functions as F

from tests.linkage.test_scoring import frame_of, layout_of, levels_reached, model_of
from undercount import InputError
from undercount.config.sections import Limits
from undercount.linkage.blocking.plan import Plan, plan_step
from undercount.linkage.model.comparisons import build_comparison
from undercount.linkage.model.fellegi_sunter import scored_levels
from undercount.linkage.model.score_ceiling import ceiling_sql
from undercount.linkage.spark.blocking import Blocking
from undercount.linkage.spark.combined_file import earlier_side
from undercount.linkage.spark.multivalued import aligned
from undercount.linkage.spark.scorer import Scorer
from undercount.linkage.spark.scoring import comparison_vectors, score
from undercount.linkage.spark.sides import Side, join_blocks
from undercount.linkage.spark.term_frequencies import Frequencies
from undercount.registers.spark.counts import linkage_sample
from undercount_udfs.names import part_of_name, split_name

NAME = {"first": "given_name", "last": "family_name"}
CLASH = "a word in common, and others that differ"
ELSE = {"sql_condition": "ELSE"}


def test_a_whole_name_is_split_without_its_titles_particles_and_initials(spark_as_in_a_run):
    cases = {
        "Ana Ruiz": ("ANA", "RUIZ"),
        "RUIZ, Ana": ("ANA", "RUIZ"),
        "Dr. Ana M. Ruiz-Gomez": ("ANA", "RUIZ GOMEZ"),
        "van der Berg, Jan Piet": ("JAN PIET", "BERG"),
        "Omar bin Said": ("OMAR", "SAID"),
        "Bin Li": ("BIN", "LI"),
        "J. O'Neil": ("J", "ONEIL"),
        "Mr Ruiz": (None, "RUIZ"),
        "Ruiz, Dr": (None, "RUIZ"),
        "Madonna": (None, "MADONNA"),
        " , ": (None, None),
    }
    names = frame_of(spark_as_in_a_run, list(enumerate(cases))).orderBy("key")
    assert list(map(tuple, names.select(*split_name(F.col("f0"))).collect())) == list(cases.values())
    parts = frame_of(spark_as_in_a_run, list(enumerate(["de la Cruz", "Le", "Mrs Ana B."]))).orderBy("key")
    assert [word for (word,) in parts.select(part_of_name(F.col("f0"))).collect()] == ["CRUZ", "LE", "ANA"]


def compared(spark, fields, cases, rule):
    """The levels of each case's earlier and new record, or None if the rule does not bring them together."""
    layout, columns = layout_of(fields), [f"f{n}" for n in range(len(fields))]
    rows, records = ([(n, *case[side]) for n, case in enumerate(cases)] for side in (0, 1))
    earlier = earlier_side([frame_of(spark, rows, "row")], columns, len(rows))
    new = Side.of_register(frame_of(spark, records), columns, len(records))
    blocking, model = Blocking({0: rule}, layout.fields), model_of(layout, earlier.slots)
    blocks = blocking.blocks(earlier, earlier=True), blocking.blocks(new, earlier=False)
    pairs = join_blocks(*blocks, earlier.slots).where("unique_id_l = unique_id_r")
    slots = {column: [f"{slot}_l" for slot in own] for column, own in earlier.slots.items()}
    pairs = aligned(pairs, layout.fields, slots, {column: f"{column}_r" for column in columns})
    pairs = pairs.withColumns({f"tf_{column}_{side}": F.lit(0.1) for column in columns for side in "lr"})
    labels = [[w["label_for_charts"] for w in scored_levels(c)] + ["missing"] for c in model.comparisons]
    found = {
        row["unique_id_l"]: tuple(own[row[f"gamma_{c}"]] for c, own in zip(columns, labels, strict=True))
        for row in comparison_vectors(pairs, model).collect()
    }
    return [found.get(n) for n in range(len(cases))]


def test_a_names_words_agree_in_either_part(spark_as_in_a_run):
    cases = {
        (("ANA", "RUIZ"), ("RUIZ", "ANA")): ("same", "same"),
        (("ANA MARIA", "RUIZ GOMEZ"), ("ANA", "RUIZ")): ("same", "same"),
        (("ANA MARIA", "RUIZ"), ("RUIZ", "ANA MARIA")): ("same", "same"),
        (("ANA MARIA", "RUIZ"), ("ROSA MARIA", "RUIZ")): (CLASH, "same"),
        (("ANA", "RUIZ"), ("PEDRO", "RUIZ")): ("different", "same"),
        ((None, "RUIZ"), ("PEDRO", "RUIZ")): ("missing", "same"),
        (("ANA", "RUIZ"), ("ANA", "SMITH")): None,
    }
    assert compared(spark_as_in_a_run, NAME, list(cases), ("f1",)) == list(cases.values())


def test_the_scorer_finds_every_pair_that_a_rule_and_the_weight_allow(spark_as_in_a_run):
    """Against all pairs, each compared in full: shared blocks and the ceiling must lose none."""
    spark, random = spark_as_in_a_run, Random(0)
    words = ["ANA", "ANNA", "RUIZ", "LI", "MARIA", "MARIE", "BERG", "OMAR"]
    dates = ["1980-01-02", "1980-02-01", "1981-01-02", "1990-07-07", "1990-??-??", "2001-11-30", None]
    codes = ["1234AB", "1234AC", "1294AC", "234AB", "9876ZZ", None]

    def person(key):
        names = random.sample(words, 4)
        first, last = (" ".join(names[n : n + random.choice([0, 1, 1, 2])]) or None for n in (0, 2))
        return key, first, last, *map(random.choice, (dates, codes, [*words, None], "FM"))

    rows, records = ([person(key) for key in keys] for keys in (range(40), range(100, 140)))
    layout = layout_of(NAME | {"born": "date", "code": "code", "mother": "name", "sex": "category"})
    columns = [item.column for item in layout.fields]
    earlier = earlier_side([frame_of(spark, rows, "row")], columns, 40)
    new = Side.of_register(frame_of(spark, records), columns, 40)
    rules = [["first", "born"], ["born", "last"], ["first", "last"], ["last", "code"], ["born", "code"]]
    samples = [linkage_sample(side.frame, 40, layout).result() for side in (earlier, new)]
    plan = plan_step(layout, 1, samples[:1], samples[1], rules, Limits(), trusted=False)
    model = model_of(layout, earlier.slots)
    for comparison in model.comparisons:
        for level in scored_levels(comparison):
            level["u_probability"] = 0.9 if level["label_for_charts"] == "different" else 0.01

    def is_blocked(row, record):
        known = f"{row[1] or ''} {row[2] or ''}".split()
        agrees = {name: bool({*(record[n] or "").split()} & {*known}) for n, name in enumerate(NAME, 1)}
        agrees |= {name: row[n] is not None and row[n] == record[n] for n, name in ((3, "born"), (4, "code"))}
        return any(all(agrees[name] for name in rule) for rule in rules)

    frequencies = Frequencies(plan, model, new.frame)
    sides = (
        frame.withColumn("block", F.lit(0)) for frame in (earlier.frame, frequencies.added_to(new.frame))
    )
    every = score(
        frequencies.comparable(join_blocks(*sides, earlier.slots), earlier.slots), model, -99
    ).collect()
    blocked = [pair for pair in every if is_blocked(rows[pair["row"]], records[pair["record"] - 100])]
    least = median(pair["score"] for pair in blocked)
    found = Scorer(plan, layout, earlier, new, model).pairs(earlier, new, least).collect()
    assert len(found) > len(records)
    assert set(found) == {pair for pair in blocked if pair["score"] >= least}


def test_the_ceiling_of_lists_loses_no_pair_and_spares_most_their_comparison(spark_as_in_a_run):
    spark, random = spark_as_in_a_run, Random(0)
    words = ["ANA", "ANNA", "MARIA", "MARIE", "MARIANNE", "1234AB", "1234AC", "1294AC", "234AB", "9876ZZ"]
    kinds = ["name", "code", "text", "category"]

    def person(key):
        return key, *("|".join(random.sample(words, random.choice([0, 1, 1, 1, 2]))) or None for _ in kinds)

    layout = layout_of({kind: {"kind": kind, "several": True} for kind in kinds})
    columns, slots = [item.column for item in layout.fields], {i.column: [i.column] for i in layout.fields}
    earlier, new = (frame_of(spark, list(map(person, range(60)))) for _ in range(2))
    samples = [linkage_sample(each, 60, layout).result() for each in (earlier, new)]
    plan, model = Plan("b", samples[:1], samples[1], layout.fields, [], 10**7), model_of(layout, slots)
    for comparison in model.comparisons:
        for level in scored_levels(comparison):
            level["u_probability"] = 0.9 if level["label_for_charts"] == "different" else 0.005
    frequencies = Frequencies(plan, model, new)
    sides = earlier.select("key", *columns), frequencies.added_to(new, rarest=True)
    pairs = join_blocks(*(side.withColumn("block", F.lit(0)) for side in sides), slots)

    ends = ["unique_id_r AS record", "unique_id_l AS row"]
    ceilings = pairs.selectExpr(*ends, f"{ceiling_sql(model, slots, layout)} AS most").toPandas()
    both = score(frequencies.comparable(pairs, slots), model, -99).toPandas().merge(ceilings)

    assert len(both) == 60 * 60
    assert (both["most"] >= both["score"]).all()
    assert (both["most"] < both["score"].quantile(0.99)).mean() > 0.5


def test_any_of_several_values_may_agree(spark_as_in_a_run):
    cases = {
        (("1111|2222",), ("2222",)): ("same",),
        (("1111|2222",), ("3333|1111",)): ("same",),
        (("1111|2222",), ("11112222",)): None,
        ((None,), (None,)): None,
    }
    fields = {"postcode": {"kind": "code", "several": True}}
    assert compared(spark_as_in_a_run, fields, list(cases), ("f0",)) == list(cases.values())


@pytest.mark.parametrize(
    ("options", "share"),
    [({}, 0.01), ({"tf_minimum_u_value": 0.04}, 0.04), ({"tf_adjustment_weight": 0.5}, (0.01 * 0.09) ** 0.5)],
)
def test_the_options_of_term_frequencies_count(spark_as_in_a_run, options, share):
    same = {"sql_condition": "x_l = x_r", "tf_adjustment_column": "x"} | options
    model = model_of(layout_of({"x": {"comparison_levels": [same, ELSE]}}), {"f0": ["f0"]})
    side = frame_of(spark_as_in_a_run, [(1, "A")]).withColumns({"tf_f0": F.lit(0.01), "block": F.lit(0)})
    (pair,) = score(join_blocks(side, side, {"f0": ["f0"]}), model, -1000).collect()
    assert pair["score"] == pytest.approx(math.log2(0.01 / 0.99 * 0.9 / share))


def test_a_postcodes_sector_and_a_null_level_of_ones_own_count(spark_as_in_a_run):
    postcodes = {"kind": "code", "splink": "PostcodeComparison"}
    assert "sector" in levels_reached(spark_as_in_a_run, postcodes, [("EH104EZ", "EH104AB")])[0]
    levels = [{"sql_condition": "x_l = 'NN'", "is_null_level": True}, {"sql_condition": "x_l = x_r"}, ELSE]
    assert levels_reached(spark_as_in_a_run, {"comparison_levels": levels}, [("NN", "NN")]) == ["missing"]


@pytest.mark.parametrize(
    ("level", "message"),
    [
        ({"tf_adjustment_wieght": 0.5}, "did you mean 'tf_adjustment_weight'"),
        ({"tf_minimum_u_value": 0.1}, "needs a `tf_adjustment_column`"),
        ({"tf_adjustment_column": "x"}, "only where the condition is exact agreement"),
        ({"fix_m_probability": True}, "needs `m_probability`"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(level, message):
    levels = [{"sql_condition": "x_l = x_r"}, {"sql_condition": "levenshtein(x_l, x_r) < 2"} | level, ELSE]
    layout = layout_of({"x": {"comparison_levels": levels}})
    with pytest.raises(InputError, match=message):
        build_comparison(layout.fields[0], {"f0": ["f0"]}, layout)
