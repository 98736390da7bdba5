"""The shapes that keep queries small with many fields and registers change no pair and no score."""

from random import Random

import pandas as pd
import pytest
from pyspark.sql import functions as F

from tests.limits.rule_pairs import pairs_under
from tests.linkage.test_scoring import frame_of, layout_of, model_of
from undercount.config.sections import Limits
from undercount.engines.backends import is_connect
from undercount.engines.connect import column_functions
from undercount.engines.frames import to_driver
from undercount.linkage.blocking.plan import plan_step
from undercount.linkage.blocking.wide_rules import tested_columns as left_to_test
from undercount.linkage.model.associations import Association
from undercount.linkage.model.fellegi_sunter import Model
from undercount.linkage.spark import term_frequencies
from undercount.linkage.spark.blocking import plan_blocking
from undercount.linkage.spark.combined_file import earlier_side
from undercount.linkage.spark.scorer import Scorer
from undercount.linkage.spark.sides import Side, join_blocks
from undercount.registers.profile.sample import Sample
from undercount.registers.spark.counts import linkage_sample, sample_hash
from undercount.review.spark.wide_search import Searched, nearest_records, token_sample, tokens

PEOPLE = 30
LIST = {"kind": "code", "several": True}


@pytest.fixture
def session(quick):
    with column_functions(connect=is_connect(quick)):
        yield quick


def registers(layout, count, values, slips):
    """Everyone is on each. A list has a second value in one record of three."""
    draw = Random(1)

    def word():
        return f"NAME{draw.randrange(values)}"

    def written(item, value):
        value = draw.choice([word(), None]) if draw.random() < slips else value
        if value and item.separator and draw.random() < 1 / 3:
            return item.separator.join(dict.fromkeys(draw.sample([value, word()], 2)))
        return value

    people = [[word() for _ in layout.fields] for _ in range(PEOPLE)]
    return [
        [(key, *map(written, layout.fields, person)) for key, person in enumerate(people)]
        for _ in range(count)
    ]


def step_between(session, layout, before, after, rules):
    columns = [item.column for item in layout.fields]
    frames = [frame_of(session, rows, "row") for rows in before]
    new = Side.of_register(frame_of(session, after), columns, PEOPLE)
    samples = [linkage_sample(frame, PEOPLE, layout).result() for frame in (*frames, new.frame)]
    plan = plan_step(layout, 1, samples[:-1], samples[-1], rules, Limits(), trusted=False)
    return plan, earlier_side(frames, columns, PEOPLE), new


def test_a_rule_of_many_fields_has_few_blocks_and_finds_just_its_pairs(session):
    fields = {f"x{n}": LIST for n in range(9)} | {f"y{n}": "code" for n in range(3)}
    layout, names = layout_of(fields), list(fields)
    *before, after = registers(layout, 4, values=40, slips=0.08)
    rules = [range(12), range(5, 12), [0, 11]]
    plan, earlier, new = step_between(session, layout, before, after, [[names[n] for n in r] for r in rules])
    earlier = earlier.with_lists_joined(plan.fields)
    blocking, _ = plan_blocking(plan, earlier, new, layout)
    blocks = blocking.blocks(earlier, earlier=True)
    pairs = blocking.under_whole_rules(
        join_blocks(blocks, blocking.blocks(new, earlier=False), earlier.slots), earlier.slots
    )

    expected = pairs_under(dict(enumerate(rules)), before, after)
    assert set(map(tuple, pairs.select("unique_id_l", "unique_id_r", "match_key").collect())) == expected
    assert 0 < sum(number == 0 for *_, number in expected) < PEOPLE
    assert {number: len(own) for number, own in blocking.tested.items()} == {0: 8, 1: 3}
    # About two values a list: 2**4 blocks for each long rule, where all nine lists would make 2**9.
    assert blocks.count() < PEOPLE * 2**6


@pytest.mark.parametrize(("largest_block", "left"), [(10**6, 2), (4, 1), (1, 0)])
def test_blocks_keep_as_many_fields_as_it_takes_to_part_strangers(largest_block, left):
    """Ten yes-or-no fields tell 1,024 people apart. With eight each meets three others, with nine one."""
    layout = layout_of({f"x{n}": "category" for n in range(10)})
    people = pd.DataFrame({f"f{n}": [1 + (key >> n) % 2 for key in range(1024)] for n in range(10)})
    rule = [[item.name for item in layout.fields]]
    # Three earlier registers allow three further pairs a record.
    earlier = [Sample(1024, people), *(Sample(0, people[:0]) for _ in range(2))]
    plan = plan_step(layout, 1, earlier, Sample(1024, people), rule, Limits(), trusted=False)
    assert len(left_to_test(plan, plan.rules[0], largest_block)) == left


def test_joined_lists_and_one_look_up_for_all_fields_give_the_same_scores(session, monkeypatch):
    names = {"first": "given_name", "last": "family_name", "mother": "name"}
    layout = layout_of(names | {"former": {"kind": "name", "several": True}, "father": "name"})
    *before, after = registers(layout, 4, values=9, slips=0.2)
    plan, earlier, new = step_between(session, layout, before, after, [["last"], ["former"], ["mother"]])
    own = model_of(layout, earlier.slots)
    model = Model(own.comparisons, own.prior, among_strangers={"f4": Association("f2", 0.2)})

    def scores(earlier):
        return set(Scorer(plan, layout, earlier, new, model).pairs(earlier, new, -12).collect())

    expected = scores(earlier)
    monkeypatch.setattr(term_frequencies, "_MOST_JOINS", 0)
    joined = earlier.with_lists_joined(plan.fields)
    assert [len(slots) for slots in joined.slots.values()] == [1, 1, 3, 1, 3]
    assert scores(joined) == expected
    assert len({pair["score"] for pair in expected}) > 2 * PEOPLE


def test_registers_that_share_the_comparisons_keep_their_own_candidates(session):
    layout = layout_of({"x": LIST, "y": "name", "z": "code"})
    items, frames = layout.fields, [frame_of(session, rows) for rows in registers(layout, 4, 9, 0.2)]
    *frames, later = (frame.withColumn("key", F.col("key") * 8 + n) for n, frame in enumerate(frames))
    hashes = {f"hash_{name}": sample_hash(value) for name, value in tokens(items).items()}
    tasks = to_driver(later.withColumns(hashes)).rename(columns={"key": "task"})
    tasks["step"] = 1 + tasks.index % 3
    earlier = {
        n: Searched.of(
            frames[n], token_sample(frames[n], PEOPLE, own).result(), own, [[[item.column]] for item in own]
        )
        for n, own in enumerate([items, items[:2], items])
    }

    def nearest(positions):
        found = nearest_records({n: earlier[n] for n in positions}, tasks, tasks, 3)
        return sorted(map(tuple, found.collect()))

    together = nearest(range(3))
    assert together == sorted(pair for n in range(3) for pair in nearest([n]))
    assert len(set(together)) == len(together)
    assert pd.Series([(task, key % 8) for task, key in together]).value_counts().max() == 3
    steps = tasks.set_index("task")["step"]
    assert all(key % 8 < steps[task] for task, key in together)
