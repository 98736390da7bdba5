"""Small, seeded versions of the studies of the weighted correction, and the simulators behind them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from tests.report.made_up_runs import as_run
from undercount.correction.weights import correct_counts
from undercount.errors import InputError
from undercount.estimation import fit
from undercount.studies import coverage, like
from undercount.studies.papers import zult
from undercount.studies.protocol import Inputs
from undercount.studies.runner import study
from undercount.studies.simulate.estimates import answers_needed
from undercount.studies.simulate.linker import read_people
from undercount.studies.simulate.populations import log_linear
from undercount.studies.simulate.screening import with_screen

HARD = coverage.scenarios(Inputs())


def summarised(module, scenario, replicates):
    prepared = module.set_up(scenario, Inputs(), 1) if hasattr(module, "set_up") else scenario
    batches = module.run_batch(prepared, range(replicates))
    rows = [{**row, "scenario": "one", "replicate": n} for n, batch in enumerate(batches) for row in batch]
    results = pd.DataFrame(rows)
    summary = module.summarise(results)
    module.plot(results, summary, Figure())
    return summary.set_index(["model", "method", "part"])


def write_run(folder, errors, reviews=1000, model=None, answered=True, screened=False):
    """The three files of a run that the study reads, from a simulated linkage."""
    random = np.random.default_rng(1)
    linked, _ = errors.link(random)
    if screened:
        linked = with_screen(linked, dict.fromkeys(linked.counts.steps, coverage.TELLING), None, random)
    counts = linked.counts
    design, answers = linked.review(dict.fromkeys(counts.steps, reviews), random)
    method = "by-pattern" if answered else "none"
    made = correct_counts(counts, design, answers if answered else None, method=method, replicates=20)
    table = pd.DataFrame({name: made.cells["pattern"] // 2**n % 2 for n, name in enumerate(counts.registers)})
    table = table.join(counts.strata.iloc[made.cells["stratum"]].reset_index(drop=True))
    table["count"] = made.cells["count"]
    options = {"model": model or errors.population.model, "interval": "lognormal", "correction": method}
    steps = [step.to_dict() for step in made.steps]
    estimate = as_run(fit(table, replicates=made.replicates, **options).to_dict(), steps=steps)
    (folder / "review").mkdir()
    stored = {"format_version": 1, "counts": counts.to_dict(), "design": design.to_dict("list")}
    (folder / "review/design.json").write_text(json.dumps(stored))
    (folder / "estimate.json").write_text(json.dumps(estimate))
    table.to_csv(folder / "table.csv", index=False)
    return estimate


def test_a_population_has_the_coverage_and_odds_ratio_asked_for():
    shares = log_linear(
        10,
        [0.8, 0.5],
        dependence={"AB": 0.7},
        covariate="x",
        levels={"a": 0.3, "b": 0.7},
        effects={"A": [0, 1]},
    ).shares
    assert [shares[:, [1, 3]].sum(), shares[:, 2:].sum(), shares[0].sum()] == pytest.approx([0.8, 0.5, 0.3])
    assert np.log(shares[:, 0] * shares[:, 3] / shares[:, 1] / shares[:, 2]) == pytest.approx([0.7, 0.7])


@pytest.mark.parametrize("name", ["four lists", "B lacks age", "errors differ by age, grouped"])
def test_a_full_review_undoes_the_simulated_errors(name):
    random = np.random.default_rng(2)
    errors = HARD[name].errors
    linked, sizes = replace(errors, population=replace(errors.population, size=4000)).link(random)
    assert sizes.sum() == 4000
    assert linked.counts.rows["rows"].sum() > linked.perfect["count"].sum() + 100
    review = linked.review(dict.fromkeys(linked.counts.steps), random)
    cells = correct_counts(linked.counts, *review, replicates=0).cells
    expected = linked.perfect.groupby("pattern")["count"].sum()
    assert cells.groupby("pattern")["count"].sum().tolist() == pytest.approx(expected.tolist())


def test_the_stratified_review_is_no_better_than_a_simple_one_when_it_is_one():
    random = np.random.default_rng(3)
    linked, _ = HARD["four lists"].errors.link(random)
    design, _ = linked.review(dict.fromkeys(linked.counts.steps, 500), random)
    size = design.groupby("step")["records"].transform("sum")
    simple = design.assign(review_class=design["step"], class_records=size, class_sample=500)
    slopes = random.normal(size=len(linked.perfect))
    assert answers_needed(linked, simple, slopes)["simple"] == pytest.approx(1)


def test_zult_shows_the_bias_and_its_correction():
    summary = summarised(zult, zult.scenarios(Inputs())["both"], 6)
    # With 3% of three keys replaced on each side, a sixth of the true pairs disagree somewhere.
    assert summary.loc[("3 lists", "by-pattern", "total"), "recall"] == pytest.approx(0.97**6, abs=0.04)
    for model in ("2 lists", "3 lists"):
        assert summary.loc[(model, "uncorrected", "total"), "bias"] > 10
        corrected = summary.loc[(model, "by-pattern", "total")]
        assert abs(corrected["bias"]) < 3 * corrected["se"] / 6**0.5


@pytest.mark.parametrize(
    "name", [pytest.param("errors differ by age", marks=pytest.mark.slow), "17 million, hidden errors"]
)
def test_intervals_cover_under_hard_conditions(name):
    summary = summarised(coverage, HARD[name], 20).xs("by-pattern", level="method")
    # At a true 95%, five or more misses in twenty happen three times in a thousand.
    assert (summary["coverage"] >= 80).all()
    assert (summary["bias"].abs() < 3.5 * summary["se"] / 20**0.5).all()


@pytest.mark.parametrize("screened", [False, True])
@pytest.mark.parametrize("name", ["errors differ by age, grouped", "B lacks age"])
def test_like_recovers_a_runs_size_and_error_rates(tmp_path, name, screened):
    truth = HARD[name].errors
    estimate = write_run(tmp_path, truth, reviews=8000, screened=screened)
    usual, higher = (scenario.errors for scenario in like.scenarios(Inputs(run=tmp_path)).values())
    assert usual.population.size == pytest.approx(estimate["estimate"], abs=1)
    order = [list(truth.population.strata["age"]).index(age) for age in usual.population.strata["age"]]
    assert usual.population.shares == pytest.approx(truth.population.shares[order], abs=0.006)
    assert usual.steps[0].missed == pytest.approx(truth.steps[0].missed[order], abs=0.015)
    assert (higher.steps[0].missed > usual.steps[0].missed).all()
    assert (usual.gaps is None) == (truth.gaps is None)


def test_like_runs_without_covariates_and_repeats_the_choice_of_model(tmp_path):
    errors = HARD["30% unanswered"].errors
    shares = errors.population.shares[:1] / errors.population.shares[0].sum()
    population = replace(errors.population, strata=pd.DataFrame(index=[0]), shares=shares)
    write_run(tmp_path, replace(errors, population=population), model="bic", screened=True)
    table = study("like", run=tmp_path, replicates=3, workers=1).table
    assert table["model"].tolist() == ["the run's", "bic", "the run's"] * 2
    assert table["recall"].iloc[0] == pytest.approx(0.92, abs=0.02)
    assert not table["failures"].any()


def test_like_says_what_a_run_lacks(tmp_path):
    write_run(tmp_path, HARD["30% unanswered"].errors, answered=False)
    with pytest.raises(InputError, match="answer its review first"):
        study("like", run=tmp_path)
    (tmp_path / "review/design.json").write_text("[]")
    with pytest.raises(InputError, match=r"design\.json is not as"):
        study("like", run=tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "PERNAME2,SEX,DOB_DAY,DOB_MON\nLee,F,13,2\nLEE,M,13,3\nKim,M,14,3\n,F,1,1\n",
        "Last name;Gender;Date of birth\nLee;F;1990-02-13\nLEE;M;13/03/1950\nKim;m;1971-03-14\nPark;F;none\n",
    ],
)
def test_people_are_read_under_common_column_names(tmp_path, text):
    path = tmp_path / "people.csv"
    path.write_text(text)
    assert read_people(path, 3).to_numpy().tolist() == [[1, 0, 0, 0], [1, 0, 1, 1], [0, 1, 1, 1]]
    with pytest.raises(InputError, match="has 3 people"):
        read_people(path, 4)
    path.write_text("name,age\nLee,3\n")
    with pytest.raises(InputError, match="needs the columns surname"):
        read_people(path, 1)
