"""Screen: the review's first phase, between classifying the records and drawing the sample."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from undercount.files.stored import DESIGN_FILE, json_bytes
from undercount.linkage.model.fellegi_sunter import match_weight
from undercount.review.design.screen_design import screen_rates
from undercount.runs.context import Run, schema_of
from undercount.runs.folder.receipts import RowsWritten, Summary
from undercount.runs.stages.classes import COUNTS, combined_rows
from undercount.runs.stages.link import step_plan, threshold_of, trained_model
from undercount.runs.stages.lots import with_own_lots
from undercount.runs.task import Task
from undercount.runs.years.chain import sample_seed
from undercount.schemas.counts import LinkageCounts, Screen
from undercount.schemas.verdicts import register_of

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

SCORES, SCREEN = "work/review/scores", "work/review/screen.json"
# The driver holds all the broadcasts of a query, so more steps or records than these get a query for each.
_STEPS_AT_ONCE, _RECORDS_AT_ONCE = 3, 100_000


class _Inputs(NamedTuple):
    classes: str
    size: int | None
    steps: list[int]
    seed: int
    lots: str | None = None


def tasks(run: Run) -> list[Task]:
    def inputs() -> _Inputs:
        lots = run.fingerprint("lots") if run.config.follows else None
        return _Inputs(run.fingerprint("classes"), screen_size(run), _steps(run), sample_seed(run), lots)

    def needed() -> bool:
        return screen_size(run) != 0 and bool(_steps(run))

    title, build = "screening for missed links", partial(_build, run)
    return [Task("review", "screen", title, inputs, (SCORES, SCREEN), build, RowsWritten, needed)]


def screen_size(run: Run) -> int | None:
    """None leaves it to the data. Without the setting, a folder keeps the screen that its sample had.

    New links start afresh only if no answers are named, as those would mostly fall outside another design.
    """
    if run.config.review.screen is not None or not (stored := run.folder.read_json(DESIGN_FILE)):
        return run.config.review.screen

    def by_band(counts: LinkageCounts) -> pd.Series:
        return counts.records.groupby(["step", "observed", "band"])["records"].sum()

    try:
        sampled_from = by_band(LinkageCounts.from_dict(stored["counts"]))
    except (KeyError, TypeError, ValueError):
        # The file is damaged, and its own task is about to write it again.
        return None
    same_links = sampled_from.equals(by_band(_counts(run)))
    return stored.get("screen_size", 0) if same_links or run.config.review.answers else None


def screened_mark(run: Run) -> str:
    """What the samples rest on. Without a screen it is the fingerprint of format 1."""
    return run.fingerprint("screen" if "screen" in run.receipts else "classes")


def screened_counts(run: Run) -> LinkageCounts:
    screen = "screen" in run.receipts and run.folder.read_json(SCREEN)
    return replace(_counts(run), screen=Screen.from_dict(screen) if screen else None)


def with_fields(run: Run, drawn: "DataFrame", steps: Iterable[int]) -> "DataFrame":
    """Stores a bounded set of these steps' keys with their fields, in one scan of each register."""
    from undercount.engines.frames import joined, union

    columns = [item.column for item in run.layout.fields]
    registers = [run.records(step) for step in steps]
    values = union(each.select("key", *(c for c in columns if c in each.columns)) for each in registers)
    return run.keep(joined(values, drawn, "key"))


def search_free_rows(
    run: Run, counts: LinkageCounts, records: "DataFrame", sizes: Mapping[int, int]
) -> "DataFrame":
    """The best score by pattern of the `records` from `with_fields`. `sizes` has their number by step."""
    from undercount.linkage.spark.string_functions import similarity_functions
    from undercount.review.spark.free_rows import Search, best_scores, free_rows

    searches = []
    for step, size in sizes.items():
        plan, earlier = step_plan(run, step), [run.records(position) for position in range(step)]
        free = free_rows(combined_rows(run), earlier, [i.column for i in plan.fields], counts.free_rows(step))
        own = records.where(register_of(records["key"]) == step)
        searches.append(Search(own, size, free, plan, trained_model(run, step, plan, free)))
    with similarity_functions(run.engine.spark, [c for each in searches for c in each.model.comparisons]):
        return best_scores(searches, run.keep)


def _counts(run: Run) -> LinkageCounts:
    return LinkageCounts.from_dict(run.folder.read_json(COUNTS)["counts"])


def _steps(run: Run) -> list[int]:
    """A step needs no screen if all its records are reviewed, and can have none without a model."""
    return [
        step
        for step in run.positions[1:]
        if (run.config.review_size(step) or run.facts[step].records) < run.facts[step].records
        and run.linkage(step).match_weights
    ]


def _build(run: Run, inputs: _Inputs, built: str) -> Summary:
    from undercount.engines.frames import union
    from undercount.review.spark.screen import count_scores, first_phase, screen_scores

    stored = run.folder.read_json(COUNTS)
    counts, rows = LinkageCounts.from_dict(stored["counts"]), combined_rows(run)
    rates = screen_rates(counts, inputs.steps, inputs.size)
    expected = (rates["records"] * rates["rate"]).groupby(rates["step"]).sum()
    run.engine.expect_rows(run.classified.rows_out / 5)
    rows = with_own_lots(run, rows)
    drawn = first_phase(rows, rates, stored["stratum_keys"], len(run.positions), inputs.seed)
    drawn = with_fields(run, drawn, inputs.steps)
    are_few = len(inputs.steps) <= _STEPS_AT_ONCE and expected.sum() <= _RECORDS_AT_ONCE
    parts, at_once = [], are_few and run.engine.backend.broadcasts
    for steps in [inputs.steps] if at_once else [[step] for step in inputs.steps]:
        patterns = {n: sorted({0, *rates.query(f"step == {n} and not decoy")["observed"]}) for n in steps}
        best = search_free_rows(run, counts, drawn, {step: round(expected[step]) for step in steps})
        part = screen_scores(drawn.where(drawn["step"].isin(steps)), best, patterns)
        parts.append(part if at_once else run.keep(part))
    scores = run.write_rows(union(parts), f"{built}/{SCORES}")
    thresholds = [match_weight(threshold_of(run, position)) for position in run.positions]
    columns = [item.column for item in run.layout.fields]
    screen = count_scores(scores, thresholds, [facts.incomplete_share(columns) for facts in run.facts])
    run.write(f"{built}/{SCREEN}", json_bytes(screen and screen.to_dict()))
    screened = int(screen.records["records"].sum()) if screen else 0
    return RowsWritten(schema=schema_of(scores), rows_in=int(rates["records"].sum()), rows_out=screened)
