"""What the driver makes of text for an engine that cannot read it."""

import csv
import io

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from undercount.files.text import transcoding
from undercount.files.text.dialect import Dialect

CELLS = st.text('ab\u00e9;,"\n ', max_size=4) | st.text("ab\u00e9 ", max_size=4)


def rows_of(data, encoding="utf-8", delimiter=",", columns="abc"):
    tables = transcoding.delimited_tables(
        io.BytesIO(data), Dialect(encoding, delimiter, list(columns), 0, [])
    )
    return [tuple(row.values()) for row in pa.concat_tables(tables).to_pylist()]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(CELLS, CELLS, CELLS), min_size=1, max_size=8),
    st.sampled_from(["utf-8", "utf-16-le", "cp850"]),
    st.sampled_from(",;\t"),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(1, 9),
)
def test_cells_come_back_as_written_wherever_a_block_ends(rows, encoding, delimiter, ending, block):
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=ending).writerows(rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(transcoding, "BLOCK_ROWS", block)
        found = rows_of(text.getvalue().encode(encoding), encoding, delimiter)
    assert found == [(*(cell.strip() or None for cell in row), False) for row in rows]


def test_plain_lines_are_split_as_those_beside_a_quote_are():
    lines = b"1, 2 ,3\r4,,6\r\n\n \n7,8\n9,10,11,12\n,,\n\x00,\x0b,x\xc2\x85y"
    assert rows_of(lines) == rows_of(b'"a",b,c\n' + lines)[1:]


@pytest.mark.parametrize("first", ["a", '"a"'])
def test_rows_of_another_width_are_marked(first):
    found = rows_of(f"{first},b,c\n1,2\n1,2,3,,\n1,2,3,,4\n".encode())
    assert [row[-1] for row in found] == [False, True, False, True]
    assert rows_of(b'1,2,"' + b"x" * 200_000)[0][-1]


@pytest.mark.parametrize("clocks", [[], [-1, 1999]])
def test_nanoseconds_are_cut_off_towards_the_past(clocks):
    pq.write_table(pa.table({"t": pa.array(clocks, pa.timestamp("ns", "Asia/Tokyo"))}), data := io.BytesIO())
    found = pa.concat_tables(transcoding.columnar_tables(data, "parquet"))["t"]
    assert (found.type, found.cast("int64").to_pylist()) == (
        pa.timestamp("us", "UTC"),
        [n // 1000 for n in clocks],
    )


def test_json_keeps_its_digits_and_settles_each_keys_type():
    data = b'{"n": 12345678901234567890, "mixed": 1, "l": [1.50]}\n\n[{"mixed": "x", "yes": true, "n": null}]'
    shape = None
    for record in transcoding.json_records(io.BytesIO(data)):
        shape = transcoding.json_shape(record, shape)
    assert shape == {"n": float, "mixed": str, "l": [float], "yes": str}
    (table,) = transcoding.json_tables(transcoding.json_records(io.BytesIO(data)), shape)
    expected = {"l": [["1.50"], None], "mixed": ["1", "x"], "n": ["12345678901234567890", None]}
    assert table.to_pydict() == expected | {"yes": [None, "true"]}
