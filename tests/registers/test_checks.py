"""The checks that need no Spark."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from undercount import InputError
from undercount.config import load_config
from undercount.config.sections import Limits
from undercount.linkage.blocking.plan import plan_step, plan_warnings
from undercount.registers.discovery.column_matching import check_coverage, map_columns, misspelling_warnings
from undercount.registers.layout import Layout
from undercount.registers.profile.facts import RegisterFacts
from undercount.registers.profile.levels import check_levels, level_labels
from undercount.registers.profile.sample import Sample
from undercount.registers.profile.warnings import blank_records_warning, duplicates_warning


def layout(**changes):
    registers = [{"name": name, "path": name, "id": "id"} for name in "ab"]
    settings = {"registers": registers, "fields": {"name": "name", "day": "category"}, "covariates": ["sex"]}
    return Layout(load_config(settings, changes))


def facts(name, levels):
    records = sum(levels.values())
    return RegisterFacts(
        name=name,
        rows_read=records,
        removed_by_filter=0,
        merged_as_duplicates=0,
        records=records,
        filled={"c0": records},
        levels={"c0": levels},
        warnings=[],
    )


@pytest.mark.parametrize(
    ("second", "changes", "message"),
    [
        (
            ["ID", "nmae", "day"],
            {},
            "b.csv has no column 'name', and only one register has it; did you mean 'nmae'",
        ),
        (["key", "name", "day"], {}, "b.csv.*'id'"),
        (["id", "name", "day"], {"registers.1.columns": {"name": "surname"}}, "b.csv.*'surname'"),
        (["id", "name", "day"], {"review.truth": "who"}, "b.csv.*'who'"),
        (
            ["id", "who", "day"],
            {"review.truth": "who", "registers.1.columns": {"name": "who"}},
            "may not also be linked",
        ),
    ],
)
def test_a_wrong_column_is_named_with_its_file(second, changes, message):
    with pytest.raises(InputError, match=message):
        check_coverage(layout(**changes), [["id", "name", "day", "sex", "who"], second], ["a.csv", "b.csv"])


def test_a_column_is_found_by_its_words_and_a_near_miss_gets_a_warning():
    settings, header = (
        layout(fields={"first_name": "name", "last_name": "name"}),
        ["id", "First Name", "last_nme"],
    )
    assert map_columns(settings, 1, header, "b.csv") == {"id": "id", "f0": "First Name"}
    (warning,) = misspelling_warnings(settings, 1, header, "b.csv")
    assert "no column 'last_name'. If 'last_nme' is meant" in warning


def test_two_columns_that_could_be_a_field_are_refused():
    with pytest.raises(InputError, match="'name' could mean 'Name' and 'NAME'"):
        map_columns(layout(), 1, ["id", "Name", "NAME", "day"], "b.csv")


def test_a_first_row_that_is_somebodys_record_is_not_repeated():
    without_ids = layout(**{"registers.0.id": None, "registers.1.id": None})
    with pytest.raises(InputError, match="first row hold the column names") as error:
        check_coverage(without_ids, [["name", "day", "sex"], ["Smith", "17", "F"]], ["a.csv", "b.csv"])
    assert "Smith" not in str(error.value)


def test_records_without_any_value_get_a_warning():
    hashes = pd.DataFrame([[1, 2, 3], [0, 0, 4], [0, 0, 0]])
    assert "About 1 records" in blank_records_warning("a", Sample(3, hashes))[0]
    assert not blank_records_warning("a", Sample(2, hashes[:2]))


def test_levels_differing_in_case_are_one_and_take_the_commonest_spelling():
    registers = [facts("a", {"Male": 90, "Female": 80}), facts("b", {"MALE": 50, "female": 60, "Smith": 1})]
    assert level_labels(registers, "c0") == {"MALE": "Male", "FEMALE": "Female", "SMITH": "Smith"}
    assert check_levels(layout(), registers, 100) == []


def test_levels_that_do_not_line_up_get_a_warning():
    (warning,) = check_levels(layout(), [facts("a", {"M": 90, "F": 80}), facts("b", {"1": 50, "2": 60})], 100)
    assert "a has 'F', 'M', which b lacks" in warning


def test_too_many_cells_are_refused():
    many = {str(level): 1 for level in range(40)}
    with pytest.raises(InputError, match=r"'sex' has 40 levels.*limits\.table_cells"):
        check_levels(layout(), [facts("a", many), facts("b", many)], 100)


def test_a_rules_pairs_are_counted_and_too_many_are_refused():
    left = Sample(6, pd.DataFrame({"f0": [1, 1, 1, 2, 0, 0], "f1": 7}))
    right = Sample(40, pd.DataFrame({"f0": [1, 1, 2, 0], "f1": 7}))
    (rule,) = plan_step(layout(), 1, [left], right, [["name"]], Limits(), trusted=False).rules
    assert (rule.pairs, rule.largest_block) == ((3 * 2 + 1 * 1) * 10, 3 * 2 * 10)
    with pytest.raises(InputError, match=r"240 of them by the rule \[day\].*limits\.candidate_pairs"):
        plan_step(layout(), 1, [left], right, [["name"], ["day"]], Limits(candidate_pairs=100), trusted=False)


def test_a_step_needs_a_rule_that_both_sides_can_use():
    left, right = Sample(1, pd.DataFrame({"f0": [1], "f1": [1]})), Sample(1, pd.DataFrame({"f1": [1]}))
    with pytest.raises(InputError, match="cannot link 'b': no blocking rule"):
        plan_step(layout(), 1, [left], right, [["name"]], Limits(), trusted=False)


@pytest.mark.parametrize(
    ("values", "copies", "warned"), [(10**6, 50, True), (10**6, 0, False), (30, 0, False)]
)
def test_duplicates_are_told_from_chance_agreement(values, copies, warned):
    drawn = np.random.default_rng(0).integers(1, values, 4000)
    hashes = pd.DataFrame(pd.util.hash_array(drawn).view(np.int64).reshape(-1, 2), columns=["f0", "f1"])
    hashes = pd.concat([hashes, hashes[:copies]], ignore_index=True)
    assert bool(duplicates_warning("a", Sample(len(hashes), hashes), ["f0", "f1"])) == warned


@pytest.mark.parametrize(
    ("rules", "repeats", "warned"),
    [
        ([["name"], ["day"]], (), []),
        ([["name"], ["name", "day"]], (), ["every blocking rule is lost to an error in name"]),
        ([["name"], ["day"]], (("f0", "f1"),), ["lost to an error in day"]),
    ],
)
def test_rules_that_one_error_defeats_are_named(rules, repeats, warned):
    sample = Sample(2, pd.DataFrame({"f0": [1, 2], "f1": [1, 2]}))
    plan = plan_step(layout(), 1, [sample], sample, rules, Limits(), trusted=False)
    warnings = plan_warnings(plan, layout(), [replace(facts("a", {"F": 2}), repeats=repeats)])
    assert all(part in warning for part, warning in zip(warned, warnings, strict=True))
