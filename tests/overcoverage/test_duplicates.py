"""The duplicates that are left, in simulated look-alikes and linkages of which the truth is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.correction.toy import Toy, totals
from undercount.correction.weights import correct_counts
from undercount.overcoverage.audit.subtraction import among_residents
from undercount.overcoverage.duplicates.measure import measure_duplicates
from undercount.registers.layout import ColumnSpec
from undercount.registers.profile.sample import Sample
from undercount.schemas.coverage_summaries import SAMPLED_RECORDS, Duplicates, duplicate_warnings
from undercount.schemas.verdicts import REGISTER_BITS

RECORDS, COVERAGE = 200_000, 0.8
FRACTION = SAMPLED_RECORDS / RECORDS
KINDS = ["name", "name", "date", "text", "code", "code"]
FIELDS = [ColumnSpec(f"f{n}", f"f{n}", kind) for n, kind in enumerate(KINDS)]
COLUMNS = [item.column for item in FIELDS]
# Given name, surname, birth date, and three columns of an address.
RELATIVES = {(0, 1, 0, 1, 1, 1): 600, (0, 1, 1, 1, 1, 1): 60, (1, 1, 0, 1, 1, 1): 150, (1, 1, 1, 0, 0, 0): 15}


def hashes(values, seed=0):
    drawn = np.random.default_rng(seed).integers(1, values, (1_000, len(FIELDS)))
    return pd.DataFrame(
        pd.util.hash_array(drawn.ravel()).view(np.int64).reshape(drawn.shape), columns=COLUMNS
    )


def measured(seed, duplicates, missed=0.0, values=500):
    """The first of three registers. Its look-alikes miss a share of their links that other records do not."""
    random = np.random.default_rng(seed)
    shares = np.outer(*[[1 - COVERAGE, COVERAGE]] * 2).ravel()
    rows = pd.DataFrame({"pattern": [1, 3, 5, 7], "rows": (shares * RECORDS).round()})
    relatives = np.repeat(list(RELATIVES), random.poisson(list(RELATIVES.values())), axis=0)
    copies = random.random((random.binomial(2 * duplicates, FRACTION), len(FIELDS))) > 0.04
    copies[random.random(len(copies)) < 0.4, 3:] = False
    pairs = pd.DataFrame(np.where(np.vstack([relatives, copies]), 9.0, -3.0), columns=COLUMNS)
    own, other = 1 + (random.random((2, len(pairs), 2)) < COVERAGE * (1 - missed)) @ [2, 4]
    other[len(relatives) :] = 1
    keys = np.arange(2 * len(pairs)).reshape(2, -1) << REGISTER_BITS
    pairs = pairs.assign(key=keys[0], other=keys[1], pattern=own, other_pattern=other)
    counts, sample = SimpleNamespace(registers=["a"], rows=rows), Sample(RECORDS, hashes(values))
    return measure_duplicates(counts, pairs.assign(stratum=0, other_stratum=0), [sample], FIELDS)


@pytest.mark.parametrize("missed", [0, 0.1])
def test_duplicates_who_moved_are_told_from_twins_and_juniors_who_miss_links(missed):
    found = pd.DataFrame([vars(measured(seed, 2_000, missed).registers[0]) for seed in range(30)])
    assert ((found["estimate"] - 2_000).abs() < 2 * found["se"]).mean() >= 0.85
    assert found["estimate"].mean() == pytest.approx(2_000, rel=0.05)
    assert found["se"].mean() < 200


@pytest.mark.parametrize("missed", [0, 0.1])
def test_relatives_and_namesakes_alone_take_nobody_out(missed):
    assert sum(measured(seed, 0, missed).table is not None for seed in range(30)) <= 1


def test_fields_on_which_strangers_agree_throughout_measure_nothing():
    found = measured(0, 2_000, values=6)
    assert (found.registers, found.table) == ([], None)
    assert "too weak to tell duplicates from strangers" in found.warnings[0]


def repeating(register, coverage=(0.8, 0.7, 0.6), unknown=None):
    """The truth, and a linkage in which one in ten of the young has a second row for that register."""
    on = np.random.default_rng(register).random((1_500, 3)) < coverage
    rows = [dict.fromkeys(np.flatnonzero(own).tolist(), n) for n, own in enumerate(on) if own.any()]
    again = [row for row in rows if row.get(register, 1) % 20 == 0]

    def value(person, position):
        return (None if position == unknown else ("young", "old")[person % 2],)

    toy = Toy([*rows, *({register: row[register]} for row in again)], ("age",), value)
    found = pd.DataFrame({"pattern": [sum(1 << n for n in row) for row in again]}).value_counts()
    stratum = toy.strata.index(value(0, register))
    found = found.reset_index(name="records").assign(step=register, stratum=stratum, fraction=1.0, error=0.1)
    return Toy(rows, ("age",), value), toy, found


@pytest.mark.parametrize("coverage", [(0.8, 0.7, 0.6), (0.9, 0.99, 0.99)])
@pytest.mark.parametrize("register", range(3))
def test_a_full_review_less_the_duplicates_gives_every_true_cell(register, coverage):
    """With high coverage the duplicates outnumber the people that the register misses."""
    truth, toy, found = repeating(register, coverage)
    left_in = correct_counts(toy.counts, *toy.review(), replicates=2)

    corrected = correct_counts(replace(toy.counts, duplicates=found), *toy.review())

    assert totals(left_in) != pytest.approx(truth.true_totals(), abs=5)
    cells = corrected.cells.query("count > 1e-6")
    places = zip(cells["pattern"], (toy.strata[n] for n in cells["stratum"]), strict=True)
    assert dict(zip(places, cells["count"], strict=True)) == pytest.approx(truth.true_cells())
    assert not corrected.warnings
    last = corrected.weights.query("step == 2").merge(toy.counts.rows)
    people = last["weight"] @ last["rows"] + corrected.adjustments["weight"].sum()
    assert people == pytest.approx(len(truth.on))
    on_register = corrected.replicates @ (corrected.cells["pattern"].to_numpy() >> register & 1)
    assert on_register.std() == pytest.approx(0.1 * found["records"].sum(), rel=0.05)


@pytest.mark.parametrize("register", range(3))
def test_duplicates_come_out_of_a_register_that_lacks_the_covariate(register):
    truth, toy, found = repeating(register, unknown=register)
    corrected = correct_counts(replace(toy.counts, duplicates=found), *toy.review(), replicates=2)
    assert totals(corrected) == pytest.approx(truth.true_totals())


def test_duplicates_outside_the_sample_lie_mostly_where_those_in_it_do():
    truth, toy, found = repeating(0)
    found = found.assign(fraction=0.5, records=found["records"] / 2)

    cells = correct_counts(replace(toy.counts, duplicates=found), *toy.review(), replicates=2).cells

    young = cells.loc[cells["stratum"] == toy.strata.index(("young",)), "count"].sum()
    left = young - sum(person % 2 == 0 for person in truth.on)
    assert cells["count"].sum() == pytest.approx(len(truth.on))
    assert 0 <= left < 0.1 * 2 * found["records"].sum()


def test_without_a_correction_the_counts_stay_as_linked():
    _, toy, found = repeating(1)
    cells = correct_counts(replace(toy.counts, duplicates=found), *toy.review(), method="none").cells
    assert cells["count"].tolist() == cells["uncorrected"].tolist()


def test_a_ghosts_duplicate_is_left_to_the_audit():
    _, toy, found = repeating(0)
    audit = SimpleNamespace(
        pattern=np.array([1, 1, 3]), ghosts=np.array([30, 10, 0]), rows=np.array([50] * 3)
    )
    left = among_residents(replace(toy.counts, duplicates=found), SimpleNamespace(totals=audit)).duplicates
    kept = dict(zip(found["pattern"], left["records"] / found["records"], strict=True))
    assert kept == pytest.approx({1: 0.6, 3: 1, 5: 1, 7: 1})


def test_a_handful_of_look_alikes_is_no_doubt_and_many_are_unless_they_were_taken_out():
    def doubts(estimate, *, removed=False):
        found = Duplicates(
            register="a", sampled=1000, estimate=estimate, se=1, change=1.2 * estimate, removed=removed
        )
        return [(doubt.code, doubt.people) for doubt in duplicate_warnings([found], se=8)]

    assert doubts(6) == doubts(30, removed=True) == []
    assert doubts(30) == [("duplicates", 36)]
