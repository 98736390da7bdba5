"""Place: who belongs in another stratum, where registers disagree on a covariate. It needs no Spark."""

from functools import partial

import pandas as pd

from undercount.estimation.table.transfers import Transfers
from undercount.place.evidence import Evidence, weighted_tallies
from undercount.place.shares import Shares, shares_of
from undercount.place.strata import People, known_strata
from undercount.runs.answers.audit import gather_audit
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Moved, Summary
from undercount.runs.stages.audit import AUDITED_VALUES
from undercount.runs.stages.classes import SURVEYED, VALUES
from undercount.runs.stages.review import read_design
from undercount.runs.stages.weight import CELLS
from undercount.runs.task import Task
from undercount.schemas import tables

TRANSFERS = "work/place/transfers.parquet"
_SHARES = tuple(f"work/place/{name}.parquet" for name in Shares._fields)


def tasks(run: Run) -> list[Task]:
    def needed() -> bool:
        return VALUES in run.receipts["classes"].outputs

    title, inputs = "placing the people whose registers disagree", partial(run.fingerprint, "weight")
    return [
        Task("weight", "place", title, inputs, (TRANSFERS, *_SHARES), partial(_build, run), Moved, needed)
    ]


def with_place(run: Run, mark: str) -> object:
    """A task's inputs, which stay as they were if nobody is moved."""
    return [mark, run.fingerprint("place")] if _has(run, TRANSFERS) else mark


def read_transfers(run: Run) -> Transfers | None:
    return Transfers.from_bytes(run.folder.read(TRANSFERS)) if _has(run, TRANSFERS) else None


def read_shares(run: Run) -> Shares | None:
    return Shares(*map(run.read_table, _SHARES)) if _has(run, _SHARES[0]) else None


def _has(run: Run, output: str) -> bool:
    return "place" in run.receipts and output in run.receipts["place"].outputs


def gather_evidence(run: Run) -> tuple[list[Evidence], People]:
    counts, names = read_design(run)[0], run.config.covariate_names
    strata, values, audited = known_strata(counts, names), run.read_table(VALUES), _true_values(run)
    people = People(counts, run.read_table(CELLS), strata)
    surveyed = run.read_table(SURVEYED) if SURVEYED in run.receipts["classes"].outputs else None
    evidence = []
    for number, own in values.groupby(values["covariate"].to_numpy()):
        item, of_audit = run.layout.covariates[number], audited[audited["covariate"] == number]
        met = None if surveyed is None else surveyed[surveyed["covariate"] == number]
        evidence.append(
            Evidence(
                weighted_tallies(strata, item.name, own, of_audit, people),
                met if met is not None and len(met) else None,
                ordered=bool(item.attribute.registers),
            )
        )
    return evidence, people


def _true_values(run: Run) -> pd.DataFrame:
    """The `AUDITED_VALUES` of the residents whose `true` value is known."""
    if not run.layout.asked_covariates or not (audited := run.once(gather_audit, run)):
        return pd.DataFrame(columns=[*tables.AUDITED_VALUES.columns, "true"])
    rows, answers = run.read_table(AUDITED_VALUES), audited.true_values
    answers = answers.assign(covariate=answers["covariate"].map(run.config.covariate_names.index))
    given = rows[["row", "covariate"]].merge(
        answers.astype({"row": "int64", "covariate": "int64"}), how="left"
    )
    rows["true"] = rows["true"].astype(object).where(rows["true"].notna(), given["value"])
    if findings := audited.findings:
        rows = rows[~rows["row"].isin(findings.audited["row"][findings.totals.verdicts.chance > 0.5])]
    return rows.dropna(subset="true")


def _build(run: Run, _: object, built: str) -> Summary:
    evidence, people = gather_evidence(run)
    placed = [(each.tallies, found) for each in evidence if (found := each.placement(run.config.seed))]
    if placed:
        moves = tuple(found.transfer for _, found in placed)
        run.write(f"{built}/{TRANSFERS}", Transfers(placed[0][0].strata, people.by_stratum, moves).to_bytes())
    shared = [shares_of(tallies, found.rates) for tallies, found in placed if len(tallies.audited)]
    for name, parts in zip(_SHARES, zip(*shared, strict=True), strict=bool(shared)):
        run.write_table(pd.concat(parts), f"{built}/{name}")
    return Moved(places=[found.summary for _, found in placed])
