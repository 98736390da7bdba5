"""A survey's respondents are residents, also where a history says that they are not."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from undercount.correction.replication import rows_by_step
from undercount.correction.weights import Correction, row_weights, rowless_cells
from undercount.presence.dates import Dates
from undercount.registers.layout import IN_SCOPE
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.night import LATER, LEFT, NIGHT


def with_absent_respondents(counts: LinkageCounts, corrected: Correction, dates: Dates) -> Correction:
    """Counts them as on no register, since those like them whom the survey did not meet are removed from all.

    Their rows keep their strata until now, as a stratum that only respondents can be in has no design.
    """
    if counts.respondents is None:
        return corrected
    cells, step = corrected.cells, counts.steps[-1]
    day = dates.snapshots.get(step, 0)
    # An earlier survey says nothing against an exit, and a later one nothing against an arrival.
    refuted = [LEFT, LATER] if day == 0 else [LEFT] if day > 0 else [LATER]
    pattern, stratum = cells["pattern"].to_numpy(), cells["stratum"].to_numpy()
    moving = (pattern >> step == 1) & counts.strata[NIGHT].isin(refuted).to_numpy()[stratum]
    if not moving.any():
        return corrected

    rows = rows_by_step(counts, len(counts.strata))[-1]
    before = np.ravel_multi_index((pattern, stratum), rows.shape)
    after = before.copy()
    after[moving] = (1 << step) * rows.shape[1] + _as_residents(counts.strata, stratum[moving])
    filled = np.union1d(before, after)
    move = sparse.csr_array(
        (np.ones(len(cells)), (np.arange(len(cells)), filled.searchsorted(after))), (len(cells), len(filled))
    )
    pattern, stratum = np.divmod(filled, rows.shape[1])
    people = {name: cells[name].to_numpy(float) @ move for name in ("count", "uncorrected")}
    table = np.zeros(rows.shape)
    table[pattern, stratum] = people["count"]
    earlier = corrected.weights[corrected.weights["step"] < step]
    return replace(
        corrected,
        weights=pd.concat([earlier, row_weights(step, table, rows)], ignore_index=True),
        adjustments=rowless_cells(table, rows),
        cells=pd.DataFrame({"pattern": pattern, "stratum": stratum, **people}),
        replicates=None if corrected.replicates is None else corrected.replicates @ move,
    )


def _as_residents(strata: pd.DataFrame, absent: np.ndarray) -> np.ndarray:
    """The strata with the same covariates, in scope and on no history."""
    number = {tuple(row): n for n, row in enumerate(strata.to_numpy(object, na_value=None))}
    wanted = strata.iloc[absent].assign(**{IN_SCOPE: "1", NIGHT: None})
    return np.array([number[tuple(row)] for row in wanted.to_numpy(object, na_value=None)])
