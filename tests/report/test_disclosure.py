"""Reads the published files as an outsider would, and tries to get the small counts back."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from tests.estimation.capture_tables import from_counts
from tests.report.made_up_runs import as_run, made_up_run, step_quality, stratified_table
from undercount.estimation import fit
from undercount.report import report_files
from undercount.report.rules import Rules
from undercount.report.suppression import pooled_bins

LEAST = 10


def published(*arguments, **options):
    files = report_files(*arguments, **options)
    return pd.read_csv(io.BytesIO(files["publishable.csv"])), files["report.html"].decode()


def fitted(table, **options):
    return fit(table, lists=[name for name in table if name.isupper()], model="independence", **options)


def reach(equations, values, cell, slack):
    """The least and the most that a cell can hold. A reader knows that a withheld cell is not empty."""
    equations, values = np.array(equations, float), np.array(values, float)
    given = equations[equations.sum(axis=1) == 1].any(axis=0)
    limits = {
        "A_ub": np.vstack([equations, -equations]),
        "b_ub": np.concatenate([values + slack, slack - values]),
        "bounds": [(0 if known or slack else 1, None) for known in given],
    }
    goal = np.eye(len(given))[cell]
    least, most = linprog(goal, **limits), linprog(-goal, **limits)
    assert least.status == 0, "the published figures contradict each other"
    return least.fun, np.inf if most.status == 3 else -most.fun


def overlap_equations(table, column, lists, page=""):
    """Every published sum of overlaps, also the links of each step."""
    overlaps = table[table["kind"] == "overlap"]
    on = np.array([[name in text.split() for name in lists] for text in overlaps["name"]])
    sums = [*np.eye(len(on)), *on.T, np.ones(len(on))]
    values = [
        value for kind in ("overlap", "register", "total") for value in table[column][table["kind"] == kind]
    ]
    for step, links in enumerate(re.findall(r"Links made</dt><dd>([\w,]+)", page), start=1):
        sums.append(on[:, step] & on[:, :step].any(axis=1))
        values.append(np.nan if links in ("withheld", "about") else int(links.replace(",", "")))
    known = ~np.isnan(values)
    return on, np.array(sums, float)[known], np.array(values)[known]


def check_overlaps(table, truth, column, lists, page="", slack=0.0):
    on, equations, values = overlap_equations(table, column, lists, page)
    counts = truth.groupby(lists).sum(numeric_only=True).iloc[:, -1]
    shown = table[column][table["kind"] == "overlap"].to_numpy()
    small = 0
    for cell, pattern in enumerate(on.astype(int)):
        count = counts.get(tuple(pattern), 0)
        if 1e-6 < count < LEAST - 1e-6:
            small += 1
            assert np.isnan(shown[cell])
            assert reach(equations, values, cell, slack)[1] >= LEAST - 1e-6
        elif not np.isnan(shown[cell]):
            assert shown[cell] == pytest.approx(count, abs=0.5 + 1e-6)
    return small


def test_the_check_does_recover_a_cell_when_only_small_cells_are_withheld():
    counts = {"100": 300, "010": 200, "001": 100, "110": 90, "101": 80, "011": 3, "111": 70}
    table, _ = published(fitted(from_counts(counts)), min_cell=0)
    table.loc[table["observed"] == 3, "observed"] = np.nan
    _, equations, values = overlap_equations(table, "observed", list("ABC"))
    assert reach(equations, values, 6, 0) == pytest.approx((3, 3))


@pytest.mark.parametrize("seed", range(24))
def test_no_small_overlap_can_be_told_from_a_large_one(seed):
    random = np.random.default_rng(seed)
    lists = list("ABCDEF"[: (2, 3, 3, 4, 5, 6)[seed % 6]])
    patterns = ["".join(digits) for digits in itertools.product("01", repeat=len(lists))][1:]
    counts = random.lognormal(3, 1.5, len(patterns)).astype(int) + (len(lists) < 4)
    counts[random.integers(len(counts))] = random.integers(1, LEAST)
    truth = from_counts(dict(zip(patterns, counts, strict=True)), lists)
    table, _ = published(fitted(truth))
    assert check_overlaps(table, truth, "observed", lists)


@pytest.mark.parametrize(("registers", "people"), [(2, 30), (3, 120), (4, 500), (5, 900)])
def test_a_run_gives_away_no_small_overlap_before_or_after_correction(registers, people):
    run = made_up_run(registers, people)
    table, page = published(**run)
    lists, truth = run["estimate"]["lists"], run["table"]
    assert len(re.findall("Links made", page)) == registers - 1
    small = check_overlaps(table, truth, "observed_uncorrected", lists, page)
    small += check_overlaps(table, truth.drop(columns="uncorrected"), "observed", lists, slack=0.5)
    assert small
    # A weight is the ratio of an overlap's two counts.
    last_step = page[page.index(f"Step {registers - 1}:") : page.index('id="uncertainty"')]
    for row in table[table["kind"] == "overlap"].itertuples():
        cell = tuple(int(name in row.name.split()) for name in lists)
        if truth.groupby(lists)["uncorrected"].sum().get(cell, 0) < LEAST:
            assert f">{row.name}<" not in last_step


def test_other_overlaps_are_withheld_sooner_than_a_total():
    counts = {"100": 300, "010": 200, "001": 100, "110": 90, "101": 80, "011": 3, "111": 70}
    table, _ = published(fitted(from_counts(counts)))
    assert set(table["kind"][table["note"] == "withheld"]) == {"overlap"}
    assert table["observed"][table["kind"] == "register"].tolist() == [540, 363, 253]


def test_with_two_registers_the_estimate_cannot_be_solved_for_a_small_overlap():
    estimate = as_run(fitted(from_counts({"10": 500, "01": 400, "11": 3}, "AB")).to_dict())
    estimate["warnings"].append("a.csv: 25 of 503 values of 'dob' are not a date.")
    estimate["estimators"] = [{"name": "Chapman", "estimate": 50_903.0, "note": ""}]
    table, page = published(estimate)
    assert table["kind"][table["observed"].notna()].tolist() == ["total"]
    assert not re.search(r"\b(503|403|50,903)\b", page[page.index("<body") :])


def test_withheld_links_leave_rough_figures_that_cannot_give_them_back():
    counts = {"100": 3, "010": 40, "001": 30, "110": 2466, "101": 2, "011": 4, "111": 7000}
    step = step_quality("B", records=9510, links=9466)
    estimate = as_run(fitted(from_counts(counts)).to_dict(), steps=[step.to_dict()])
    estimate["estimators"] = [{"name": "Petersen", "estimate": 9471 * 9510 / 9466, "note": ""}]
    page = published(estimate)[1]
    assert "Links made</dt><dd>about 9,500" in page
    assert re.search(r"Petersen.*?<td>9,500</td>", page, re.S)
    assert not re.search("9,466|9,515", page)


def test_a_handful_of_people_gives_no_figure():
    table, page = published(fitted(from_counts({"10": 2, "01": 3, "11": 2}, "AB")))
    assert table.drop(columns=["kind", "name", "correction", "note"]).isna().all(axis=None)
    assert "the estimate is withheld" in page


@pytest.mark.parametrize("seed", range(8))
def test_no_small_stratum_can_be_worked_out_from_the_total(seed):
    truth = stratified_table(2, 3 + 2 * seed, seed, typical=120)
    truth.loc[truth["area"] == "Area 0", "count"] = [1, seed % 3, 1 + seed % 4]
    table, _ = published(fitted(truth, covariates=["area"]))
    strata, people = table[table["kind"] == "stratum"], truth.groupby("area")["count"].sum()
    shown = strata.dropna(subset="observed")
    assert shown["observed"].tolist() == people[shown["area"]].tolist()
    assert shown["observed"].min() >= LEAST
    hidden = strata[strata["observed"].isna()]
    assert hidden[["estimate", "se", "lower", "upper"]].isna().all(axis=None)
    cells = np.eye(len(strata))[strata["observed"].notna()]
    equations, values = [*cells, np.ones(len(strata))], [*shown["observed"], table["observed"][0]]
    for cell in np.flatnonzero(strata["observed"].isna()):
        least, most = reach(equations, values, cell, 0)
        assert (least, most >= LEAST) == (1, True)


def test_a_rare_level_is_not_named():
    truth = stratified_table(2, 4, typical=2000)
    stray = pd.DataFrame({"A": [1, 1], "B": [0, 1], "area": "Jane Doe", "count": 1})
    files = report_files(fitted(pd.concat([truth, stray]), covariates=["area"]))
    assert not any(b"Jane" in content for content in files.values())


def test_a_stratum_of_a_few_records_is_withheld_however_much_they_weigh():
    truth = stratified_table(2, 4, typical=2000).assign(uncorrected=lambda table: table["count"])
    truth.loc[truth["area"] == "Area 0", ["count", "uncorrected"]] = [[8, 1], [8, 1], [8, 2]]
    table, _ = published(fitted(truth, covariates=["area"]), table=truth)
    assert table["note"][table["area"] == "Area 0"].tolist() == ["withheld"]


def test_the_files_do_not_change_with_what_is_withheld():
    """Two tables with the same totals and estimate: not even a chart may tell them apart."""
    counts = {"100": 300, "010": 200, "001": 100, "110": 90, "101": 80, "011": 3, "111": 70}
    estimate = fitted(from_counts(counts)).to_dict()
    table, _ = published(estimate)
    on, equations, _ = overlap_equations(table, "observed", list("ABC"))
    change = np.linalg.svd(equations)[2][-1]
    for pattern, people in zip(on.astype(int), np.round(4 * change / abs(change).max()), strict=True):
        counts["".join(map(str, pattern))] += people * np.sign(change[on.tolist().index([False, True, True])])
    assert counts["011"] == 7
    other = fitted(from_counts(counts)).to_dict() | {"goodness_of_fit": estimate["goodness_of_fit"]}
    other_table, other_page = published(other | {"warnings": []})
    pd.testing.assert_frame_equal(table, other_table)
    assert other_page == published(estimate | {"warnings": []})[1]


def test_rounding_reaches_every_count_and_widens_the_interval():
    run = made_up_run()
    run["estimate"]["warnings"].append("1,234 rows lack a value.")
    table, page = published(**run, rounding=25)
    figures = table.select_dtypes("number").to_numpy()
    assert not (figures[~np.isnan(figures)] % 25).any()
    lower, upper = run["estimate"]["interval"]
    assert lower - 25 < table["lower"][0] <= lower < upper <= table["upper"][0] < upper + 25
    text = re.sub(r"<svg.*?</svg>", "", page[page.index("<body") : page.index('id="audit"')], flags=re.S)
    large = [
        int(found.replace(",", "")) for found in re.findall(r"(?<![\d.])\d,\d{3}\b|(?<![\d.,])\d{3}\b", text)
    ]
    assert len(large) > 50
    assert [number for number in large if number % 25] == []


@pytest.mark.parametrize("seed", range(20))
def test_pooled_bars_keep_everybody_and_none_is_small(seed):
    counts = np.random.default_rng(seed).poisson(np.geomspace(0.5, 3 + seed, 30)).tolist()
    bins = pooled_bins(list(range(-10, 20)), counts, Rules(LEAST, 1))
    assert sum(count for _, _, count in bins) == sum(counts)
    assert all(LEAST <= count == sum(counts[start + 10 : end + 10]) for start, end, count in bins)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("3 rows lack a value.", "Fewer than 10 rows lack a value."),
        ("/srv/my data/a.csv: 2 of 1,204 values", "a.csv: fewer than 10 of 1,204 values"),
        ("s3a://key@bucket:9000/x/a.csv and /b/c.csv", "a.csv and c.csv"),
        ("Reviewers disagree on 1 records: line 7.", "Reviewers disagree on fewer than 10 records: line 7."),
        ("class 'age 5' has its 4 records", "class 'age 5' has its fewer than 10 records"),
        ("It found 9.", "It found fewer than 10."),
        ("+3.5 matches; 2 strata had no room", "Fewer than 10 matches; 2 strata had no room"),
        ("In 3 of 8 strata, [1,2,3] has deviance 7.5 on 2 degrees of freedom, or 4%", None),
        ("Recall 1, 0.98; false-link rate 2e-05, 1.", None),
        ("Nobody is on the list Wave 2, or name1.", None),
    ],
)
def test_messages_lose_their_small_counts_and_folders(message, expected):
    assert Rules(LEAST, 1).sentence(message, names=["Wave 2"]) == (expected or message)


def test_small_counts_of_a_register_cannot_be_found_by_subtraction():
    run = made_up_run()
    facts = run["estimate"]["registers"][0]
    facts |= {"merged_as_duplicates": 3, "rows_read": facts["records"] + 43}
    page = published(**run)[1]
    assert f"{facts['records']:,.0f}" in page
    assert f"{facts['rows_read']:,.0f}" not in page


def test_the_audit_trail_has_no_place_person_or_row_count():
    run = made_up_run()
    manifest, answers = run["manifest"], "/home/secret/answers by Secret Name.csv"
    manifest["configuration"]["registers"][0] |= {"path": "/secret/a.csv", "filter": "id <> 'secret'"}
    manifest["configuration"]["spark"] = {"master": "spark://secret:7077"}
    manifest["inputs"].append({"answers": answers, "digest": "sha256:1234"})
    manifest["stages"][0] |= {"rows_out": 987654, "files": {"table.csv": "sha256:secret"}}
    run["estimate"]["warnings"].append(f"{answers}: 12 marked rows were not used.")
    page = published(**run)[1]
    assert not re.search("secret|987,?654", page, re.I)
    assert "answers file 1: 12 marked rows" in page
    assert "sha256:1234" in page
