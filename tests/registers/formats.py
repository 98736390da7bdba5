"""Made-up people, written in every format and type that an office might export."""

import bz2
import datetime
import io
import lzma
import random
import zipfile
from decimal import Decimal
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import pyreadstat

FIELDS = {"name": "name", "born": "date", "income": "number", "postcode": "code"}
REGIONS = ["Zürich", "Genève", "50% a+b"]


def people(seed, count=40):
    draw = random.Random(seed)
    first = datetime.date(1901, 1, 1)
    rows = [
        {
            "id": 3_000_000_000 + 37 * n,
            "name": draw.choice(["Zoë", "José", "Na", "O'Neil", "Van Dijk", None]),
            "born": draw.choice([first + datetime.timedelta(draw.randrange(45_000))] * 9 + [None]),
            "income": draw.choice(
                [Decimal(draw.randrange(10**n % 10**9 + 999)) / 100, Decimal("0.4"), Decimal(0), None]
            ),
            "postcode": draw.choice([draw.randrange(1000, 10**8)] * 4 + [None]),
            "region": draw.choice(REGIONS),
        }
        for n in range(count)
    ]
    return pd.DataFrame(rows, dtype=object)


def records(table):
    """What the people must be prepared to, with their incomes as numbers."""
    names = {"Zoë": "ZOE", "José": "JOSE", "Na": "NA", "O'Neil": "ONEIL", "Van Dijk": "VANDIJK", None: None}
    return sorted(
        (
            str(p.id),
            names[p.name],
            p.born and str(p.born),
            _float(p.income),
            p.postcode and str(p.postcode),
            p.region,
        )
        for p in table.itertuples()
    )


def as_numbers(found):
    return [(*record[:3], _float(record[3]), *record[4:]) for record in found]


def _float(value):
    return None if value is None else float(value)


def arrow(table, born=None, income=None, postcode=None):
    born, income = born or pa.date32(), income or pa.decimal128(12, 3)
    dates = list(table["born"])
    if pa.types.is_timestamp(born):
        zone = born.tz and ZoneInfo(born.tz)
        dates = [day and datetime.datetime.combine(day, datetime.time(), zone) for day in dates]
    amounts = list(table["income"] if pa.types.is_decimal(income) else map(_float, table["income"]))
    typed = {"born": pa.array(dates, born), "income": pa.array(amounts, income)}
    typed["postcode"] = pa.array(table["postcode"], pa.int64()).cast(postcode or pa.int64())
    return pa.table({name: typed.get(name) or pa.array(table[name]) for name in table})


def floats(table):
    return table.assign(**{name: table[name].astype(float) for name in ("id", "income", "postcode")})


def fixed(table, encoding="utf-8", in_bytes=False):
    def padded(value):
        text = "" if value is None else str(value)
        return text.encode(encoding).ljust(14) if in_bytes else text.ljust(14).encode(encoding)

    return b"".join(b"".join(map(padded, row)) + b"\r\n" for row in table.itertuples(index=False))


LAYOUT = {name: f"{14 * n + 1}-{14 * n + 14}" for n, name in enumerate(people(0))}


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def _parquet(flavor=None, **types):
    return lambda table, path: pq.write_table(arrow(table, **types), path, flavor=flavor)


def _orc(**types):
    return lambda table, path: pyarrow.orc.write_table(arrow(table, **types), path)


def _bytes(write):
    return lambda table, path: path.write_bytes(write(table))


def _csv(table, **options):
    return table.to_csv(**{"index": False} | options).encode()


def _labelled(write):
    def labelled(table, path):
        coded = floats(table).assign(region=table["region"].map(REGIONS.index))
        labels = {"region": dict(enumerate(REGIONS)), "income": {0: "none"}}
        if write is pyreadstat.write_dta:
            return write(coded, path, variable_value_labels=labels)
        coded["income"] = coded["income"].fillna(-9)
        return write(coded, path, variable_value_labels=labels, missing_ranges={"income": [-9]})

    return labelled


def _day_counts(epoch):
    return _bytes(
        lambda t: _csv(t.assign(born=pd.Series([d and (d - epoch).days for d in t["born"]], dtype=object)))
    )


def _partitioned(table, path):
    pq.write_to_dataset(arrow(table), path, partition_cols=["region"])


def _as_sas_writes(table):
    return _csv(table.assign(born=[day and f"{day:%d%b%Y}:00:00:00".upper() for day in table["born"]]))


def _json(table, path):
    floats(table).assign(born=pd.to_datetime(table["born"])).to_json(path, orient="records", lines=True)


# A file's name to its writer, and the settings that it needs.
WRITERS = {
    "decimals.parquet": (_parquet(postcode=pa.decimal128(30, 2)), {"decimal": ","}),
    "wide decimals.parquet": (_parquet(income=pa.decimal256(50, 10)), {}),
    "nanoseconds.parquet": (
        _parquet(born=pa.timestamp("ns"), income=pa.float64(), postcode=pa.float64()),
        {},
    ),
    "milliseconds.parquet": (_parquet(born=pa.timestamp("ms")), {}),
    "amsterdam.parquet": (_parquet(born=pa.timestamp("ns", "Europe/Amsterdam")), {}),
    "auckland.parquet": (_parquet(born=pa.timestamp("us", "Pacific/Auckland")), {}),
    "utc.parquet": (_parquet(born=pa.timestamp("us", "UTC")), {}),
    "int96.parquet": (_parquet("spark", born=pa.timestamp("ns")), {}),
    "zone not stated.parquet": (_parquet("spark", born=pa.timestamp("ns", "Asia/Tokyo")), {}),
    "zone given.parquet": (
        _parquet("spark", born=pa.timestamp("ns", "Pacific/Auckland")),
        {"time_zone": "Pacific/Auckland"},
    ),
    "export 10:00.parquet": (_parquet(), {}),
    "partitioned": (_partitioned, {}),
    "000000_0": (_orc(born=pa.timestamp("ns")), {}),
    "zoned.orc": (_orc(born=pa.timestamp("ns", "UTC"), income=pa.float64()), {}),
    "pandas.jsonl": (_json, {}),
    "typed.xlsx": (lambda table, path: floats(table).to_excel(path, index=False), {"decimal": ","}),
    "labelled.sav": (_labelled(pyreadstat.write_sav), {}),
    "labelled.dta": (_labelled(pyreadstat.write_dta), {}),
    "transport.xpt": (lambda table, path: pyreadstat.write_xport(floats(table), path), {}),
    "clean.csv": (_bytes(_csv), {}),
    "floats.csv": (_bytes(lambda table: _csv(floats(table).assign(id=table["id"]))), {}),
    "commas.csv": (_bytes(lambda table: _csv(table, sep=";").replace(b".", b",")), {}),
    "sas.csv": (_bytes(_as_sas_writes), {}),
    "sas days.csv": (_day_counts(datetime.date(1960, 1, 1)), {"date_epoch": "sas"}),
    "_hidden 10:00.csv.xz": (_bytes(lambda table: lzma.compress(_csv(table))), {}),
    "a.csv.bz2": (_bytes(lambda table: bz2.compress(_csv(table))), {}),
    "hive text": (
        _bytes(lambda table: _csv(table, sep="\x01", header=False, na_rep="\\N")),
        {"header": list(LAYOUT)},
    ),
    "fixed.txt": (_bytes(lambda table: fixed(table, "cp850")), {"layout": LAYOUT, "encoding": "cp850"}),
    "fixed bytes.txt": (_bytes(lambda table: fixed(table, in_bytes=True)), {"layout": LAYOUT}),
    "aligned.txt": (_bytes(lambda table: fixed(pd.DataFrame([list(table)])) + fixed(table)), {}),
    "parts.zip": (
        _bytes(lambda table: zipped({"1.csv": _csv(table[:9]), "later/2.csv": _csv(table[9:])})),
        {},
    ),
}
