"""From the look-alikes of a sample of records to the duplicates that are left in each register."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.overcoverage import tuning
from undercount.overcoverage.duplicates.model import Field, Verdict, weigh_cells
from undercount.registers.layout import ColumnSpec
from undercount.registers.profile.repeats import count_alike
from undercount.registers.profile.sample import MISSING, Sample, chance_agreement
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.coverage_summaries import SAMPLED_RECORDS, Duplicates
from undercount.schemas.verdicts import REGISTER_BITS, register_of

_REGISTERS_IN = np.array([pattern.bit_count() for pattern in range(2**2**REGISTER_BITS)])


@dataclass(frozen=True)
class Measured:
    """`table` is `schemas.tables.DUPLICATES`, or None if no register is likely to have any."""

    registers: list[Duplicates]
    table: pd.DataFrame | None
    warnings: list[str]


def measure_duplicates(
    counts: LinkageCounts, look_alikes: pd.DataFrame, samples: Sequence[Sample], fields: Sequence[ColumnSpec]
) -> Measured:
    """`look_alikes` are those of `overcoverage.spark.look_alikes`, with each row's stratum as a number."""
    registers, tables, warnings = [], [], []
    for position, (name, sample) in enumerate(zip(counts.registers, samples, strict=True)):
        if count_alike(sample, [item.column for item in fields]).could_be_strangers:
            warnings.append(
                f"The fields of register {name!r} are too weak to tell duplicates from strangers, so it is "
                "taken to have none."
            )
            continue
        own = {
            item.column: Field(
                item.kind,
                chance_agreement([sample], item.column),
                float((sample.hashes[item.column] == MISSING).mean()),
            )
            for item in fields
            if item.column in sample.hashes
        }
        pairs = look_alikes[register_of(look_alikes["key"]) == position].reindex(
            columns=[*look_alikes.columns.difference(list(own)), *own]
        )
        chance, verdict = _chances(pairs, own, _compatible_share(counts, position))
        found, cells = _counted(pairs.assign(chance=chance), verdict, name, position, sample.records)
        registers.append(found)
        if verdict.chance_of_any > 0.5:
            tables.append(cells)
    return Measured(registers, pd.concat(tables, ignore_index=True) if tables else None, warnings)


def _compatible_share(counts: LinkageCounts, position: int) -> float:
    """Of the pairs of a register's rows, those that share no other register."""
    by_pattern = counts.rows.groupby("pattern")["rows"].sum()
    rows = by_pattern[by_pattern.index.to_numpy() >> position & 1 == 1]
    others, share = rows.index.to_numpy() ^ 1 << position, rows.to_numpy() / rows.sum()
    return float(share @ (others & others[:, None] == 0) @ share)


def _chances(pairs: pd.DataFrame, fields: dict[str, Field], q: float) -> tuple[np.ndarray, Verdict]:
    """Each pair's chance of being one person. A pair is there twice if both its records were sampled."""
    agrees, cell = np.unique(pairs[list(fields)].to_numpy(float) > 0, axis=0, return_inverse=True)
    once = ~pd.DataFrame(np.sort(pairs[["key", "other"]].to_numpy(np.int64))).duplicated().to_numpy()
    distinct = _REGISTERS_IN[(pairs["pattern"] & pairs["other_pattern"]).to_numpy(np.int64)] > 1
    cell = cell.ravel()
    tallies = [np.bincount(cell[once & each], minlength=len(agrees)) for each in (~distinct, distinct)]
    verdict = weigh_cells(agrees, tallies[0], tallies[1], list(fields.values()), q)
    beyond = np.maximum(verdict.mean - tallies[0], 0)
    shares = np.array([verdict.mean - beyond, beyond]) / np.maximum(tallies, 1)
    return shares[distinct * 1, cell], verdict


def _counted(
    pairs: pd.DataFrame, verdict: Verdict, name: str, position: int, records: int
) -> tuple[Duplicates, pd.DataFrame]:
    """A sampled record with k further records of its person counts k / (k + 1).

    Manual: coverage.md#their-number
    """
    fraction, pairs = min(SAMPLED_RECORDS / records, 1), pairs[pairs["chance"] > 0]
    by_record = pairs.groupby("key")["chance"]
    # If this pair is one person, k is 1 plus the expected duplicates among the record's other pairs.
    value = pairs["chance"] / (2 + by_record.transform("sum") - pairs["chance"])
    estimate = float(value.sum() / fraction)
    of_sample = (1 - fraction) * ((value.groupby(pairs["key"]).sum() ** 2).sum() + 1 / 4) / fraction**2
    of_model = verdict.variance * (estimate / max(verdict.mean.sum(), 1e-9)) ** 2
    se = math.sqrt(of_sample + of_model + (tuning.DUPLICATES_ERROR * estimate) ** 2)

    own, other = (pairs[column].to_numpy(np.int64) for column in ("pattern", "other_pattern"))
    record, likely = by_record.ngroup().to_numpy(), pairs["chance"].to_numpy() > 0.5
    further = np.zeros(len(pairs), np.int64)
    np.bitwise_or.at(further, record[likely], other[likely])
    # The person stays in the row that has more registers.
    is_spare = _REGISTERS_IN[own] <= _REGISTERS_IN[other]
    cells = pd.DataFrame(
        {
            "step": position,
            "pattern": own | other | further[record],
            "stratum": np.where(is_spare, pairs["stratum"], pairs["other_stratum"]).astype(np.int64),
            "records": value.to_numpy(float),
        }
    )
    cells = cells.groupby(["step", "pattern", "stratum"], as_index=False).sum()
    found = Duplicates(register=name, sampled=min(records, SAMPLED_RECORDS), estimate=estimate, se=se)
    return found, cells.assign(fraction=fraction, error=se / max(estimate, 1e-9))
