"""Presence on the night, from the files to the combined rows. Each person's fate is written out by hand."""

import datetime

import pandas as pd
import pytest
from pyspark.sql import functions as F

from undercount.config.loading import load_config
from undercount.correction.spark.row_counts import count_rows
from undercount.correction.tabulation import in_scope_cells
from undercount.doubts import Doubt
from undercount.engines.backends import is_connect
from undercount.engines.connect import column_functions
from undercount.engines.frames import to_driver
from undercount.errors import InputError
from undercount.linkage.spark.combined_file import assemble_rows
from undercount.presence.dates import Dates
from undercount.presence.findings import count_night
from undercount.presence.spark.combined_rows import Night, count_presence, find_histories
from undercount.runs.opening import open_run
from undercount.runs.runner import execute

(
    STAYS,
    MOVES,
    IN_GAP,
    DIES,
    ARRIVES,
    AWAY,
    RETURNS,
    SETTLES,
    LEAVES_THAT_DAY,
    OVERLAPS,
    LATE,
    UNREAD,
    BABY,
    TYPO,
) = range(1, 15)
HISTORY = [
    (STAYS, "A", "01/01/2000", "31/12/9999"),
    (MOVES, "C", "20/02/2026", ""),
    (MOVES, "A", "01/01/2000", "15/06/2025"),
    (MOVES, "B", "15/06/2025", "20/02/2026"),
    (IN_GAP, "A", "01/01/2000", "20/12/2025"),
    (IN_GAP, "B", "05/01/2026", ""),
    (DIES, "A", "01/01/2000", "30/09/2025"),
    (ARRIVES, "A", "14/02/2026", ""),
    (AWAY, "A", "01/01/2000", "01/03/2025"),
    (AWAY, "B", "01/03/2026", ""),
    (RETURNS, "A", "01/01/2000", "01/03/2025"),
    (SETTLES, "A", "01/01/2000", "01/10/2025"),
    (LEAVES_THAT_DAY, "A", "01/01/2000", "31/12/2025"),
    (OVERLAPS, "A", "01/01/2000", ""),
    (OVERLAPS, "B", "01/05/2025", ""),
    (LATE, "A", "14/02/2026", ""),
    (UNREAD, "A", "01/01/2000", "soon"),
]
EVENTS = [
    (STAYS, "A", "2025-03-01"),
    (STAYS, "B", "2025-11-01"),
    (STAYS, "C", "2026-01-20"),
    (DIES, "A", "2025-08-01"),
    (RETURNS, "B", "2025-11-01"),
    (SETTLES, "A", "2025-10-10"),
    (LATE, "A", "2025-12-01"),
]
BIRTHS = {BABY: "2026-02-01", TYPO: "2071-02-01"}


def settings(folder, **history):
    def written(name, rows, *columns):
        table = pd.DataFrame(rows, columns=["id", "town", *columns])
        born = table["id"].map(lambda person: BIRTHS.get(person, f"19{50 + person}-03-25"))
        table.assign(born=born, street=table["town"] + " Road").to_csv(folder / f"{name}.csv", index=False)
        return {"name": name, "path": str(folder / f"{name}.csv"), "id": "id"}

    on_health = [(person, "A") for person in (STAYS, DIES, ARRIVES, BABY, TYPO)]
    return {
        "registers": [
            written("population", HISTORY, "valid_from", "valid_to") | history,
            written("health", on_health) | {"as_of": "2026-04-30"},
            written("tax", EVENTS, "paid") | {"event_date": "paid"},
        ],
        "reference_date": "2025-12-31",
        "fields": {"born": "date", "street": "text"},
        "derived": {"age": {"age": "born"}},
        "covariates": ["town"],
        "scope": "street IN ('A ROAD', 'B ROAD')",
        "audit": {},
    }


@pytest.fixture(scope="module")
def judged(quick, tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    config = load_config(settings(folder, valid=["valid_from", "valid_to"]))
    with open_run(config, folder / "out", quick, None) as run:
        execute(run, first="prepare", last="prepare")
        linked = {"row": F.col("id").cast("long"), "score": F.lit(99.0), "margin": F.lit(99.0)}
        placed = [run.records(n).withColumns(linked) for n in run.positions]
        dates = Dates.of(run.layout, run.facts)
        rows = run.keep(assemble_rows(placed, run.facts, [0.0] * 3, run.layout, Night(run.layout, dates)))
        counted = count_rows(rows, run.layout, []).result()
        return {
            "records": [to_driver(each).set_index("row") for each in placed],
            "rows": to_driver(rows).set_index("row"),
            "counts": counted.linkage,
            "night": count_night("", counted.linkage, count_presence(rows, counted.stratum_keys), dates),
            "facts": run.facts,
        }


def test_only_those_present_on_the_night_are_in_scope(judged):
    rows, night = judged["rows"], judged["night"]
    assert set(rows.index[rows["in_scope"]]) == {STAYS, MOVES, IN_GAP, RETURNS, OVERLAPS, LATE, UNREAD, TYPO}
    assert (night.left, night.arrived_later, night.born_later, night.seen_again) == (4, 1, 1, 2)
    assert night.records == {"population": 7, "health": 3, "tax": 2}


def test_a_history_that_lacks_a_resident_on_the_night_is_no_capture(judged):
    cells, keys = in_scope_cells(judged["counts"].rows, judged["counts"], [])
    by_pattern = cells["rows"].groupby([keys[name] for name in keys]).sum()
    assert by_pattern.to_dict() == {(0, 0, 1): 2, (0, 1, 0): 1, (1, 0, 0): 4, (1, 1, 1): 1}


def test_a_record_has_the_nights_values_and_links_on_all(judged):
    history, health, events = judged["records"]
    mover = history.loc[MOVES]
    assert (mover["c0_before"], mover["c0"], mover["c0_after"]) == ("A", "B", "C")
    assert (mover["f1"], mover["f1_raw"]) == ("B ROAD|A ROAD|C ROAD", "B Road; A Road; C Road")
    assert mover["known_on"] == datetime.date(2025, 6, 15)
    assert history.loc[[IN_GAP, OVERLAPS], "c0"].tolist() == ["A", "B"]
    assert history.loc[[STAYS, AWAY], ["c0_before", "c0_after"]].isna().all(axis=None)
    assert events.loc[STAYS, ["c0", "known_on"]].tolist() == ["B", datetime.date(2025, 11, 1)]
    assert set(health["known_on"]) == {datetime.date(2026, 4, 30)}


def test_ages_are_of_the_night_and_the_unborn_have_none(judged):
    ages = judged["records"][1]["d0"]
    assert ages[STAYS] == "74"
    assert pd.isna(ages[BABY])


def test_the_latest_event_is_the_audits_sign_of_life(judged):
    assert judged["rows"].loc[[STAYS, RETURNS], "xa0_2"].tolist() == ["2026-01-20", "2025-11-01"]


def test_unreadable_dates_are_counted(judged):
    (doubt,) = (each for each in judged["facts"][0].warnings if isinstance(each, Doubt))
    assert (doubt.code, doubt.people) == ("night", 1)
    assert "'valid_to'" in doubt


def prepared_first(config, folder, spark):
    config["registers"][1:] = [config["registers"][1]]
    with open_run(load_config(config), folder / "out", spark, None) as run:
        execute(run, first="prepare", last="prepare")
        return run.facts[0], to_driver(run.records(0)).set_index("id")


def test_a_history_is_not_collapsed_in_silence(quick, tmp_path):
    with pytest.raises(InputError, match="name them under `valid`"):
        prepared_first(settings(tmp_path), tmp_path, quick)
    facts, _ = prepared_first(settings(tmp_path, deduplicate={"by": "id"}), tmp_path, quick)
    assert [each.people for each in facts.warnings if isinstance(each, Doubt) and each.code == "night"] == [5]


def test_an_end_is_inclusive_where_next_rows_begin_a_day_later(quick, tmp_path):
    config = settings(tmp_path, valid=["from", "to"], deduplicate={"by": "person"})
    rows = [
        (1, 7, "A", "2000-01-01", "2025-12-31"),
        (2, 7, "B", "2026-01-01", ""),
        (3, 8, "A", "2000-01-01", "2025-12-31"),
    ]
    table = pd.DataFrame(rows, columns=["id", "person", "town", "from", "to"])
    table.assign(born="1980-03-25", street="Road").to_csv(config["registers"][0]["path"], index=False)
    _, records = prepared_first(config, tmp_path, quick)
    assert records[["c0", "until"]].T.to_dict("list") == {"1": ["A", 1], "3": ["A", 1]}


def test_a_history_with_an_id_for_each_row_is_doubted(quick, tmp_path):
    config = settings(tmp_path, valid=["from", "to"])
    config["fields"]["surname"] = "name"
    rows = [(1, "2000-01-01", "2025-05-31"), (2, "2025-06-01", "")]
    table = pd.DataFrame(rows, columns=["id", "from", "to"])
    for register in config["registers"][:2]:
        table.assign(born="1980-03-25", street="Road", town="A", surname="Berg").to_csv(register["path"])
    facts, _ = prepared_first(config, tmp_path, quick)
    assert any("1 rows seem to continue" in each for each in facts.warnings)


def test_ends_are_no_exits_where_an_earlier_history_keeps_those_people(quick):
    def history(ended):
        until = F.when(F.col("id") < ended, -100).otherwise(1000)
        return quick.range(100).select(
            F.col("id").alias("row"),
            F.col("id").alias("key"),
            until.alias("until"),
            F.lit(None).cast("int").alias("resumes"),
        )

    dates = Dates(dict.fromkeys(range(3)), (), {}, {})
    with column_functions(connect=is_connect(quick)):
        assert find_histories([history(10), history(12), history(40)], [100] * 3, dates) == [0, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"valid": ["a"]}, "two columns"),
        ({"valid": ["a", "b"], "event_date": "c"}, "neither `valid` nor `as_of`"),
        ({"valid": ["a", "b"], "id": None}, "needs an `id` or `deduplicate`"),
    ],
)
def test_keys_that_do_not_fit_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_config(settings(tmp_path, **changes))


def test_dated_keys_need_the_reference_date(tmp_path):
    with pytest.raises(InputError, match=r"registers\.health\.as_of needs `reference_date`"):
        load_config(settings(tmp_path) | {"reference_date": None})
