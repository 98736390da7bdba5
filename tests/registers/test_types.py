"""Random people in any format and type prepare to the same records, in any time zone."""

import datetime
import struct
from itertools import product
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pytest

from tests.registers.formats import FIELDS, WRITERS, as_numbers, people, records
from undercount import InputError
from undercount.config.registers import Register
from undercount.registers.spark.read import staging
from undercount.registers.spark.read.sources import open_frame
from undercount.storage.base import LocalStorage

TOP = {"covariates": ["region"]}
ZONES = ["America/Los_Angeles", "Pacific/Auckland", "UTC", "Europe/Amsterdam"]
QUICK = {"decimals.parquet", "amsterdam.parquet", "000000_0", "pandas.jsonl"}
QUICK |= {"labelled.sav", "fixed bytes.txt", "parts.zip", "floats.csv"}


@pytest.fixture
def session_zone(spark, pytestconfig):
    if pytestconfig.getoption("engine") == "locked-connect":
        yield lambda zone: None
        return
    yield lambda zone: spark.conf.set("spark.sql.session.timeZone", zone)
    spark.conf.unset("spark.sql.session.timeZone")


def cases():
    for round_, name in product(range(len(ZONES)), WRITERS):
        yield pytest.param(name, round_, marks=[] if name in QUICK and not round_ else pytest.mark.slow)


@pytest.mark.parametrize(("name", "round_"), list(cases()))
def test_every_format_gives_the_peoples_own_values(read, tmp_path, session_zone, monkeypatch, name, round_):
    monkeypatch.setattr(staging, "CHUNK_CELLS", 100)
    table, (write, settings) = people(f"{name} {round_}"), WRITERS[name]
    write(table, tmp_path / name)
    session_zone(ZONES[(list(WRITERS).index(name) + round_) % len(ZONES)])
    assert as_numbers(read(name=name, fields=FIELDS, top=TOP, **settings)) == records(table)
    assert ("time_zone" in read.warnings) == (name == "zone not stated.parquet")


def test_a_sas_data_set(read):
    """It holds `people("sas")`, converted by ReadStat's own command, which drops the dates' format."""
    found = read(name=Path(__file__).with_name("people.sas7bdat"), fields=FIELDS, top=TOP, date_epoch="sas")
    assert as_numbers(found) == records(people("sas"))


def test_rows_that_were_deleted_in_sas_are_left_out(read, tmp_path, monkeypatch):
    """SAS leaves them in the file, counts them in its header, and marks them after their page's last row."""
    data = bytearray(Path(__file__).with_name("people.sas7bdat").read_bytes())
    sizes, page, deleted = data.index(b"\xf7" * 4), len(data) - 4096, [1, 4, 39]
    width, rows = struct.unpack_from("<2Q", data, sizes + 40)
    struct.pack_into("<Q", data, sizes + 56, len(deleted))
    data[page + 32] |= 0x80
    for row in deleted:
        data[page + 40 + width * rows + row // 8] |= 0x80 >> row % 8
    (tmp_path / "deleted.sas7bdat").write_bytes(data)
    monkeypatch.setattr(staging, "CHUNK_CELLS", 100)
    found = read(name="deleted.sas7bdat", fields=FIELDS, top=TOP, date_epoch="sas")
    assert as_numbers(found) == records(people("sas").drop(deleted))


def test_frames_keep_their_dates_in_any_session(read, spark, session_zone):
    midnights = "SELECT '1' id, timestamp'1980-03-07 00:00:00 Europe/Amsterdam' born"
    session_zone("America/New_York")
    assert read(frame=spark.sql(midnights), fields={"born": "date"}) == [("1", "1980-03-07")]
    frame = pd.DataFrame(
        {"id": [1], "born": [pd.Timestamp("1980-03-07 23:30", tz="Asia/Tokyo")], "fte": [0.4]}
    )
    found = read(
        frame=frame.astype({"fte": "float32"}), fields={"born": "date", "fte": "number"}, decimal=","
    )
    assert found == [("1", "1980-03-07", "0.4")]


def test_a_frames_numbers_are_hashed_in_the_spelling_of_format_1(spark_as_in_a_run, tmp_path):
    def checksum(columns):
        staged = staging.Staging(spark_as_in_a_run, LocalStorage(), str(tmp_path))
        frame = spark_as_in_a_run.sql(f"SELECT {columns}")
        return open_frame(Register(name="a", id=None), staged, frame).checksum()

    # 2^40 is exact in four bytes, though Java prints only eight of its digits.
    numbers = "float(1099511627776) a, 12345678.5d b, 1e-5d c, 3d d"
    assert checksum(numbers) == checksum("'1099511627776' a, '1.23456785E7' b, '1.0E-5' c, '3' d")


@pytest.mark.parametrize("write", [pq.write_table, pyarrow.orc.write_table])
def test_very_old_dates(read, tmp_path, write):
    days = [datetime.date(1, 1, 1), datetime.date(1500, 3, 1), datetime.date(9999, 12, 31)]
    write(pa.table({"id": ["1", "2", "3"], "born": days}), tmp_path / "a")
    assert [born for _, born in read(name="a", fields={"born": "date"})] == [day.isoformat() for day in days]


def test_counts_of_days_need_an_epoch_unless_only_a_spreadsheets_fits(read):
    fields = {"born": "date"}
    assert read("id,born\n1,9000\n2,29287\n", fields=fields) == [("1", "1924-08-21"), ("2", "1980-03-07")]
    with pytest.raises(InputError, match=r"counts of days.*`date_epoch`"):
        read("id,born\n1,1019\n2,1912\n3,14000\n", fields=fields)
