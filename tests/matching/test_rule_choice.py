import numpy as np
import pandas as pd

from undercount.matching.rule_choice import choose_rules
from undercount.profiles.sample import Sample

LEVELS = {"first": 500, "last": 5_000, "born": 30_000, "sex": 2, "postcode": 20_000}
KINDS = {"first": "name", "last": "name", "born": "date", "sex": "category", "postcode": "code"}
BLOCK_LIMIT = 10_000_000


def sample(*fields, records=2_000_000):
    random = np.random.default_rng(len(fields))
    stocks = {field: random.integers(1, 2**62, LEVELS[field]) for field in fields}
    return Sample(records, pd.DataFrame({field: random.choice(stocks[field], 20_000) for field in fields}))


def test_no_single_error_defeats_every_rule_and_none_is_costly():
    rules = choose_rules([(sample(*LEVELS), sample(*LEVELS))], KINDS, BLOCK_LIMIT)
    for field in LEVELS:
        assert any(field not in rule for rule in rules)
    for rule in rules:
        assert 2_000_000 / np.prod([float(LEVELS[field]) for field in rule]) <= 10


def test_people_on_only_the_earlier_register_with_fewest_fields_can_be_found():
    new = sample(*LEVELS)
    rules = choose_rules(
        [(sample("born", "postcode"), new), (sample("first", "last"), new)], KINDS, BLOCK_LIMIT
    )
    assert set(rules) == {("born", "postcode"), ("first", "last")}


def test_a_costly_rule_is_a_last_resort_for_a_whole_step():
    new, weak = sample(*LEVELS), sample("first", "sex")
    assert choose_rules([(weak, new)], KINDS, BLOCK_LIMIT) == [("first", "sex")]
    assert ("first", "sex") not in choose_rules([(weak, new), (sample(*LEVELS), new)], KINDS, BLOCK_LIMIT)
