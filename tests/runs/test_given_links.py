"""Links made elsewhere, in whole runs. The truth column answers the review."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

import undercount
from tests.people import NAMES, PEOPLE, write_case
from tests.runs.conftest import Case
from undercount.config import load_config
from undercount.errors import InputError

ID, WRONG = "record id", 20


def registers(folder):
    return [pd.read_csv(folder / f"{n}.csv", dtype=str) for n in range(3)]


def true_links(own, other):
    both = own.merge(other, on="person")
    return pd.DataFrame({"own": both[f"{ID}_x"], "other": both[f"{ID}_y"]})


def links_to(position, path, **more):
    return {"path": path, "id": "own", "register": NAMES[position], "partner": "other"} | more


def configure(case, links, **changes):
    """`links` is by the position of the register that gives them."""
    config = yaml.safe_load(case.config.read_text()) | changes
    for position, own in links.items():
        config["registers"][position]["links"] = own
    case.config.write_text(yaml.safe_dump(config, sort_keys=False))


def pairs(case, own, other):
    linked = pd.read_parquet(case.out / "linked")[[f"{NAMES[own]}_id", f"{NAMES[other]}_id"]]
    return set(linked.dropna().itertuples(index=False, name=None))


def as_set(table):
    return set(table.itertuples(index=False, name=None))


@pytest.fixture(scope="module")
def faulty(quick, tmp_path_factory):
    """The second register's links are complete, with false and missing ones. The third's have every fault."""
    case = Case(write_case(tmp_path_factory.mktemp("given")).parent, quick)
    a, b, c = registers(case.folder)
    true = true_links(b, a)
    # Ten links exchange their partners, ten go to people who are not on the second register, and 40 are lost.
    first = true.iloc[40:].reset_index(drop=True)
    first.loc[:9, "other"] = np.roll(first["other"][:10], 1)
    first.loc[10:19, "other"] = a.loc[~a["person"].isin(b["person"]), ID][:10].to_numpy()
    first.to_csv(case.folder / "first.csv", index=False)

    sound = b.loc[b[ID].isin(first["own"][WRONG:]), "person"]
    everywhere = c[c["person"].isin(sound)].dropna()
    ids = pd.DataFrame(
        {n: everywhere["person"].map(r.set_index("person")[ID]) for n, r in enumerate((a, b, c))}
    )
    (a0, _, c0), (a1, _, c1), (_, b2, _), (a3, _, _), (_, _, c4), (a5, _, _), (a6, _, c6), (a7, _, _) = (
        ids.values[:8]
    )
    plain = ids[[2, 0]].values[8:108].tolist()
    to_first = [*plain, plain[0], (c0, a0), (c0, a3), (c1, a1), (c4, a5), (c6, a6)]
    to_first += [("stray-1", a0), (c0, "stray-2"), (c0, None)]
    pd.DataFrame(to_first, columns=["own", "other"]).to_parquet(case.folder / "second.parquet")
    pd.DataFrame([(c6, a7)], columns=["own", "other"]).to_excel(case.folder / "more.xlsx", index=False)
    # This file is given by the earlier of its registers.
    pd.DataFrame([(b2, c1)], columns=["own", "other"]).to_csv(case.folder / "third.csv", index=False)
    links = {
        1: [links_to(0, "first.csv", complete=True), links_to(2, "third.csv")],
        2: [links_to(0, "second.parquet"), links_to(0, "more.xlsx")],
    }
    configure(case, links, linkage={"trusted": ["number"]})
    case.result, case.first, case.true = case.run(), first, true
    case.problems = {
        ("stray-1", a0, "unknown id", False),
        (c0, "stray-2", "unknown partner", False),
        (c0, a0, "one-to-many", True),
        (c0, a3, "one-to-many", False),
        (c1, a1, "conflict with earlier links", True),
        (c1, b2, "conflict with earlier links", False),
        (c6, a6, "conflict between files", True),
        (c6, a7, "conflict between files", False),
        (c4, a5, "conflict with a trusted identifier", True),
    }
    return case


@pytest.fixture
def again(faulty, tmp_path):
    return Case(shutil.copytree(faulty.folder, tmp_path / "case"), faulty.spark)


def test_complete_links_are_the_only_ones_and_their_errors_are_measured(faulty):
    assert pairs(faulty, 1, 0) == as_set(faulty.first)
    step = faulty.result.figures.steps[0]
    assert step.given.links == step.links == len(faulty.first)
    assert abs(step.given.false_links - WRONG) <= 2 * step.given.false_links_se < 6
    assert step.given.precision == pytest.approx(1 - step.given.false_links / step.links)
    missed = len(as_set(faulty.true) - as_set(faulty.first))
    assert abs(step.missed_links - missed) <= 2 * step.missed_links_se < 12
    assert abs(faulty.result.estimate - PEOPLE) < 2.5 * faulty.result.se < 40
    assert "reviewers" not in {each.code for each in faulty.result.figures.release.blockers}
    assert (faulty.result.figures.linkage[0].blocking, step.by_threshold) == ([], None)


def test_linked_says_which_links_were_given(faulty):
    linked = pd.read_parquet(faulty.out / "linked").query("not adjustment")
    second, third = (linked[f"linked_by_{name}"].value_counts() for name in NAMES[1:])
    assert second.to_dict() == {"given": len(faulty.first)}
    assert (third["given"], third.sum()) == (104, faulty.result.figures.steps[1].links)
    given = linked[linked[f"linked_by_{NAMES[1]}"] == "given"].set_index(f"{NAMES[1]}_id")
    scores = given.loc[faulty.first["own"], f"score_{NAMES[1]}"]
    assert scores[:WRONG].median() < 0 < scores[WRONG:].median()


@pytest.mark.slow
def test_a_run_with_given_links_follows_another_and_can_be_checked(faulty, again):
    shutil.rmtree(again.out)
    # The same links under another name are no change of settings.
    faulty.first.to_csv(again.folder / "later.csv", index=False)
    configure(again, {1: [links_to(0, "later.csv", complete=True), links_to(2, "third.csv")]})
    figures = again.run(f"follows={faulty.out}").figures
    assert (figures.persons.new, figures.persons.left, figures.change.changed_settings) == (0, 0, [])
    assert figures.change.interval[0] <= 0 <= figures.change.interval[1] < figures.change.independent_se
    named = pd.read_parquet(again.out / "link_problems/2")
    assert as_set(named[["id", "partner_id"]]) == as_set(faulty.first[:WRONG])
    assert undercount.verify(again.out).ok
    sampled = pd.read_parquet(again.out / "work/review/sample.parquet").query("step == 1 and observed > 0")
    step = undercount.explain(again.out, f"{NAMES[1]}:{sampled['id'].iloc[0]}", spark=again.spark).steps[0]
    assert "made elsewhere" in step.pairs[0].outcome
    assert step.answers
    assert all(line.startswith("Review, simulated") for line in step.answers)


def test_given_links_share_no_class_with_others(faulty):
    design = pd.DataFrame(faulty.read("review/design.json")["design"])
    is_given = design["band"].str.startswith("given")
    assert set(is_given.groupby(design["review_class"]).mean()) == {0, 1}


def test_every_row_is_accounted_for_and_the_faulty_ones_are_named(faulty):
    named = pd.read_parquet(faulty.out / "link_problems/3")
    assert as_set(named[["id", "partner_id", "problem", "used"]]) == faulty.problems
    assert faulty.read("estimate.json")["linkage"][1]["given"] == {
        "complete": False, "rows": 111, "links": 104, "repeated": 1, "empty": 1, "unknown": 2, "set_aside": 3,
        "one_to_many": 2, "conflicts_between_files": 2, "conflicts_with_earlier_links": 2,
        "conflicts_with_trusted": 1,
    }  # fmt: skip
    used = {(own, other) for own, other, _, used in faulty.problems if used}
    assert used <= pairs(faulty, 2, 0)
    assert faulty.result.figures.steps[1].recall > 0.95


def test_the_summary_and_the_report_count_them_and_name_nobody(faulty):
    summary, report = faulty.result.summary(), (faulty.out / "report.html").read_text()
    assert "2 are one-to-many" in " ".join(summary.split())
    assert "links were made elsewhere. Their precision is 0.9" in " ".join(summary.split())
    assert "fewer than 10 are one-to-many" in report
    assert "Their precision" in report
    public = (
        summary
        + report
        + (faulty.out / "logs/run.log").read_text()
        + json.dumps(faulty.read("manifest.json"))
    )
    assert not [own for own, *_ in faulty.problems if re.search(rf"\b{own}\b", public)]


def test_the_rows_order_changes_the_fingerprint_and_no_link(faulty, again):
    inputs = faulty.read("manifest.json")["inputs"]
    assert sum("links" in each for each in inputs) == 4
    pd.read_parquet(path := again.folder / "second.parquet")[::-1].to_parquet(path)
    again.run("keep_snapshot=true", stage="link")
    assert not again.built()
    again.run(stage="link")
    assert again.built() == [("link", f"linking {NAMES[2]}")]
    old, new = (
        pd.read_parquet(c.out / "work/links/2").set_index("record").sort_index() for c in (faulty, again)
    )
    pd.testing.assert_frame_equal(old, new)


def test_check_counts_what_can_be_known_before_linking(again):
    found = undercount.check(again.config, again.out, spark=again.spark)
    assert found.to_pandas("links").values.tolist() == [
        [NAMES[1], NAMES[0], len(pd.read_csv(again.folder / "first.csv")), 0, 0, 0],
        [NAMES[2], NAMES[1], 1, 0, 0, 0],
        [NAMES[2], NAMES[0], 109, 1, 2, 3],
        [NAMES[2], NAMES[0], 1, 0, 0, 1],
    ]
    assert set(found.blocking["step"]) == {NAMES[2]}


def test_merged_rows_ids_count_and_registers_need_share_no_field(quick, tmp_path):
    people = pd.DataFrame({"id": [f"a{n}" for n in range(40)], "x": [f"x{n}" for n in range(40)]})
    events = pd.DataFrame({"id": [f"e{n}" for n in range(60)], "who": [f"w{n % 30}" for n in range(60)]})
    links = pd.DataFrame({"own": events["id"][25:], "other": [f"a{n % 30}" for n in range(25, 60)]})
    links.to_csv(path := tmp_path / "links.csv", index=False)
    given = {"path": path, "id": "own", "register": "people", "partner": "other"}
    config = {
        "registers": [
            {"name": "people", "id": "id"},
            {"name": "events", "id": "id", "deduplicate": {"by": "who"}, "links": given},
        ],
        "fields": {"x": "code"},
    }
    frames = {"people": people, "events": events.assign(x=None)}
    for stage in ("prepare", "link"):
        undercount.run(config, tmp_path / "out", stage=stage, spark=quick, frames=frames)
    rows = json.loads((tmp_path / "out/work/receipts/link-1.json").read_text())["summary"]["linkage"]["given"]
    assert (rows["links"], rows["repeated"], rows["unknown"], rows["one_to_many"]) == (30, 5, 0, 0)
    assert set(pd.read_parquet(tmp_path / "out/work/links/1")["given_band"]) == {"given unscored"}


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (links_to(1, "x.csv"), "names the other register"),
        (links_to(0, "x.csv") | {"register": "the censsu"}, "did you mean 'the census'"),
        (links_to(0, None), "exactly one of `path`"),
    ],
)
def test_links_that_cannot_be_meant_are_refused(links, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load_config(write_case(tmp_path), {"registers.1.links": links})


@pytest.mark.slow
@pytest.mark.parametrize("complete", [False, True])
def test_the_shared_crosswalk_has_sixty_wrong_links(shared, quick, tmp_path, complete):
    country = shared / "faults/country"
    folder = shutil.copytree(country / "year1", tmp_path / "year1")
    links = {"path": "crosswalk.csv", "id": "health_id", "register": "population", "partner": "population_id"}
    overrides = {"registers.health.links": links | {"complete": complete}}
    config = shutil.copy(country / "config.yaml", folder)
    result = undercount.run(config, tmp_path / "out", overrides=overrides, spark=quick)
    step = result.figures.steps[0]
    assert step.given.links == 11_831
    assert abs(step.given.false_links - 60) <= 2 * step.given.false_links_se < 30
    assert (step.links == 11_831) is complete
    assert abs(result.estimate - 15_130) < 3 * result.se < 90
    assert "reviewers" not in {each.code for each in result.figures.release.blockers}
