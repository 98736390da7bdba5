"""Review: sample the records, answer what can be looked up, and write the tasks for people."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from undercount.clerical.answers.files import File
from undercount.clerical.editions import Edition
from undercount.clerical.review.carrying import Carried
from undercount.clerical.review.inherited import Inherited, inherit
from undercount.clerical.review.tasks import REVIEW
from undercount.clerical.tasks_index import Ref, TaskIndex
from undercount.config.sections import Size
from undercount.doubts import Doubt
from undercount.errors import InputError
from undercount.files.stored import DESIGN_FILE, json_bytes, stamped
from undercount.registers.layout import IDENTIFIER, TRUTH
from undercount.review.candidates.shown import USUAL_CANDIDATES
from undercount.review.design.sample_design import design_sample
from undercount.review.reviewers.lost_partners import with_leads
from undercount.runs.answers.editions import register_digests, stored_editions, unchanged_file
from undercount.runs.answers.files import page_file, tasks_file
from undercount.runs.answers.handing_out import Handout, carry_over_task, hand_out
from undercount.runs.context import Run
from undercount.runs.folder.receipts import RowsWritten, Summary, TasksWritten
from undercount.runs.stages.classes import COUNTS, combined_rows
from undercount.runs.stages.households import searched_households, store_housemates
from undercount.runs.stages.link import decisions_of, has_earlier_links
from undercount.runs.stages.lots import earlier_mark, with_own_lots
from undercount.runs.stages.screen import SCORES, screen_size, screened_counts, screened_mark
from undercount.runs.task import Task
from undercount.runs.years.chain import chain_of, sample_seed
from undercount.runs.years.earlier_checks import (
    answer_source,
    earlier_design,
    earlier_review,
    inherited_answers,
)
from undercount.runs.years.files import CANDIDATES, CARRIED, CARRIED_LOOKS, LOOKED_UP, SAMPLE, lots_of
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.verdicts import linker_choices

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

logger = logging.getLogger(__name__)

RESPONDENTS = "work/review/respondents.parquet"
HOUSEMATES = "work/review/housemates.parquet"
# Nobody reviews more by hand, and the page would not open.
MOST_TASKS = 20_000
# When a column answers a larger sample, the tasks serve only as an example.
EXAMPLE_TASKS = 100
# Log2 odds of being the partner at which a new candidate is asked about: if it ranks first, and otherwise.
_FIRST_WORTH_A_LOOK, _WORTH_A_LOOK = -10, -5


class _SampleInputs(NamedTuple):
    screened: str
    size: Size | dict[str, Size]
    seed: int
    earlier: list[str] | None = None


class _CandidateInputs(NamedTuple):
    sample: str
    most: int | None
    unnamed: tuple[object, ...] = ()
    inherits_from: str | None = None


def tasks(run: Run) -> list[Task]:
    return [
        Task(
            "review",
            "sample",
            "drawing the review sample",
            lambda: _SampleInputs(
                screened_mark(run), run.config.review.size, sample_seed(run), earlier_mark(run)
            ),
            (DESIGN_FILE, SAMPLE, LOOKED_UP, RESPONDENTS),
            partial(_draw, run),
        ),
        Task(
            "review",
            "candidates",
            "searching for candidates",
            partial(_candidate_inputs, run),
            (
                CANDIDATES,
                HOUSEMATES,
                CARRIED,
                CARRIED_LOOKS,
                unchanged_file(REVIEW),
                tasks_file(REVIEW),
                page_file(REVIEW),
            ),
            partial(_write_tasks, run),
            TasksWritten,
        ),
        carry_over_task(
            run,
            _handout(run, partial(run.read_table, CANDIDATES), partial(inherited_answers, run)),
            "candidates",
        ),
    ]


def _candidate_inputs(run: Run) -> _CandidateInputs:
    # A review of an earlier release's links keeps the number that it began with.
    most = run.config.review.candidates or (USUAL_CANDIDATES if has_earlier_links(run) else None)
    # Candidates stored in format 1 lack the keys that a simulated reviewer needs.
    simulated = ("simulated",) if run.config.review.simulate else ()
    source = answer_source(run.config) if run.config.follows else None
    return _CandidateInputs(run.fingerprint("sample"), most, simulated, source)


def read_design(run: Run) -> tuple[LinkageCounts, pd.DataFrame]:
    stored = run.folder.read_json(DESIGN_FILE)
    respondents = run.read_table(RESPONDENTS) if run.config.survey else None
    counts = replace(LinkageCounts.from_dict(stored["counts"]), respondents=respondents)
    return counts, pd.DataFrame(stored["design"])


def _draw(run: Run, inputs: _SampleInputs, built: str) -> Summary:
    from undercount.engines.queries import run_together
    from undercount.registers.spark.survey_design import variance_units
    from undercount.review.spark.lookup import answer_from_truth
    from undercount.review.spark.sample import (
        count_respondents,
        draw_records,
        link_scores,
        own_values,
        survey_weights,
    )

    config, stored = run.config, run.folder.read_json(COUNTS)
    counts = screened_counts(run)
    scores = run.read_rows(SCORES, run.summary("screen", RowsWritten).schema) if counts.screen else None
    design = design_sample(
        counts, {step: config.review_size(step) for step in counts.steps}, earlier_design(run)
    )
    size = int(design.drop_duplicates("review_class")["class_sample"].sum())
    if size > config.limits.review_records:
        raise InputError(
            f"review.size asks for {size:,} records; "
            f"limits.review_records allows {config.limits.review_records:,}"
        )
    run.engine.expect_rows(run.classified.rows_out)
    rows = combined_rows(run)
    sample = draw_records(
        with_own_lots(run, rows), design, stored["stratum_keys"], len(run.positions), inputs.seed, scores
    )
    keys, registers = sample["key"], [run.records(n) for n in run.positions]
    details = [own_values(keys, registers, run.facts, run.layout)] if run.layout.attributes else []
    details.append(link_scores(keys, [decisions_of(run, n) for n in counts.steps]))
    if config.survey:
        units = run.keep(variance_units(run.records(last := run.positions[-1])))
        details.append(survey_weights(keys, units))
        respondents = count_respondents(rows, units, stored["stratum_keys"], last, scores)
        run.write_table(respondents, f"{built}/{RESPONDENTS}")
    truth = None
    if config.review.truth:
        truth = answer_from_truth([run.labels(position, TRUTH) for position in run.positions], sample)
    run_together(*details, truth)
    for detail in details:
        sample = sample.merge(detail.result(), how="left", on="key")
    looked_up, warnings = (truth.result(), []) if truth else _look_up(run, rows, sample)
    designed = stamped(
        {"counts": counts.to_dict(), "design": design.to_dict("list"), "screen_size": screen_size(run)}
    )
    run.write(f"{built}/{DESIGN_FILE}", json_bytes(designed))
    run.write_table(sample, f"{built}/{SAMPLE}")
    run.write_table(looked_up, f"{built}/{LOOKED_UP}")
    return Summary(warnings=warnings, rows_in=int(counts.records["records"].sum()), rows_out=len(sample))


def _look_up(run: Run, rows: "DataFrame", sample: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    from undercount.review.spark.lookup import answer_from_identifier

    review, nothing = run.config.review, pd.DataFrame({"task": [], "partner": []}, dtype="int64")
    if not review.identifier:
        return nothing, []
    carriers = [position for position in run.positions if run.facts[position].has(IDENTIFIER)]
    if len(carriers) < 2:
        raise InputError(f"review.identifier: fewer than two registers have values for {review.identifier!r}")
    found = answer_from_identifier([run.labels(n, IDENTIFIER) for n in carriers], carriers, rows, sample)
    shares = ", ".join(f"{f.filled.get(IDENTIFIER, 0) / f.records:.0%} of {f.name}" for f in run.facts)
    assumed = (
        f"{review.identifier!r} answered {found['task'].nunique():,} of {len(sample):,} sampled records "
        f"(it is known for {shares}). That assumes that it is right and one person's, and that "
        "records with it are linked as well as those without. A missed link to a record without it goes "
        "unseen, and a link to a register without it is taken as the linker made it."
    )
    return found, [Doubt("identifier", assumed)]


def _write_tasks(run: Run, inputs: _CandidateInputs, built: str) -> Summary:
    from undercount.review.spark.candidates import find_candidates, number_to_keep

    review, sample = run.config.review, run.read_table(SAMPLE)
    if review.identifier:
        sample = sample[~sample["key"].isin(run.read_table(LOOKED_UP)["task"])]
    if len(sample) > MOST_TASKS and (review.simulate or not review.truth) and run.config.correction != "none":
        raise InputError(
            f"review.size gives people {len(sample):,} records to review; the most is {MOST_TASKS:,}"
        )
    is_whole = len(sample) <= MOST_TASKS
    sample = sample if is_whole else sample.head(EXAMPLE_TASKS)
    run.engine.expect_rows(len(sample) * len(run.positions) * 200)
    before, now, most = None, (run.classified.review_id, register_digests(run)), inputs.most
    for latest in stored_editions(run, REVIEW)[-1:]:
        # With one more candidate, every record would have to be answered again.
        if kept := number_to_keep(latest.table, run.layout, most):
            # A sample that only grows keeps its candidates, so that its tasks stay one edition.
            most, before = kept, latest.table if (latest.origin.links, latest.origin.data) == now else None
    registers = [run.records(n) for n in run.positions]
    rows, households = combined_rows(run), searched_households(run)
    candidates = find_candidates(registers, run.facts, rows, sample, run.layout, households, most, before)
    store_housemates(run, f"{built}/{HOUSEMATES}", sample["key"], candidates)
    run.write_table(with_leads(candidates), f"{built}/{CANDIDATES}")
    inherited = _inherit(run, sample, candidates, built) if is_whole else None
    blank = hand_out(run, _handout(run, lambda: candidates, lambda: inherited), candidates, built)
    return TasksWritten(blank=blank, rows_in=len(sample), rows_out=len(candidates))


def _inherit(run: Run, sample: pd.DataFrame, candidates: pd.DataFrame, built: str) -> Inherited | None:
    if not (chain := chain_of(run)):
        return None
    excess = _excess(run, candidates)
    inherited = inherit(earlier_review(run), lots_of(sample), candidates, excess, chain.generation)
    run.write_table(inherited.tasks, f"{built}/{CARRIED}")
    run.write_table(inherited.looks, f"{built}/{CARRIED_LOOKS}")
    logger.info("  answers: %s", inherited.summary)
    return inherited


def _handout(
    run: Run, candidates: Callable[[], pd.DataFrame], inherited: Callable[[], Inherited | None]
) -> Handout:
    def settled() -> frozenset[Ref]:
        if (found := inherited()) is None:
            return frozenset()
        table = candidates()
        return frozenset(TaskIndex(REVIEW, table[table["task"].isin(found.settled)]).rows)

    return Handout(
        REVIEW, lambda editions, files: carried_review(run, editions, files, candidates()).carry_over, settled
    )


def carried_review(
    run: Run, editions: list[Edition], files: list[list[File]], candidates: pd.DataFrame
) -> Carried:
    likely = TaskIndex(REVIEW, candidates[_excess(run, candidates) > 0])
    return Carried(editions, files, set(likely.pairs()), run.config.names)


def _excess(run: Run, candidates: pd.DataFrame) -> pd.Series:
    """The bits by which a new candidate is worth asking about. One that the linker chose always is."""
    chosen = pd.MultiIndex.from_frame(linker_choices(run.read_table(SAMPLE)))
    is_chosen = pd.MultiIndex.from_frame(candidates[["task", "partner"]]).isin(chosen)
    least = np.where(candidates["rank"] == 1, _FIRST_WORTH_A_LOOK, _WORTH_A_LOOK)
    return (candidates["likeness"] - least).mask(is_chosen, np.inf)
