import json

import numpy as np
import pandas as pd
import pytest

from tests.classical.capture_tables import ST_LOUIS, frame
from undercount.classical import scenarios
from undercount.classical.linked_table import LinkedTable
from undercount.classical.unlinked import Unlinked
from undercount.cli.main import main
from undercount.errors import InputError

TABLE = frame({"11": 400, "10": 300, "01": 200})
# Table 2 of Bakker et al., in percent.
PRINTED = [
    (0, 0, 0, 0),
    (75, 25, 0, 0),
    (75, 25, 5, 0),
    (75, 25, 0, 5),
    (75, 25, 5, 5),
    (100, 0, 0, 0),
    (100, 0, 5, 0),
    (100, 0, 0, 5),
    (100, 0, 5, 5),
]


def by_hand(incomplete, complete):
    for shares in PRINTED:
        erroneous, missed = (np.array(shares[:2]) * incomplete + np.array(shares[2:]) * complete) / 100
        yield 700 * (600 - erroneous) / (400 + missed)


def test_the_default_grid_on_a_table():
    result = scenarios(TABLE, incomplete=0.4)
    assert list(result.to_pandas()["estimate"]) == pytest.approx(list(by_hand(80, 120)))
    assert "Nothing says which keys" in scenarios(TABLE).warnings[0]


def test_a_run_brings_its_keys_and_model_and_starts_from_the_links_as_they_are(tmp_path, capsys):
    TABLE.assign(uncorrected=TABLE["count"], count=[450, 250, 150]).to_csv(
        tmp_path / "table.csv", index=False
    )
    (tmp_path / "unlinked.csv").write_text("register,complete,incomplete\nA,300,0\nB,150,50\n")
    (tmp_path / "estimate.json").write_text('{"model": "[1,2]"}')
    assert main(["scenarios", str(tmp_path), "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["scenarios"]
    assert [row["estimate"] for row in rows] == pytest.approx(list(by_hand(50, 150)))
    assert main(["scenarios", str(tmp_path), "--register", "a", "--scenario", "0,0,0.1,0"]) == 0
    assert f"{670 * 600 / 400:,.0f}" in capsys.readouterr().out
    (tmp_path / "unlinked.csv").write_text("register,complete,incomplete\nB,15,50\n")
    with pytest.raises(InputError, match="does not belong to this table"):
        scenarios(tmp_path)


def test_missed_links_fall_on_patterns_as_found_links_do_until_one_is_full():
    def linked(counts, missed):
        unlinked = Unlinked.of(LinkedTable.read(frame(counts)), None, 0.0, "")
        after = unlinked.redefine(np.zeros(1), np.array([missed]))
        return (after - unlinked.table.counts)[[6, 4, 5]]

    assert linked(ST_LOUIS, 101) == pytest.approx([75, 12.75, 13.25])
    assert linked({**ST_LOUIS, "110": 49}, 101) == pytest.approx([49, 25.5, 26.5])


@pytest.mark.parametrize("seed", range(4))
def test_only_erroneous_records_leave_a_register_whatever_is_unknown(seed):
    generator = np.random.default_rng(seed)
    table = pd.concat(
        frame(ST_LOUIS, sex=sex, age=age) for sex in ("f", "m", None) for age in ("1", "2", None)
    )
    known = table[["sex", "age"]].notna().all(axis=1).to_numpy()
    table["count"] = generator.integers(20, 200, len(table)) * (known | (generator.random(len(table)) < 0.5))
    unlinked = Unlinked.of(LinkedTable.read(table), "ABC"[seed % 3], 0.5, "")
    before, layout = unlinked.table.counts, unlinked.table.layout
    after = unlinked.redefine(0.2 * unlinked.complete, 0.6 * unlinked.incomplete)
    assert after.min() >= 0
    assert (before - after).sum() == pytest.approx(0.4 * before[unlinked.entries].sum())
    for bit in (1, 2, 4):
        lost = (before - after)[layout.pattern & bit > 0].sum()
        assert lost == pytest.approx(0.2 * unlinked.complete.sum() * (bit == unlinked.bit), abs=1e-8)


def test_an_impossible_scenario_is_explained_and_the_others_stand():
    rows = scenarios(frame({"11": 400, "10": 30, "01": 200}), incomplete=1, grid=[(0, 0.5, 0, 0)]).rows
    assert rows[0]["estimate"] == pytest.approx(645)
    assert rows[1]["estimate"] is None
    assert "70 of the 100 missed links" in rows[1]["note"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": [(0.8, 0.3, 0, 0)]}, "at most 1"),
        ({"grid": [(0.5, 0.5)]}, "four shares"),
        ({"incomplete": 56}, "from 0 to 1"),
        ({"register": "tax"}, "there are A, B"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        scenarios(TABLE, **arguments)
