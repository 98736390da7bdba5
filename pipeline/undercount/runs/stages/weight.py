"""Weight: the answers become a weight for every row of the combined file."""

from functools import partial

import pandas as pd

from undercount.correction.error_rates import compare_error_rates
from undercount.correction.judging import Judged
from undercount.correction.quality import mean_weights
from undercount.correction.simulated_reviewer import describe
from undercount.correction.weights import REPLICATES, Correction, correct_counts
from undercount.exchange.counts import RowWeights
from undercount.exchange.summaries import AnswerSource, ReviewSummary, SecondLookSummary
from undercount.runs.context import Run, schema_of
from undercount.runs.receipts import Summary, Weighted
from undercount.runs.stages.answer_files import answer_fingerprints
from undercount.runs.stages.classes import COUNTS, combined_rows
from undercount.runs.stages.gathering import awaits_answers, gather_answers
from undercount.runs.stages.review import read_design
from undercount.runs.task import Task

LINKED, CELLS, ANSWERS = "linked", "work/weights/cells.parquet", "work/weights/answers.parquet"
ASKED_AGAIN = "work/weights/asked_again.parquet"


def tasks(run: Run) -> list[Task]:
    def inputs() -> list[object]:
        digests = [entry.digest for entry in answer_fingerprints(run)]
        reviewer = run.config.review.simulate
        return [run.fingerprint("candidates"), digests, run.config.correction, *[reviewer] * bool(reviewer)]

    return [
        Task(
            "weight",
            "weight",
            "weighting the rows",
            inputs,
            (LINKED, CELLS, ANSWERS, ASKED_AGAIN),
            partial(_build, run),
            Weighted,
        )
    ]


def _build(run: Run, built: str) -> Summary:
    from undercount.linkage.weighted import weighted_rows

    config, (counts, design) = run.config, read_design(run)
    awaiting = awaits_answers(run)
    method = "none" if awaiting else config.correction
    reviewed = gather_answers(run, correcting=method != "none")
    judged = reviewed.judged

    def correct(judged: Judged, replicates: int = REPLICATES) -> Correction:
        return correct_counts(
            counts,
            design,
            judged.answers,
            method=method,
            replicates=replicates,
            seed=config.seed,
            fallibility=judged.fallibility,
        )

    correction = correct(judged)
    cells = correction.cells
    if correction.replicates is not None:
        cells = pd.concat([cells, pd.DataFrame(correction.replicates.T).add_prefix("replicate_")], axis=1)
        for way, otherwise in reviewed.unsure_each_way.items():
            other = correct(otherwise, replicates=2).cells[["pattern", "stratum", "count"]]
            cells = cells.merge(other.rename(columns={"count": f"unsure_{way}"}), how="outer").fillna(0)
    run.write_table(cells, f"{built}/{CELLS}")
    run.write_table(judged.answers, f"{built}/{ANSWERS}")
    second_look = None
    if (again := judged.second_look) and again.keys:
        run.write_table(pd.DataFrame({"task": again.keys}), f"{built}/{ASKED_AGAIN}")
        second_look = SecondLookSummary(
            waiting=len(again.keys),
            doubtful=again.doubtful,
            more_links=again.more_links,
            fewer_links=again.fewer_links,
        )
    stratum_keys = run.folder.read_json(COUNTS)["stratum_keys"]
    linked = weighted_rows(
        combined_rows(run),
        counts,
        stratum_keys,
        RowWeights(correction.weights, correction.adjustments),
        run.layout,
    )
    run.write_rows(linked, f"{built}/{LINKED}")
    rates = (
        []
        if method == "none"
        else compare_error_rates(counts, design, judged.answers, config.covariate_names, seed=config.seed)
    )
    advice = list(dict.fromkeys(result.advice for result in rates if result.differs))
    source: AnswerSource = (
        "truth" if config.review.truth else "identifier" if config.review.identifier else "people"
    )
    rows = run.classified.rows_out
    return Weighted(
        awaiting=awaiting,
        correction=method,
        steps=correction.steps,
        weights=mean_weights(counts, correction.weights),
        review=ReviewSummary(
            source=source,
            answers=reviewed.summary,
            error_rates=rates,
            reviewers=judged.reviewers,
            second_look=second_look,
            simulated=describe(reviewer) if (reviewer := config.review.simulate) else None,
        ),
        warnings=reviewed.warnings + judged.warnings + correction.warnings + advice,
        inputs=answer_fingerprints(run),
        schema=schema_of(linked),
        rows_in=rows,
        rows_out=rows + len(correction.adjustments),
    )
