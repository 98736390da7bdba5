"""From a run to a team in one browser, and back to the run."""

import numpy as np
import pandas as pd
import yaml

from tests.clerical.browser import begin, chromium, export, forget, load, new_context
from tests.people import LAST, NAMES, population, register, settings
from tests.runs.at_the_page import answer_page
from tests.runs.conftest import Case
from tests.runs.office import blockers
from undercount.config import load_config
from undercount.runs import stages
from undercount.runs.answers.audit import gather_audit
from undercount.runs.opening import open_run
from undercount.runs.runner import execute

RESIDENTS, GHOSTS = 600, 60
CHECKS = ("review", "audit")


def write_office(folder):
    """Families of three. The first register has ghosts, and every seventh person in another town."""
    number = np.arange(RESIDENTS + GHOSTS)
    people = population(len(number)).assign(
        resident=np.where(number < RESIDENTS, "1", "0"),
        family=number // 3,
        home=[f"0{101 + n // 3 % 10}" for n in number],
    )
    people[LAST] = people.groupby("family")[LAST].transform("first")
    registers = [
        register(people.assign(town=people["home"].mask(number % 7 == 0, "0101")), 0),
        register(people.assign(town=people["home"])[:RESIDENTS], 1),
    ]
    config = settings(NAMES[:2]) | {
        "covariates": ["town"],
        "review": {"size": 30, "answers": "review/*.csv"},
        "audit": {"size": 40, "answers": "audit/*.csv", "covariates": ["town"]},
    }
    for position, table in enumerate(registers):
        table.to_csv(folder / f"{position}.csv", index=False)
        config["registers"][position]["household"] = "family"
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return pd.concat(registers).set_index("record id")


def first_round(page, path, truth, folder):
    """Ann corrects a slip after exporting. Bo keeps his, and goes on from his export at another computer."""
    page.goto(path.as_uri())
    begin(page, "Ann", (1, 2))
    page.keyboard.press("h")
    while not page.locator("tr.mate:visible").count():
        assert page.is_visible("#task")
        answer_page(page, truth, 1)
    (slip,) = answer_page(page, truth, slips=1)
    export(page, folder).rename(folder / "sent first.csv")
    page.keyboard.press("o")
    page.locator("#listed button").nth(slip).click()
    answer_page(page, truth)
    export(page, folder)

    page.keyboard.press("i")
    begin(page, "Bo", (2, 2))
    answer_page(page, truth, 10, slips=3)
    begun = export(page, folder.parent)
    forget(page)
    page.reload()
    load(page, begun)
    assert page.inner_text("#person") == "Working as Bo · Part 2 of 2"
    answer_page(page, truth)
    export(page, folder)


def test_a_team_answers_both_pages_and_a_second_look(tmp_path, quick):
    truth, case = write_office(tmp_path), Case(tmp_path, quick)
    case.run(figure_only=True)
    with chromium() as browser:
        page = new_context(browser).new_page()
        for check in CHECKS:
            first_round(page, case.out / check / f"{check}.html", truth, tmp_path / check)
        result = case.run(figure_only=True)
        assert not {"review", "audit"} & set(blockers(result))
        assert sum("sent first.csv, line" in warning for warning in result.warnings) == 2
        for check in CHECKS:
            page.goto((case.out / check / "second_look.html").as_uri())
            begin(page, "Cy")
            answer_page(page, truth)
            export(page, tmp_path / check)

    with open_run(load_config(case.config), case.out, quick, None) as run:
        execute(run, first="prepare", last="weight")
        given, records = gather_audit(run).true_values, run.read_table(stages.audit.RECORDS)
    people = records[["row", "record_id"]].join(truth, on="record_id").query("resident == '1'")
    homes = people.groupby("row")["home"].first().astype(int)
    # Bo called three people ghosts.
    assert len(homes) - 3 <= len(given) <= len(homes)
    assert given["value"].astype(int).tolist() == homes[given["row"]].tolist()
    for check in CHECKS:
        team = pd.read_csv(case.out / check / "team.csv", index_col="name")
        assert team["open_in_part"].dropna().to_dict() == {"Ann": 0, "Bo": 0}
        assert (team["second_looks"] > 0).to_dict() == {"Ann": False, "Bo": False, "Cy": True}

    for file in (tmp_path / "audit").glob("*-Bo-*"):
        pd.read_csv(file, dtype=str).drop(columns="true_town").to_csv(file, index=False)
    result = case.run(figure_only=True)
    assert (result.ready, result.status) == (False, "awaiting-review")
    assert "audit" in result.figures.awaited
    assert any("has no true town" in warning for warning in result.warnings)
