"""A whole run, on registers whose names hold spaces, dots, quotes and SQL keywords."""

import re

import pandas as pd
import pytest

import undercount
from tests.people import BORN, FIRST, LAST, NAMES, PEOPLE, POSTCODE, SEX, true_patterns, true_quality
from undercount.engines.backends import backend_of


def registers(case):
    return {name: pd.read_csv(case.folder / f"{n}.csv", dtype=str) for n, name in enumerate(NAMES)}


def test_the_correction_brings_the_estimate_to_the_truth(finished):
    figures = finished.read("estimate.json")
    assert abs(figures["estimate"] - PEOPLE) < 3 * figures["se"] < figures["uncorrected"] - PEOPLE
    assert sum(stratum["estimate"] for stratum in figures["strata"]) == pytest.approx(figures["estimate"])
    assert [stratum[SEX] for stratum in figures["strata"]] == ["F", "M"]
    assert {"interval", "observed", "model", "correction", "deviance", "df", "aic", "bic", "warnings"} <= set(
        figures
    )
    assert finished.result.status == finished.read("manifest.json")["status"] == "complete"


def test_the_reviews_rates_are_near_the_true_ones(finished):
    labels = {name: table.set_index("record id")["person"] for name, table in registers(finished).items()}
    steps = finished.read("estimate.json")["steps"]
    for step, (precision, recall) in zip(steps, true_quality(finished.out, labels), strict=True):
        assert step["reviewed"] == 250
        assert abs(step["recall"] - recall) < 3 * step["recall_se"]
        assert abs(step["precision"] - precision) < 3 * step["precision_se"]


def test_the_rates_are_given_by_threshold_and_by_group(finished):
    for step in finished.result.figures.steps:
        (used,) = [point for point in step.by_threshold if point.used]
        assert (used.links, used.precision, used.recall) == pytest.approx(
            (step.links, step.precision, step.recall)
        )
        assert step.by_threshold[0].recall >= used.recall > step.by_threshold[-1].recall
        assert [group.level for group in step.by_group] == ["F", "M"]
        assert sum(group.links for group in step.by_group) <= step.links
    assert "Precision and recall by threshold" in (finished.out / "report.html").read_text()


def test_every_record_is_in_one_row_and_every_register_keeps_its_total(finished):
    linked, table = pd.read_parquet(finished.out / "linked"), pd.read_csv(finished.out / "table.csv")
    assert list(table.columns) == [*NAMES, SEX, "count", "uncorrected"]
    for name, source in registers(finished).items():
        assert sorted(linked[f"{name}_id"].dropna()) == sorted(source["record id"])
        assert table.loc[table[name] == 1, ["count", "uncorrected"]].sum().tolist() == pytest.approx(
            [len(source)] * 2
        )
    assert linked["weight"].sum() == pytest.approx(table["count"].sum())
    assert linked["weight"].equals(linked[f"weight_{NAMES[2]}"])
    first_step = linked[f"weight_{NAMES[1]}"]
    assert (
        first_step[~linked["adjustment"]].isna().equals(linked.loc[~linked["adjustment"], "pattern"] == "001")
    )


def test_fit_on_the_runs_table_gives_the_runs_own_uncertainty(finished):
    refit = undercount.fit(finished.out / "table.csv")
    assert (refit.estimate, refit.se) == pytest.approx((finished.result.estimate, finished.result.se))


def test_the_callers_session_is_left_as_it_was(finished):
    before, after = finished.session_states
    assert after == before


def test_no_personal_value_leaves_the_personal_files(finished):
    values = {
        v.upper() for t in registers(finished).values() for c in (FIRST, LAST, BORN) for v in t[c].dropna()
    }
    names = [
        "estimate.json",
        "manifest.json",
        "report.html",
        "table.csv",
        "logs/run.log",
        "review/design.json",
    ]
    for file in [*(finished.out / name for name in names), *finished.out.glob("models/*")]:
        assert not values & set(re.findall(r"[\w-]+", file.read_text().upper())), file
    assert not (finished.out / "work" / "scratch").exists()
    assert values & set(re.findall(r"[\w-]+", (finished.out / "review/tasks.csv").read_text().upper()))


def test_the_manifest_lists_the_constants_that_can_move_the_figure(finished):
    constants = finished.read("manifest.json")["constants"]
    assert {"linkage", "review", "review.reviewers", "correction", "estimation"} <= constants.keys()
    # The range that the manual gives for full dependence.
    assert constants["estimation"]["FULL_RANGE"] == [0.8, 3.0]


def test_the_manifest_retraces_the_figure(finished):
    manifest = finished.read("manifest.json")
    sizes = [len(table) for table in registers(finished).values()]
    assert [stage["rows_in"] for stage in manifest["stages"][:3]] == sizes
    assert [entry["bytes"] for entry in manifest["inputs"]] == [
        (finished.folder / f"{n}.csv").stat().st_size for n in range(3)
    ]
    assert manifest["configuration"]["linkage"]["blocking"] == [[LAST, BORN], [FIRST, POSTCODE]]
    assert (manifest["format_version"], manifest["seed"]) == (3, 1)
    assert manifest["versions"][(backend := backend_of(finished.spark)).name] == backend.version


@pytest.mark.slow
def test_reviewing_every_record_gives_the_true_pattern_totals(copy):
    copy.run("review.size=all")
    totals = pd.read_parquet(copy.out / "linked").groupby("pattern")["weight"].sum()
    assert totals.to_dict() == pytest.approx(true_patterns(copy.folder).to_dict())


@pytest.mark.slow
@pytest.mark.engines("spark")
def test_row_order_partitions_and_storage_do_not_change_the_result(finished, tmp_path, tmp_path_factory):
    def through_hadoop(path):
        return f"viewfs://office/data/{path.relative_to(tmp_path_factory.getbasetemp())}"

    overrides = {"spark.sql.shuffle.partitions": 3, "spark.sql.adaptive.enabled": True}
    for n, table in enumerate(registers(finished).values()):
        (tmp_path / str(n)).mkdir()
        shuffled = table.sample(frac=1, random_state=n)
        for part in range(3):
            shuffled[part::3].to_csv(tmp_path / str(n) / f"{part}.csv", index=False)
        overrides[f"registers.{n}.path"] = through_hadoop(tmp_path / str(n))

    result = undercount.run(
        finished.config, through_hadoop(tmp_path / "out"), overrides=overrides, spark=finished.spark
    )

    assert result.to_dict() == finished.result.to_dict()
    for name in ("table.csv", "review/tasks.csv", "models/3-order.json"):
        assert (tmp_path / "out" / name).read_bytes() == (finished.out / name).read_bytes()
    assert not (tmp_path / "out/work/scratch").exists()
