"""The rows of one number: a person's events, or a family's members."""

import pandas as pd
import pytest

from undercount.engines.frames import from_driver, to_driver
from undercount.linkage.spark.deduplication import with_member
from undercount.registers.layout import PERSON, ColumnSpec

FIELDS = [
    ColumnSpec("f0", "given", "name"),
    ColumnSpec("f1", "family", "name"),
    ColumnSpec("f2", "born", "date"),
]
# The row with a gap has the least key, so that it could draw everyone to it.
ROWS = [
    ("mother", "1", "MARIA", "BERG", None),
    ("father", "1", "OLAV", "BERG", "1968-11-30"),
    ("mother", "1", "MARIA", "BERG", "1971-03-04"),
    ("mother", "1", "MARIA", "LUNDE", "1971-04-03"),
    ("mother", "1", "MARJA", "BERG", "1900-12-12"),
    ("father", "1", "OLA", "BERG", "1968-11-20"),
    ("father", "1", "BERG", "OLAV", "1968-11-30"),
    ("child", "1", "SINDRE", "BERG", "2001-07-15"),
    ("lodger", "1", "KIRSTEN", "HAUGEN", "1990-01-01"),
    ("stranger", None, "PER", "DAHL", "1950-05-05"),
    ("namesake", None, "PER", "DAHL", "1950-05-05"),
    ("undated", "2", "ANNE", "MOE", None),
    ("undated", "2", "ANNE", "VIK", None),
]


@pytest.mark.slow
@pytest.mark.parametrize("dated", [True, False])
def test_relatives_stay_apart_and_a_persons_events_merge(spark_as_in_a_run, keep, dated):
    """Without a date only the lodger, who shares no name, is clearly someone else."""
    table = pd.DataFrame(ROWS, columns=["who", PERSON, "f0", "f1", "f2"]).reset_index(names="key")
    if not dated:
        table = table.drop([3, 4]).replace({"who": ["father", "child"]}, "mother")
    rows = from_driver(
        spark_as_in_a_run, table, f"key long, who string, {PERSON} string, f0 string, f1 string, f2 string"
    )

    found = to_driver(with_member(rows, FIELDS[: 2 + dated], keep))

    def groups(frame, by):
        return sorted(frame.groupby(by)["key"].agg(sorted))

    assert groups(found, "member") == groups(table, "who")
