"""Bad input ends the command with exit code 2 and one message."""

import pandas as pd
import pytest

from tests.people import BORN, FIRST, LAST, POSTCODE
from undercount.cli.main import main


@pytest.fixture
def refusal(copy, capsys):
    def refusal(*overrides, command="run"):
        settings = [part for override in overrides for part in ("--set", override)]
        assert main([command, str(copy.config), "--out", str(copy.out), *settings]) == 2
        printed = capsys.readouterr()
        (message,) = [line for line in printed.err.splitlines() if line.startswith("undercount: ")]
        assert (printed.out, "Traceback" in printed.err) == ("", False)
        return message

    return refusal


def change_last_register(case, change):
    change(pd.read_csv(case.folder / "2.csv", dtype=str)).to_csv(case.folder / "2.csv", index=False)


def test_a_missing_file(refusal):
    assert "gone.csv does not exist" in refusal("registers.1.path=gone.csv")


def test_a_missing_column(refusal):
    assert "no column 'region'" in refusal("covariates=[region]")


def test_a_file_that_is_not_what_its_name_says(refusal, copy):
    (copy.folder / "2.parquet").write_text("record id\n1\n" * 9)
    assert "cannot read" in refusal("registers.2.path=2.parquet")


def test_a_repeated_id(refusal, copy):
    change_last_register(copy, lambda table: pd.concat([table, table[:2]]))
    assert "2.csv: the id column 'record id' has repeated ids (2 rows too many)" in refusal()


def test_a_short_row_is_named_by_its_line(refusal, copy):
    lines = (copy.folder / "2.csv").read_text().splitlines()
    (copy.folder / "2.csv").write_text("\n".join([*lines[:400], "P1,Ann", *lines[400:]]))
    assert "2.csv, line 401" in refusal()


def test_an_empty_register(refusal, copy):
    change_last_register(copy, lambda table: table[:0])
    assert "register 'order' is empty" in refusal()


def test_a_step_with_no_links(refusal, copy):
    strangers = {FIRST: "Q", LAST: "Z", POSTCODE: "9"}
    change_last_register(copy, lambda table: table.assign(**strangers))
    assert "the step of 'order' made no links" in refusal()


def test_a_model_with_no_estimate(refusal):
    assert "123" in refusal("model=[123]")


def test_check_refuses_what_run_would(refusal):
    rule = f"linkage.blocking=[[{BORN}]]"
    assert f"by the rule [{BORN}]" in refusal(rule, "limits.candidate_pairs=100", command="check")
    assert "scope: Spark cannot use" in refusal(f"scope=no_such_function(`{BORN}`)", command="check")
