"""`reweight`: the correction for a table and a review that were made elsewhere."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.correction.replication import Method
from undercount.correction.review_counts import design_and_answers
from undercount.correction.weights import REPLICATES, correct_counts
from undercount.display import Block, Displayed, Sentences, Table, formatted, warning_lines
from undercount.doubts import Doubt
from undercount.errors import InputError, whole_number
from undercount.estimation.reading import TableSource, open_table
from undercount.estimation.stored import StoredTable
from undercount.exchange.counts import LinkageCounts
from undercount.exchange.summaries import StepQuality


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reweighted(StoredTable, Displayed):
    """A corrected table. `fit` takes it as it is, and then allows for the review's sampling error.

    Attributes:
        table: The lists, the covariates, `count` (corrected) and `uncorrected`.
        replicates: The counts that other reviews might have given, one row for each.
        steps: Each step's `links`, `precision` and `recall`.
    """

    steps: list[StepQuality]
    warnings: list[str]

    def to_pandas(self) -> pd.DataFrame:
        return self.table.copy()

    def _blocks(self) -> list[Block]:
        return [Table(formatted(self.table, count=",.1f")), Sentences(warning_lines(self.warnings))]


def reweight(
    table: TableSource,
    review: pd.DataFrame | str | os.PathLike[str],
    *,
    method: Method = "by-pattern",
    lists: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    groups: Sequence[str] = (),
    replicates: int = REPLICATES,
    seed: int = 0,
) -> Reweighted:
    """Corrects a capture table for the linkage errors that a review counted (Zult et al. 2021).

    Args:
        table: The counts as linked, in the form that `fit` takes, with the lists in linkage order.
        review: A frame or file that counts the reviewed records: their `register`, the earlier registers
            that they were linked to (`observed`) and that they are really on (`true`), any covariates,
            and `count`. Registers are joined by `+`, and none is empty. The manual has further columns.
        method: `by-pattern`, or the paper's `pooled`.
        lists, covariates: As for `fit`.
        groups: The covariates within whose levels the review was sampled, and is corrected, apart.
        replicates, seed: The number of replicate tables, and their seed.

    Example:
        Of B's 140 unlinked records 35 are reviewed, and 10 of those are on A: 40 links were missed.

        >>> table = pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [360, 440, 140]})
        >>> review = pd.DataFrame(
        ...     {"register": "B", "observed": ["A", "", ""], "true": ["A", "A", ""], "count": [20, 10, 25]}
        ... )
        >>> round(undercount.fit(undercount.reweight(table, review)).estimate)
        1000
    """
    stored, columns = open_table(table, lists, covariates)
    if (columns.counts % 1).any():
        raise InputError(f"{stored.source} has fractional counts; give the counts as they were linked.")
    if absent := [group for group in groups if group not in columns.values]:
        raise InputError(f"groups: {absent[0]!r} is not among the covariates.")
    values = pd.DataFrame(columns.values, index=range(len(columns.counts)), dtype=object)
    stratum = values.groupby(list(values), dropna=False).ngroup() if columns.values else values.index * 0
    strata = values.groupby(stratum).first().astype(object)
    rows = pd.DataFrame({"pattern": columns.patterns, "stratum": stratum, "rows": columns.counts.astype(int)})
    rows = rows.groupby(["pattern", "stratum"], as_index=False).sum().query("rows > 0")
    registers = tuple(columns.lists)
    counts = LinkageCounts(registers, strata, tuple(groups), rows, _new_records(rows, len(registers)))
    corrected = correct_counts(
        counts,
        *design_and_answers(counts, review),
        method=method,
        replicates=whole_number("replicates", replicates, least=2),
        seed=whole_number("seed", seed, least=0),
    )
    if lacking := [each for each in corrected.warnings if isinstance(each, Doubt) and each.code == "review"]:
        raise InputError(lacking[0])
    cells = corrected.cells
    return Reweighted(
        table=pd.concat([counts.keys_of(cells, list(strata)), cells[["count", "uncorrected"]]], axis=1),
        source="The corrected table",
        replicates=corrected.replicates,
        lists=list(registers),
        covariates=list(strata),
        fit_options={"correction": method},
        steps=corrected.steps,
        warnings=corrected.warnings,
    )


def _new_records(rows: pd.DataFrame, registers: int) -> pd.DataFrame:
    """Without scores, the allowance takes the bands that claim least."""
    records = pd.concat(
        rows[rows["pattern"] // 2**n % 2 == 1].assign(step=n, observed=lambda on, n=n: on["pattern"] % 2**n)
        for n in range(1, registers)
    )
    records = records.groupby(["step", "observed", "stratum"], as_index=False).agg(records=("rows", "sum"))
    return records.assign(band=np.where(records["observed"] > 0, "likely", "no candidate"))
