"""What the driver knows of a linkage: small tables of counts, with no record in them."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class LinkageCounts:
    """The combined file, counted.

    A pattern is a bit mask: bit i is set when the row has a record of `registers[i]`. A step is the
    position of the register that it adds, so the first step is 1.

    Attributes:
        registers: Names in linkage order.
        strata: One row per stratum, indexed 0, 1, ..., with one text column (None where unknown) per
            covariate, correction group or other attribute that weights must be kept apart by. A row's
            stratum comes from all of its registers, so it is the same at every step.
        groups: The columns of `strata` that are correction groups.
        rows: Columns `pattern`, `stratum`, `rows`: the combined file after the last step.
        records: Columns `step`, `observed` (the earlier pattern of the row that the record was linked
            to, or 0), `band`, `stratum`, `records`: each step's new records.
    """

    registers: tuple[str, ...]
    strata: pd.DataFrame
    groups: tuple[str, ...]
    rows: pd.DataFrame
    records: pd.DataFrame
