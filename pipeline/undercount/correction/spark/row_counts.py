"""Counts the rows of the combined file: all that the driver learns of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.margins import margins
from undercount.engines.queries import Query
from undercount.errors import InputError
from undercount.linkage.spark.combined_file import STRATUM_GAP
from undercount.registers.layout import IN_SCOPE, Layout
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.night import LATER, LEFT, NIGHT
from undercount.schemas.step_summaries import ScopeCounts


@dataclass(frozen=True)
class RowCounts:
    linkage: LinkageCounts
    stratum_keys: list[str]
    """The `stratum_key` of each stratum, in order."""
    alone: pd.DataFrame
    """`pattern`, `stratum`, `complete`, `rows`, for rows on one register."""
    scope: ScopeCounts
    links_id: str
    """Depends on who was linked to whom and how surely, and on nothing else."""
    by_kind: list[pd.Series]
    """The rows in scope, by each of the `kinds` that were asked for."""


def count_rows(
    rows: DataFrame, layout: Layout, correction_groups: list[str], kinds: Sequence[Column] = ()
) -> Query[RowCounts]:
    """The rows in scope are also counted by each of the `kinds`, which spares the caller a job."""
    steps = range(1, len(layout.registers))
    bands = [f"band_{n}" for n in steps]
    checksum = F.bit_xor(F.xxhash64("row", *(f"key_{n}" for n in steps), *bands)).alias("checksum")
    of_rows = ["stratum_key", "pattern", "complete", IN_SCOPE]
    named = {f"kind_{n}": kind for n, kind in enumerate(kinds)}
    groups = rows.groupBy(*of_rows, *bands, *(kind.alias(name) for name, kind in named.items()))
    cells = groups.agg(F.count("*").alias("rows"), checksum)
    tables = margins(
        cells.withColumns({f"observed_{n}": F.col("pattern") % 2**n for n in steps}),
        [
            of_rows,
            *(["stratum_key", f"observed_{n}", f"band_{n}"] for n in steps),
            *([IN_SCOPE, name] for name in named),
        ],
        [F.sum("rows").alias("rows"), F.bit_xor("checksum").alias("checksum")],
    )
    return tables.then(lambda found: _row_counts(found, layout, correction_groups, list(named)))


def _row_counts(
    tables: list[pd.DataFrame], layout: Layout, correction_groups: list[str], named: list[str]
) -> RowCounts:
    (table, *others), steps = tables, range(1, len(layout.registers))
    of_steps, of_kinds = others[: len(steps)], others[len(steps) :]
    keys = sorted(table["stratum_key"].unique())
    if layout.night:
        keys = sorted({*keys, *filter(None, map(_without_history, keys))})
    for each in (table, *of_steps):
        each["stratum"] = pd.Index(keys).get_indexer(each["stratum_key"])
    names = [IN_SCOPE, *(item.name for item in layout.attributes)]
    names += [NIGHT] if layout.night else []
    strata = pd.DataFrame(
        [[value or None for value in key.split(STRATUM_GAP)] for key in keys], columns=names, dtype=object
    )
    if layout.night and not layout.scope_sql and not table[IN_SCOPE].any():
        raise InputError(f"reference_date: by the registers' dates, nobody is present on {layout.night}")
    if table[IN_SCOPE].eq(False).all():
        raise InputError(f"scope: no row of the combined file meets {layout.scope_sql!r}")

    def totals(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        return frame.groupby(columns, as_index=False)["rows"].sum()

    records = pd.concat(
        own.rename(columns={f"observed_{n}": "observed", f"band_{n}": "band"}).assign(step=n)
        for n, own in zip(steps, of_steps, strict=True)
    )
    linkage = LinkageCounts(
        registers=tuple(layout.names),
        strata=strata if layout.scope_sql or layout.night else strata.drop(columns=IN_SCOPE),
        groups=tuple(correction_groups),
        rows=totals(table, ["pattern", "stratum"]),
        records=totals(records, ["step", "observed", "band", "stratum"]).rename(columns={"rows": "records"}),
    )
    alone = table[table["pattern"].isin([2**n for n in range(len(layout.registers))])]
    scope = ScopeCounts(
        removed=int(table.loc[table[IN_SCOPE].eq(False), "rows"].sum()),
        undecided=int(table.loc[table[IN_SCOPE].isna(), "rows"].sum()),
    )
    links_id = f"{int(np.bitwise_xor.reduce(table['checksum'].to_numpy())) % 2**48:012x}"
    by_kind = [
        own[own[IN_SCOPE].ne(False)].groupby(name)["rows"].sum()
        for name, own in zip(named, of_kinds, strict=True)
    ]
    return RowCounts(
        linkage, keys, totals(alone, ["pattern", "stratum", "complete"]), scope, links_id, by_kind
    )


def _without_history(key: str) -> str | None:
    """For absent people's stratum, that to which a falsely linked resident returns. It may have no row."""
    _, *levels, status = key.split(STRATUM_GAP)
    return STRATUM_GAP.join(["1", *levels, ""]) if status in (LEFT, LATER) else None
