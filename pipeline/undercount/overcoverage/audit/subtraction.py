"""Takes the ghosts out of a corrected table."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from undercount.correction.replication import NEGLIGIBLE, rows_by_step
from undercount.correction.survey import response_rate
from undercount.correction.updates import without_negatives
from undercount.correction.weights import Correction, row_weights, rowless_cells
from undercount.doubts import Doubt
from undercount.overcoverage.audit.findings import Findings
from undercount.overcoverage.audit.ghosts import Ghosts, unfound_rates
from undercount.overcoverage.audit.sample_design import registers_in
from undercount.registers.layout import IN_SCOPE
from undercount.review.tuning import REPLICATES
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.coverage_summaries import Overcoverage, RegisterOvercoverage


@dataclass(frozen=True)
class Residents:
    """The `correction` with the audit as one more step.

    Attributes:
        variants: For each of the correction's cells, its count under other readings of the answers.
        deviations: Replicate by pattern: the part of the replicates' error that is the audit's.
    """

    correction: Correction
    overcoverage: Overcoverage
    variants: pd.DataFrame
    deviations: np.ndarray


def subtract_ghosts(
    counts: LinkageCounts,
    corrected: Correction,
    findings: Findings,
    clean: int,
    seed: int,
    *,
    linked: bool = False,
) -> Residents:
    """n(h) = the corrected count less G(h). Scaling by a share of rows would be biased by missed links.

    `clean` is the pattern of the registers without ghosts. `linked` says that the counts are not corrected.
    Manual: coverage.md#the-ghosts
    """
    size = REPLICATES if corrected.replicates is None else len(corrected.replicates)
    unfound = np.zeros(len(counts.registers)) if linked else unfound_rates(counts, corrected.steps)
    if linked:
        searched = findings.audited.filter(like="found_")
        findings = replace(findings, audited=findings.audited.drop(columns=searched))
    ghosts, totals = Ghosts(counts, findings, unfound, size, seed), findings.totals
    rows = rows_by_step(counts, max(len(counts.strata), 1))[-1]
    in_scope = (counts.strata[IN_SCOPE] == "1").to_numpy() if IN_SCOPE in counts.strata else slice(None)
    given = np.ravel_multi_index((corrected.cells["pattern"], corrected.cells["stratum"]), rows.shape)
    before, uncorrected = (
        np.bincount(given, corrected.cells[name], rows.size).reshape(rows.shape)
        for name in ("count", "uncorrected")
    )

    def less(table: np.ndarray) -> np.ndarray:
        left = before - table
        left[:, in_scope] = without_negatives(left[:, in_scope])
        return np.where(left > NEGLIGIBLE, left, 0.0)

    estimate = ghosts.table()
    after = less(estimate)
    cells = np.union1d(given, np.flatnonzero(after))
    replicates = np.tile(after.ravel()[cells], (size, 1))
    if corrected.replicates is not None:
        replicates[:, np.searchsorted(cells, given)] += corrected.replicates - before.ravel()[given]
    for row, drawn in zip(replicates, ghosts.replicates(), strict=True):
        row -= (drawn - estimate).ravel()[cells]

    readings: dict[str, np.ndarray] = {}
    if totals.unresolved.any():
        readings["unresolved_low"] = totals.with_unresolved(1)
        readings["unresolved_high"] = totals.with_unresolved(0)
    if (again := findings.second_look) and len(again.rows):
        readings |= {"again_low": totals.ghosts + again.more, "again_high": totals.ghosts - again.fewer}
    variants = {"unaudited": before} | {name: less(ghosts.table(each)) for name, each in readings.items()}
    pattern, stratum = np.divmod(cells, rows.shape[1])
    table = pd.DataFrame({"pattern": pattern, "stratum": stratum, "count": after.ravel()[cells]})
    overcoverage = _overcoverage(counts, ghosts.by_pattern, before[:, in_scope].sum(axis=1), clean)
    warnings = totals.warnings + _warnings(counts, corrected, findings, clean, overcoverage)
    if (excess := (after - before + estimate).sum()) > max(overcoverage.se, 1):
        text = (
            "The audit finds more ghosts on some registers together than the corrected table has people "
            "there, so those cells were left empty. Audit more rows, or review more records."
        )
        warnings.append(Doubt("overcoverage", text, excess))
    if excess >= 0.5:
        overcoverage = replace(overcoverage, left_in=float(excess))
    survey, last = corrected.survey, len(counts.registers)
    of_links = corrected.weights[corrected.weights["step"] < last]
    correction = replace(
        corrected,
        weights=pd.concat([of_links, row_weights(last, after, rows)], ignore_index=True),
        adjustments=rowless_cells(after, rows),
        cells=table.assign(
            uncorrected=uncorrected.ravel()[cells].astype(corrected.cells["uncorrected"].dtype)
        ),
        replicates=replicates,
        warnings=corrected.warnings + warnings,
        survey=survey and replace(survey, response=response_rate(after.sum(axis=1), survey.scale)),
    )
    return Residents(
        correction,
        overcoverage,
        pd.DataFrame({name: each.ravel()[cells] for name, each in variants.items()}),
        ghosts.by_pattern[0] - ghosts.by_pattern[1:],
    )


def among_residents(counts: LinkageCounts, findings: Findings) -> LinkageCounts:
    """Without the duplicates of ghosts, for the audit takes out each record of those."""
    if (found := counts.duplicates) is None:
        return counts
    totals, patterns = findings.totals, 1 << len(counts.registers)
    ghosts, rows = (np.bincount(totals.pattern, each, patterns) for each in (totals.ghosts, totals.rows))
    gone = (ghosts / np.maximum(rows, 1))[found["pattern"]]
    return replace(counts, duplicates=found.assign(records=found["records"] * (1 - gone)))


def _overcoverage(counts: LinkageCounts, ghosts: np.ndarray, people: np.ndarray, clean: int) -> Overcoverage:
    registers = []
    for position, name in enumerate(counts.registers[: None if counts.respondents is None else -1]):
        on = np.arange(len(people)) >> position & 1
        own, records = ghosts @ on, float(people @ on)
        registers.append(
            RegisterOvercoverage(
                register=name,
                records=records,
                estimate=float(own[0]),
                se=float(own[1:].std(ddof=1)),
                rate=float(own[0] / max(records, 1)),
                clean=bool(clean >> position & 1),
            )
        )
    total = ghosts.sum(axis=1)
    return Overcoverage(estimate=float(total[0]), se=float(total[1:].std(ddof=1)), registers=registers)


def _warnings(
    counts: LinkageCounts, corrected: Correction, findings: Findings, clean: int, found: Overcoverage
) -> list[str]:
    totals, warnings = findings.totals, list[str]()
    if (hidden := (totals.with_unresolved(1) - totals.ghosts).sum()) > 2 * np.sqrt(totals.variance.sum()):
        text = (
            f"{totals.unresolved.sum() / totals.sampled.sum():.0%} of the audited rows are unresolved, and "
            "are taken to be like the others of their class. Ghosts are the likeliest to stay unresolved, "
            "which would make the estimate too high; the interval was widened for that. Trace more of them."
        )
        warnings.append(Doubt("unresolved", text, hidden))
    if (again := findings.second_look) and abs(again.allowed.sum()) > np.sqrt(totals.variance.sum()) / 2:
        warnings.append(
            "A few answers of the audit carry much of the over-coverage, and may be slips. The interval is "
            "wider until the second look in audit/ is answered."
        )
    # Rows on a clean register are not audited, but a false link can put a ghost in one.
    alone = registers_in(totals.pattern) == 1
    pattern = counts.rows["pattern"]
    in_clean = counts.rows.loc[(pattern & clean > 0) & (registers_in(pattern) > 1), "rows"].sum()
    links = sum(step.links for step in corrected.steps)
    false = sum(step.false_links or 0 for step in corrected.steps) / max(links, 1)
    hidden = false * in_clean * totals.ghosts[alone].sum() / max(totals.rows[alone].sum(), 1)
    if hidden > max(found.se, 1):
        text = (
            f"False links may have put about {hidden:,.0f} ghosts in rows with a clean register, where the "
            "audit does not look. That would make the estimate too high; remove audit.clean to find them."
        )
        warnings.append(Doubt("overcoverage", text, hidden))
    return warnings
