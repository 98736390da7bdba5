"""Weight: the answers become a weight for every row of the combined file."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from undercount.clerical.audit.tasks import AUDIT
from undercount.clerical.review.tasks import REVIEW
from undercount.correction.link_quality import mean_weights, recall_warnings
from undercount.correction.replication import Method
from undercount.correction.variants import with_variants
from undercount.correction.weights import Correction, correct_counts
from undercount.doubts import Doubt
from undercount.errors import UnansweredError
from undercount.overcoverage.audit.subtraction import among_residents, subtract_ghosts
from undercount.planning.error_sources import deviations_by_source
from undercount.presence.allowance import Allowance
from undercount.presence.dates import Dates
from undercount.presence.findings import unreached_warnings
from undercount.presence.respondents import with_absent_respondents
from undercount.review.errors.breakdowns import with_breakdowns
from undercount.review.errors.rates_by_covariate import compare_error_rates
from undercount.review.reviewers.judging import Judged
from undercount.review.reviewers.simulated import describe
from undercount.review.tuning import REPLICATES
from undercount.runs.answers.audit import Audited, audit_looks, gather_audit
from undercount.runs.answers.files import answer_marks, recorded_answers, team_file
from undercount.runs.answers.review import Review, Reviewed
from undercount.runs.answers.team import refuse_other_team_file, write_teams
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Summary, Weighted
from undercount.runs.stages.classes import TURNOVER
from undercount.runs.stages.review import read_design
from undercount.runs.task import Task
from undercount.runs.years.files import ANSWERS, GHOSTS, REVIEW_LOOKS
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.night import NightCounts
from undercount.schemas.step_summaries import ReviewSummary, SecondLookSummary

CELLS, WEIGHTS, ADJUSTMENTS, ASKED_AGAIN, AUDITED_AGAIN, DEVIATIONS = (
    f"work/weights/{name}.parquet"
    for name in ("cells", "weights", "adjustments", "asked_again", "audited_again", "deviations")
)
# The answers one by one, for `explain`: their files may be elsewhere, and can change.
AUDIT_LOOKS = "work/weights/audit_looks.parquet"


class _Inputs(NamedTuple):
    candidates: str
    answers: list[object]
    correction: Method
    unnamed: tuple[object, ...] = ()


def tasks(run: Run) -> list[Task]:
    def inputs() -> _Inputs:
        reviewer, audit = run.config.review.simulate, run.config.audit
        of_audit = [run.fingerprint("audit"), answer_marks(run, AUDIT), audit.simulate] if audit else []
        unnamed = (reviewer, *of_audit) if reviewer else tuple(of_audit)
        return _Inputs(
            run.fingerprint("candidates"), answer_marks(run, REVIEW), run.config.correction, unnamed
        )

    outputs = (
        CELLS,
        WEIGHTS,
        ADJUSTMENTS,
        ANSWERS,
        ASKED_AGAIN,
        AUDITED_AGAIN,
        DEVIATIONS,
        REVIEW_LOOKS,
        AUDIT_LOOKS,
        GHOSTS,
        team_file(REVIEW),
        team_file(AUDIT),
    )
    return [Task("weight", "weight", "weighting the rows", inputs, outputs, partial(_build, run), Weighted)]


def _build(run: Run, inputs: _Inputs, built: str) -> Summary:
    for check in (REVIEW, AUDIT):
        refuse_other_team_file(run, check)
    review, audited = Review(run), run.once(gather_audit, run)
    if review.has_unbegun_step:
        return _weigh(run, inputs, review, audited, built, awaiting=True)
    try:
        return _weigh(run, inputs, review, audited, built, awaiting=False)
    except UnansweredError as error:
        if run.config.review.truth:
            raise
        weighted = _weigh(run, inputs, review, audited, built, awaiting=True)
        return replace(weighted, warnings=[Doubt("review", str(error)), *weighted.warnings])


def _weigh(
    run: Run, inputs: _Inputs, answers: Review, audited: Audited | None, built: str, *, awaiting: bool
) -> Weighted:
    config, (counts, design) = run.config, read_design(run)
    method = "none" if awaiting else inputs.correction
    reviewed = answers.weighed(correcting=method != "none")
    findings = audited.findings if audited else None
    to_correct = among_residents(counts, findings) if findings else counts
    dates = Dates.of(run.layout, run.facts, run.classified.night.histories) if run.classified.night else None

    def correct(judged: Judged, replicates: int = REPLICATES) -> Correction:
        corrected = correct_counts(
            to_correct,
            design,
            judged.answers,
            method=method,
            replicates=replicates,
            seed=config.seed,
            fallibility=judged.fallibility,
        )
        return with_absent_respondents(counts, corrected, dates) if dates else corrected

    final = linkage = correct(reviewed.judged)
    night, allowance, of_dates = _allow_for_the_night(run, counts, linkage, dates, is_audited=bool(findings))
    if allowance:
        final = allowance.correction()
    residents = None
    if findings:
        residents = subtract_ghosts(
            counts, final, findings, config.clean_pattern, config.seed, linked=method == "none"
        )
        final, verdicts = residents.correction, findings.totals.verdicts
        ghosts = pd.Series(verdicts.chance, name="ghost").where(verdicts.looks > 0)
        run.write_table(ghosts.to_frame(), f"{built}/{GHOSTS}")
        if findings.second_look and len(again := findings.second_look.rows):
            rows = findings.audited[["row"]].assign(looks=verdicts.times)
            run.write_table(rows.iloc[again], f"{built}/{AUDITED_AGAIN}")
    otherwise = reviewed.unsure_each_way if method != "none" else {}
    unsure = {way: correct(judged, replicates=2).cells for way, judged in otherwise.items()}
    if allowance:
        unsure = {way: allowance.residents(cells) for way, cells in unsure.items()}
    cells, variants = with_variants(
        final.cells, final.replicates, residents.variants if residents else None, unsure
    )
    run.write_table(pd.concat([cells, variants.to_stored()], axis=1), f"{built}/{CELLS}")
    run.write_table(final.weights, f"{built}/{WEIGHTS}")
    run.write_table(final.adjustments, f"{built}/{ADJUSTMENTS}")
    if residents or allowance or final.survey or final.duplicate_deviations is not None:
        deviations = deviations_by_source(counts, linkage, residents, allowance)
        run.write_table(deviations, f"{built}/{DEVIATIONS}")
    review = _review_summary(run, counts, design, reviewed, method, built)
    review = replace(review, carried=answers.inherited.summary if answers.inherited else None)
    for name, looks in ((REVIEW_LOOKS, reviewed.looks), (AUDIT_LOOKS, audit_looks(run))):
        if looks is not None:
            run.write_table(looks, f"{built}/{name}")
    of_teams = write_teams(run, [reviewed.team, audited.team if audited else None], built)
    steps = final.steps
    if method != "none":
        linkages = [run.linkage(step) for step in counts.steps]
        steps = with_breakdowns(steps, counts, design, reviewed.judged, linkages, config.covariate_names)
    advice = list(dict.fromkeys(result.advice for result in review.error_rates if result.differs))
    still_open = {"review": answers.open_after_carry_over(), "audit": audited.still_open if audited else 0}
    return Weighted(
        awaiting=awaiting,
        correction=method,
        steps=steps,
        weights=mean_weights(counts, linkage.weights),
        review=review,
        audit=audited.summary if audited else None,
        overcoverage=residents.overcoverage if residents else None,
        survey=final.survey,
        night=night,
        still_open={check: records for check, records in still_open.items() if records} or None,
        warnings=[
            *(answers.doubts() if method != "none" else []),
            *reviewed.warnings,
            *reviewed.judged.warnings,
            *(audited.warnings if audited else []),
            *of_teams,
            *final.warnings,
            *of_dates,
            *advice,
            *(
                w
                for n, own in enumerate(final.steps, 1)
                for w in recall_warnings(counts, n, run.linkage(n), own)
            ),
        ],
        inputs=[*recorded_answers(run, REVIEW), *recorded_answers(run, AUDIT)],
        rows_in=run.classified.rows_out,
        rows_out=run.classified.rows_out + len(final.adjustments),
    )


def _allow_for_the_night(
    run: Run, counts: LinkageCounts, linkage: Correction, dates: Dates | None, *, is_audited: bool
) -> tuple[NightCounts | None, Allowance | None, list[Doubt]]:
    """An audit finds non-residents whatever their dates, so only its clean registers need an allowance."""
    if not (dates and (night := run.classified.night)):
        return None, None, []
    warnings = [] if is_audited else unreached_warnings(counts, dates)
    if not dates.histories:
        return night, None, warnings
    unaudited = run.config.clean_pattern if is_audited else None
    allowance = Allowance(counts, linkage, run.read_table(TURNOVER), dates, unaudited, run.config.seed)
    if not (people := float(allowance.people[0])):
        return night, None, warnings
    error = float(allowance.people[1:].std(ddof=1))
    return replace(night, allowance=people, allowance_se=error), allowance, warnings


def _review_summary(
    run: Run, counts: LinkageCounts, design: pd.DataFrame, reviewed: Reviewed, method: Method, built: str
) -> ReviewSummary:
    config, judged, second_look = run.config, reviewed.judged, None
    run.write_table(judged.answers, f"{built}/{ANSWERS}")
    if (again := judged.second_look) and again.keys:
        run.write_table(pd.DataFrame({"task": again.keys}), f"{built}/{ASKED_AGAIN}")
        second_look = SecondLookSummary(
            waiting=len(again.keys),
            doubtful=again.doubtful,
            more_links=again.more_links,
            fewer_links=again.fewer_links,
        )
    compared = (
        []
        if method == "none"
        else compare_error_rates(counts, design, judged.answers, config.covariate_names, seed=config.seed)
    )
    return ReviewSummary(
        source="truth" if config.review.truth else "identifier" if config.review.identifier else "people",
        answers=reviewed.summary,
        error_rates=compared,
        reviewers=judged.reviewers,
        second_look=second_look,
        simulated=describe(reviewer) if (reviewer := config.review.simulate) else None,
    )
