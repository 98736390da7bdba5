"""Which columns may divide the results, judged from their counts. Needs no Spark."""

import numpy as np
import pandas as pd
import pytest

from undercount.config import load_config
from undercount.doubts import Doubt
from undercount.errors import InputError
from undercount.registers.layout import Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.levels import check_levels
from undercount.registers.profile.personal_values import Levels, refuse_in_register
from undercount.registers.profile.sample import Sample

RANDOM = np.random.default_rng(0)
WORDS = np.array(["".join(letters) for letters in RANDOM.choice(list("bdklmnaeiou"), (20_000, 9))])
DAYS = (np.datetime64("1940-01-01") + np.arange(29_000)).astype(str)
CODES = np.array([f"R{n:05d}" for n in range(10_000)])


def drawn(stock, people, *, skewed=False):
    chances = 1 / np.arange(1, len(stock) + 1) ** (1.2 * skewed)
    return np.random.default_rng(people).choice(stock, people, p=chances / chances.sum())


def judge(*columns, header="area", surnames=500, covers=None):
    registers = [{"name": f"r{n}", "path": str(n), "id": "id"} for n in range(len(columns))]
    registers[-1]["covers"] = covers
    layout = Layout(load_config({"registers": registers, "fields": {"who": "name"}, "covariates": [header]}))
    facts = []
    for n, values in enumerate(columns):
        size, levels = len(values), pd.Series(values).astype(str).value_counts().to_dict()
        sample = Sample(size, pd.DataFrame({"f0": np.arange(size) % surnames + 1}))
        refuse_in_register(layout, f"r{n}", layout.attributes[0], Levels(levels), sample, None)
        counts = {"rows_read": size, "records": size, "removed_by_filter": 0, "merged_as_duplicates": 0}
        facts.append(
            RegisterFacts(name=f"r{n}", filled={"c0": size}, levels={"c0": levels}, warnings=[], **counts)
        )
    return check_levels(layout, facts, 10**6)


def both(values):
    return values[: len(values) * 4 // 5], values[len(values) * 3 // 10 :]


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (both(np.arange(10**8, 10**8 + 3000)), {}),
        (both(np.arange(60)), {}),
        (both(drawn(DAYS, 3000)), {}),
        (both(drawn(np.char.replace(DAYS[:3000], "-", ""), 100_000)), {}),
        (both(drawn(WORDS, 20_000, skewed=True)), {}),
        (both(drawn(WORDS[:200], 3000)), {"header": "First name"}),
        (both(drawn(WORDS[:400], 3000)), {"header": "who"}),
        (both(drawn(WORDS[:400], 3000)), {"surnames": 4}),
        ((drawn(CODES[:4], 3000), drawn(WORDS[:400], 2000)), {}),
        ((drawn(WORDS[:400], 2000), drawn(WORDS[:400], 2500), drawn(CODES[:4], 3000)), {}),
    ],
)
def test_names_ids_and_birth_dates_are_refused_without_a_value(columns, options):
    with pytest.raises(InputError, match="looks like a name, an id or a birth date") as refusal:
        judge(*columns, **options)
    assert not any(str(value) in str(refusal.value) for value in np.unique(columns[0]) if len(str(value)) > 2)


@pytest.mark.parametrize(
    "columns",
    [
        both(drawn(CODES, 10_000)),
        both(drawn(WORDS[:10_000], 100_000)),
        (drawn(CODES, 100_000), drawn(CODES, 500)),
        both(drawn(np.arange(105), 3000)),
        both(drawn(np.arange(105), 40)),
        both(drawn(WORDS[:240], 3000, skewed=True)),
        both(drawn(WORDS[:350], 1500)),
    ],
)
def test_honest_covariates_pass_and_levels_that_are_absent_by_chance_raise_nothing(columns):
    assert judge(*columns) == []


def test_levels_that_a_register_lacks_are_a_doubt_until_its_cover_is_declared():
    national = np.concatenate([np.repeat(WORDS[:3], 400), WORDS[3:200]])
    regional = np.repeat(WORDS[:1], 300)
    (doubt,) = judge(national, regional)
    assert isinstance(doubt, Doubt)
    assert (doubt.code, doubt.people) == ("levels", 800)
    assert [word for word in WORDS[:200] if word in doubt] == list(WORDS[1:3])
    assert judge(national, regional, covers=f"area = '{WORDS[0]}'") == []
