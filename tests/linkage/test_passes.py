"""A large step is scored in several passes, which must give the links of one."""

from dataclasses import replace
from random import Random

import pytest
from pyspark.sql import functions as F

from tests.linkage.test_lists import NAME
from tests.linkage.test_scoring import frame_of, layout_of, model_of
from undercount.config.sections import Limits
from undercount.engines.backends import backend_of
from undercount.engines.frames import looked_up
from undercount.linkage.blocking.plan import plan_step
from undercount.linkage.model.fellegi_sunter import NEAR_MISS_RANGE, scored_levels
from undercount.linkage.spark import passes
from undercount.linkage.spark.combined_file import earlier_side
from undercount.linkage.spark.one_to_one import decide
from undercount.linkage.spark.scorer import Scorer
from undercount.linkage.spark.scoring import not_against
from undercount.linkage.spark.sides import Side
from undercount.registers.spark.counts import linkage_sample

RULES = [["first", "born"], ["born", "last"], ["last", "code"], ["born", "code"], ["first", "last"]]
THRESHOLD = 3.0


def people():
    """Households of three. Some records have an error, and some people are twice on both sides."""
    random = Random(0)

    def word():
        return "".join(random.choices("ABDEIKLMNORSTU", k=6))

    homes = [(word(), f"{1000 + 37 * n}{word()[:2]}") for n in range(20)]
    rows = [
        (f"{word()} {word()}" if n % 7 == 0 else word(), last, f"19{30 + n}-0{1 + n % 9}-1{n % 7}", code)
        for n, (last, code) in enumerate(homes * 3)
    ]
    records = [list(row) for row in rows]
    for n, record in enumerate(records[:20]):
        record[n % 4] = None if n < 8 else record[n % 4][:-1] + "9"
    # The second of two equal records belongs to a row that only the other rules find.
    again = [(*row[:3], "9999ZZ") for row in rows[-3:]]
    return (
        [(key, *row) for key, row in enumerate(rows + again)],
        [(key, *record) for key, record in enumerate(records + records[-3:], 100)],
    )


@pytest.fixture
def step(spark_as_in_a_run, keep):
    spark, (rows, records) = spark_as_in_a_run, people()
    layout, columns = layout_of(NAME | {"born": "date", "code": "code"}), ["f0", "f1", "f2", "f3"]
    earlier = earlier_side([frame_of(spark, rows, "row")], columns, len(rows))
    new = Side.of_register(frame_of(spark, records), columns, len(records))
    samples = [linkage_sample(side.frame, side.records, layout).result() for side in (earlier, new)]
    plan = plan_step(layout, 1, samples[:1], samples[1], RULES, Limits(), trusted=False)
    # Among so few people no value is rare, so full agreement needs a high prior to settle a record.
    model = replace(model_of(layout, earlier.slots), prior=0.2)
    for comparison in model.comparisons:
        for level in scored_levels(comparison):
            level["u_probability"] = 0.9 if level["label_for_charts"] == "different" else 0.01

    return Scorer(plan, layout, earlier, new, model), earlier, new, keep


@pytest.mark.parametrize(
    "settling",
    [passes.AS_IN_FORMAT_2, passes.Settling(lead=12, further_pairs=0)],
    ids=["one", "rule by rule"],
)
def test_passes_give_the_links_and_scores_of_one_pass_from_fewer_pairs(step, monkeypatch, settling):
    scorer, earlier, new, keep = step
    at_once = keep(scorer.pairs(earlier, new, THRESHOLD - NEAR_MISS_RANGE))
    monkeypatch.setattr(passes, "SETTLING_PAIRS", 0)
    monkeypatch.setattr(type(backend_of(new.frame.sparkSession)), "most_held_rows", 1)
    in_passes = keep(passes.pairs_between(scorer, earlier, new, THRESHOLD, keep, settling))
    assert set(in_passes.collect()) < set(at_once.collect())
    links = [set(decide(pairs, THRESHOLD, keep).drop("margin").collect()) for pairs in (at_once, in_passes)]
    assert links[0] == links[1]
    assert {link["row"] for link in links[1]} == set(range(earlier.records))


def test_settled_rows_skip_the_rules_after_the_third(step, monkeypatch):
    scorer, earlier, new, keep = step
    monkeypatch.setattr(passes, "SETTLING_PAIRS", 0)

    def pairs():
        found = passes.pairs_between(
            scorer, earlier, new, -99, keep, passes.Settling(lead=12, further_pairs=0)
        )
        # The last three are twice on both sides.
        person = [*range(60), 57, 58, 59]
        return {(person[pair["record"] - 100], person[pair["row"]]) for pair in found.collect()}

    closed = pairs()
    monkeypatch.setattr(passes, "_OPEN_PASSES", len(RULES))
    spared = pairs() - closed
    assert spared, "the widest rule finds housemates"
    assert all(record != row and record % 20 == row % 20 for record, row in spared)


def test_a_gap_or_a_slip_does_not_keep_a_record_from_being_settled_but_a_difference_does(step):
    scorer, earlier, new, _ = step
    pairs = scorer.pairs(earlier, new, -99, agreement=not_against).collect()
    agreeing = {(pair["record"] - 100, pair["row"]) for pair in pairs if pair["agrees"]}
    # The last three are twice on both sides, once with another code.
    assert agreeing == {(n, n) for n in range(60)} | {(n, n - 3) for n in (60, 61, 62)}


def test_batches_find_all_duplicates(step, monkeypatch):
    scorer, earlier, _, keep = step
    monkeypatch.setattr(type(backend_of(earlier.frame.sparkSession)), "most_held_rows", 1)
    pairs = passes.pairs_within(scorer, earlier, 5.0, keep)
    assert {(pair["row"], pair["record"]) for pair in pairs.collect()} == {(57, 60), (58, 61), (59, 62)}


def test_rules_that_share_their_blocks_stay_in_one_batch():
    assert list(passes._filled([[0, 2], [1, 5], [3], [4]], 3.5)) == [[0, 2], [1, 5, 3], [4]]
    assert list(passes._filled([[0, 2], [1]], 0.5)) == [[0, 2], [1]]


@pytest.mark.parametrize("by_number", [False, True])
def test_a_row_is_found_once_for_each_of_its_blocks_that_is_wanted(step, monkeypatch, by_number):
    spark = step[1].frame.sparkSession
    monkeypatch.setattr(type(backend_of(spark)), "explodes_by_copying", by_number)
    rows = spark.range(0, 6, 1, 3).select((F.col("id") % 3).alias("value"))
    wanted = spark.range(2, 4).select(F.col("id").alias("block"))
    found = looked_up(rows, F.array(F.col("value"), F.col("value") + 1), wanted, "broadcast", step[3])
    assert sorted(map(tuple, found.select("value", "block").collect())) == sorted(
        [(1, 2), (2, 2), (2, 3)] * 2
    )
