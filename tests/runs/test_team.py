"""A whole run whose answers come as exports of several named people."""

import stat

import numpy as np
import pandas as pd
import pytest

from tests.people import PEOPLE
from undercount.clerical.tasks_index import Ref, group_key, part_of
from undercount.errors import InputError

STAFF = ["Quilla Xerx", "Wystan", "=Yevgenia"]


def hand_in(office, check, tasks, number, *, turn=0, share=1.0):
    """Each person's export of their part. The first overlooks half of the partners."""
    (folder := office.folder / check).mkdir(exist_ok=True)
    records = pd.Series(list(map(Ref, tasks["register"], tasks["record_id"])))
    keys = records.groupby(tasks.get("linked_as", records)).transform(group_key)
    for person, name in enumerate(STAFF):
        part = (person + turn) % len(STAFF) + 1
        own = keys[keys.map(lambda key: part_of(key, len(STAFF))) == part].unique()
        export = tasks[keys.isin(own[: int(share * len(own))])].copy()
        if check == "review" and not person and not turn:
            export.loc[keys.isin(own[::2]), "match"] = 0
        export.assign(
            reviewer=name,
            part=f"{part} of {len(STAFF)}",
            exported_at=f"2030-02-{number + 1:02}T17:00:00.000Z",
            answered_at=f"2030-02-{turn + 1:02}T09:0{person}:00.000Z",
            seconds=10 * (person + 1),
        ).to_csv(folder / f"{check}-{name.replace(' ', '_')}-{number}.csv", index=False)


def team(office, check):
    return pd.read_csv(office.out / check / "team.csv", keep_default_na=False)


def test_a_team_is_followed_from_its_first_answers_and_named_only_in_the_offices_file(unanswered, tmp_path):
    office = unanswered.copied(tmp_path)
    for check in ("review", "audit"):
        hand_in(office, check, office.tasks(check), 0, share=0.2)
    assert office.run(figure_only=True).status == "awaiting-review"
    for check in ("review", "audit"):
        early = team(office, check)
        assert (early["answered"] == early["in_part"] // 5).all()
        assert (early["open_in_part"] == early["in_part"] - early["answered"]).all()
        hand_in(office, check, office.tasks(check), 1)

    turn = 0
    while awaited := office.run(figure_only=True).figures.awaited:
        turn += 1
        for check, name in (work.split("/") for work in awaited):
            hand_in(office, check, office.tasks(check, name), turn + 1, turn=turn)
    result = office.run()
    assert abs(result.estimate - PEOPLE) < 3 * result.se < 0.1 * PEOPLE

    table = team(office, "review").set_index("name").loc[[*STAFF[:2], "'=Yevgenia"]]
    assert table["stands_out"].tolist() == ["overlooks", "", ""]
    assert table["overlooks_lower"].iloc[0] < 0.5 < table["overlooks_upper"].iloc[0] < 0.75
    assert np.array_equal(table[["median_seconds", "open_in_part"]], [[10, 0], [20, 0], [30, 0]])
    assert team(office, "audit")["stands_out"].tolist() == [""] * 3
    warnings = " ".join(result.to_dict()["warnings"])
    assert "1 of the 3 reviewers slips far more often than the others: see review/team.csv" in warnings
    assert "Later exports replace" in warnings
    for file in filter(lambda path: path.is_file(), office.out.rglob("*")):
        if file.name == "team.csv":
            assert not file.stat().st_mode & stat.S_IRWXO
        else:
            assert not any(word in file.read_bytes() for word in (b"Quilla", b"Xerx", b"Wystan", b"Yevgenia"))


def test_answers_that_lie_where_the_teams_file_goes_are_not_overwritten(unanswered, tmp_path):
    office = unanswered.copied(tmp_path)
    office.tasks("review").to_csv(path := office.out / "review/team.csv", index=False)
    with pytest.raises(InputError, match=r"team\.csv is not the table .* Rename it"):
        office.run("review.answers=out/review/team.csv")
    assert "match" in pd.read_csv(path)
