"""Scores records of two years against each other, with this run's own model."""

from typing import TYPE_CHECKING

from undercount.linkage.blocking.plan import Plan, plan_step
from undercount.linkage.model.fellegi_sunter import match_weight
from undercount.persons import tuning
from undercount.registers.layout import ColumnSpec
from undercount.registers.profile.sample import Sample
from undercount.runs.context import Run
from undercount.runs.stages.link import trained_model

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from undercount.persons.spark.recognition import Scoring


def scoring_across_years(run: Run, fields: list[ColumnSpec]) -> "Scoring | None":
    """By all fields, and by those that stay with a mover: registers of one night show the model few moves."""
    from undercount.engines.frames import union

    # A step that only identifiers or given links made has no model.
    if not (steps := [step for step in run.positions[1:] if run.linkage(step).match_weights]):
        return None
    plans = [_widest_plan(run, steps, fields)]
    if (staying := [item for item in fields if _stays(item)]) and staying != fields:
        step, plan = _widest_plan(run, steps, staying)
        if any(item.kind == "date" for item in plan.fields):
            plans.append((step, plan))
    if not (plans := [(step, plan) for step, plan in plans if plan.rules]):
        return None
    return lambda earlier, now: union(_scored(run, step, plan, earlier, now) for step, plan in plans)


def _stays(item: ColumnSpec) -> bool:
    return item.is_lasting or item.kind == "category"


def _widest_plan(run: Run, steps: list[int], items: list[ColumnSpec]) -> tuple[int, Plan]:
    """Of the step that compares most of these fields, with blocking rules that need no others."""
    fields = {item.column for item in items}
    # A piece of a field is named after its column.
    samples = [
        Sample(each.records, each.hashes[[c for c in each.hashes if c.partition("_")[0] in fields]])
        for each in run.samples
    ]

    def compared(step: int) -> int:
        return len(fields & {*samples[step].hashes} & {c for each in samples[:step] for c in each.hashes})

    step = max(steps, key=compared)
    rules: list[list[str]] | None = None if compared(step) else []
    # As with a trusted identifier, the keys can do the work where no rule is affordable.
    plan = plan_step(run.layout, step, samples[:step], samples[step], rules, run.config.limits, trusted=True)
    return step, plan


def _scored(run: Run, step: int, plan: Plan, earlier: "DataFrame", now: "DataFrame") -> "DataFrame":
    from undercount.linkage.spark.scorer import Scorer
    from undercount.linkage.spark.sides import Side
    from undercount.linkage.spark.string_functions import similarity_functions
    from undercount.registers.spark.clean.multivalued import with_pieces

    def side(records: "DataFrame") -> Side:
        # Without an address, names alone would pass an id to a namesake.
        if all(map(_stays, plan.fields)):
            for date in (item for item in plan.fields if item.kind == "date"):
                records = records.dropna(subset=[date.column])
        return Side.of_register(
            with_pieces(records, plan.fields, plan.columns), plan.columns, plan.new.records
        )

    model = trained_model(run, step, plan, before := side(earlier))
    with similarity_functions(run.engine.spark, model.comparisons), run.engine.in_short_methods():
        scorer = Scorer(plan, run.layout, before, side(now), model)
        return run.keep(scorer.pairs(before, side(now), match_weight(tuning.LEAST_PROBABILITY)))
