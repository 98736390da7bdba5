"""Corrects the counts of a linkage for the errors that its review found."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from undercount.correction.classes import StepClasses
from undercount.correction.errors import StepErrors
from undercount.correction.fallibility import INFALLIBLE, Fallibility
from undercount.correction.quality import decoy_warnings, review_warnings, step_quality
from undercount.correction.spread import Spread
from undercount.correction.strata import Strata
from undercount.correction.updates import StepUpdate, transfer
from undercount.errors import InputError
from undercount.exchange.counts import LinkageCounts
from undercount.exchange.summaries import StepQuality

Method = Literal["by-pattern", "pooled", "none"]

REPLICATES = 200
# Less than this is rounding error, not people.
NEGLIGIBLE = 1e-7
# Replicates are replayed in batches of about this many cells, to bound memory.
BATCH_CELLS = 1_000_000


@dataclass(frozen=True)
class Correction:
    """The corrected table, and the weights that carry it.

    Attributes:
        weights, adjustments: As in `exchange.schemas`.
        cells: `pattern`, `stratum`, `count`, `uncorrected`: every cell that rows or any replicate fill.
        replicates: Replicate by cell: the counts that other reviews might have given.
        steps: For each step, its links, precision and recall, and the review's tallies by class.
    """

    weights: pd.DataFrame
    adjustments: pd.DataFrame
    cells: pd.DataFrame
    replicates: np.ndarray | None
    steps: list[StepQuality]
    warnings: list[str]


def correct_counts(
    counts: LinkageCounts,
    design: pd.DataFrame,
    answers: pd.DataFrame | None,
    *,
    method: Method = "by-pattern",
    replicates: int = REPLICATES,
    seed: int = 0,
    fallibility: Fallibility = INFALLIBLE,
) -> Correction:
    """Weight the combined file so that its cells estimate those of a linkage without errors.

    `design` and `answers` are the tables of those names in `exchange.schemas`.
    """
    if method not in ("by-pattern", "pooled", "none"):
        raise InputError(f"Unknown correction '{method}': choose by-pattern, pooled or none.")
    strata = Strata(counts)
    rows = rows_by_step(counts, strata.size)
    if method == "none":
        cells = np.flatnonzero(rows[-1])
        steps = _steps_if_reviewed(counts, design, answers)
        return _result(rows, rows, cells, None, steps, [])
    if answers is None:
        raise InputError(f"The {method} correction needs the review's answers.")

    errors = list(step_errors(counts, design, answers, fallibility))
    replication = Replication(errors, strata, rows, method, replicates, seed)
    tables, surpluses = replication.run(replication.drawn, slice(0, 1))
    cells, replicated = replication.replicate(np.flatnonzero((tables[-1][0] > NEGLIGIBLE) | (rows[-1] > 0)))
    warnings = [warning for step in errors for warning in (*step.warnings, *review_warnings(step))]
    warnings += [
        f"The review implies {surplus[0]:,.0f} more links from {step.classes.register} than the earlier "
        "registers have people for. They are counted as new people; look for duplicates, or review more."
        for step, surplus in zip(errors, surpluses, strict=True)
        if surplus[0] >= 0.5
    ]
    steps = [step_quality(step.classes, step) for step in errors]
    warnings += decoy_warnings(steps)
    return _result(rows, [table[0] for table in tables], cells, replicated, steps, warnings)


def step_errors(
    counts: LinkageCounts, design: pd.DataFrame, answers: pd.DataFrame, fallibility: Fallibility = INFALLIBLE
) -> Iterator[StepErrors]:
    split = 0.0
    for step in counts.steps:
        classes = StepClasses(counts, design, step)
        errors = StepErrors(classes, classes.answers(answers), split, fallibility)
        split += errors.plausible_missed
        yield errors


class Replication:
    """Every step's update, ready to run on the estimate (row 0 of `drawn`) and on its replicates."""

    def __init__(
        self,
        errors: list[StepErrors],
        strata: Strata,
        rows: list[np.ndarray],
        method: Method,
        replicates: int,
        seed: int,
    ) -> None:
        random = np.random.default_rng(seed)
        self._rows, self._replicates = rows, replicates
        self._update = StepUpdate.pooled if method == "pooled" else StepUpdate.by_pattern
        self.drawn = [step.draw(replicates, random) for step in errors]
        self._spreads = [Spread(step, strata, replicates, random) for step in errors]
        self._steps = [
            StepUpdate(strata, earlier, spread.as_linked)
            for earlier, spread in zip(rows, self._spreads, strict=False)
        ]
        self._blanking = strata.blanking(rows[-1])

    def run(self, drawn: list[np.ndarray], chosen: slice) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The chosen replicates' tables after each register, and each step's surplus of links."""
        tables = [np.tile(self._rows[0], (len(drawn[0][chosen]), 1, 1))]
        surpluses = []
        for step, spread, errors in zip(self._steps, self._spreads, drawn, strict=True):
            table, surplus = self._update(step, tables[-1], *spread.move(errors, chosen))
            tables.append(table)
            surpluses.append(surplus)
        tables[-1] = transfer(tables[-1], self._blanking)
        return tables, surpluses

    def replicate(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`cells` and whichever others a replicate fills, with the replicates' counts in them."""
        batch = max(BATCH_CELLS // self._rows[-1].size, 1)
        batches = []
        for start in range(1, self._replicates + 1, batch):
            table = self.run(self.drawn, slice(start, start + batch))[0][-1]
            table = table.reshape(len(table), -1)
            filled = np.flatnonzero((table > NEGLIGIBLE).any(axis=0))
            batches.append((start - 1, filled, table[:, filled]))
            cells = np.union1d(cells, filled)
        replicated = np.zeros((self._replicates, len(cells)))
        while batches:
            start, filled, values = batches.pop()
            replicated[start : start + len(values), np.searchsorted(cells, filled)] = values
        return cells, replicated


def rows_by_step(counts: LinkageCounts, strata: int) -> list[np.ndarray]:
    """The combined file's rows by pattern and stratum, as it stood after each register."""
    pattern, stratum, rows = (counts.rows[name].to_numpy(np.int64) for name in ("pattern", "stratum", "rows"))
    tables = []
    for step in range(len(counts.registers)):
        patterns = 2 << step
        table = np.bincount(pattern % patterns * strata + stratum, rows, patterns * strata)
        table[:strata] = 0
        tables.append(table.reshape(patterns, strata))
    return tables


def _steps_if_reviewed(
    counts: LinkageCounts, design: pd.DataFrame, answers: pd.DataFrame | None
) -> list[StepQuality]:
    """Without a correction the review is optional: report on the steps that it covers."""
    steps = []
    for step in counts.steps:
        classes = StepClasses(counts, design, step)
        given = None if answers is None else classes.answers(answers)
        try:
            errors = None if given is None else StepErrors(classes, given, split_limit=0)
        except InputError:
            errors = None
        steps.append(step_quality(classes, errors))
    return steps


def _result(
    rows: list[np.ndarray],
    tables: list[np.ndarray],
    cells: np.ndarray,
    replicates: np.ndarray | None,
    steps: list[StepQuality],
    warnings: list[str],
) -> Correction:
    parts = []
    for step in range(1, len(rows)):
        pattern, stratum = np.nonzero(rows[step])
        weight = tables[step][pattern, stratum] / rows[step][pattern, stratum]
        parts.append((np.full(len(weight), step), pattern, stratum, weight))
    columns = map(np.concatenate, zip(*parts, strict=True))
    weights = pd.DataFrame(dict(zip(("step", "pattern", "stratum", "weight"), columns, strict=True)))

    pattern, stratum = np.divmod(cells, rows[-1].shape[1])
    count, uncorrected = tables[-1][pattern, stratum], rows[-1][pattern, stratum].astype(np.int64)
    count = np.where(count > NEGLIGIBLE, count, 0.0)
    rowless = (uncorrected == 0) & (count > 0)
    return Correction(
        weights,
        pd.DataFrame({"pattern": pattern[rowless], "stratum": stratum[rowless], "weight": count[rowless]}),
        pd.DataFrame({"pattern": pattern, "stratum": stratum, "count": count, "uncorrected": uncorrected}),
        replicates,
        steps,
        warnings,
    )
