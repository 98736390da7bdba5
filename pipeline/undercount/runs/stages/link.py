"""Link: one task for each register after the first."""

import logging
import re
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from undercount.errors import InputError
from undercount.linkage.blocking.plan import Plan, plan_step, plan_warnings
from undercount.linkage.model.fellegi_sunter import Model
from undercount.registers.profile.copies import copied_registers
from undercount.registers.profile.levels import check_levels
from undercount.registers.profile.repeats import refuse_events
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Linked, Prepared, Summary
from undercount.runs.link_files import current_fingerprints, files_mark, is_complete, step_files
from undercount.runs.stages.boundaries import check_boundaries
from undercount.runs.stages.earlier_models import earlier_model
from undercount.runs.stages.given_links import StepLinks, check_columns, problem_warnings, problems_folder
from undercount.runs.stages.prepare import blocking_of, deduplication_limit, linkage_inputs
from undercount.runs.task import Task
from undercount.schemas.bands import GIVEN_BAND
from undercount.schemas.step_summaries import BlockingCost, StepLinkage

if TYPE_CHECKING:
    import numpy as np
    from pyspark.sql import DataFrame

    from undercount.linkage.spark.sides import Side

logger = logging.getLogger(__name__)

# The linking method's version. Raise it when the same registers would get other links.
_METHOD = 2


class _Inputs(NamedTuple):
    earlier: object
    register: object
    name: str
    settings: tuple[list[list[str]] | None, float, int]
    """The blocking rules, the threshold and `limits.block_pairs`."""
    frozen_model: str | None
    unnamed: tuple[object, ...] = ()
    given: tuple[object, ...] = ()
    start: tuple[str, bool] | None = None


def tasks(run: Run) -> list[Task]:
    return [
        Task(
            stage="link",
            name=f"link-{step}",
            title=f"linking {run.config.names[step]}",
            inputs=partial(_inputs, run, step),
            outputs=(f"work/links/{step}", f"models/{_model_file(run, step)}", problems_folder(step)),
            build=partial(_build, run, step),
            summary=Linked,
            overlooked=partial(_overlooked, run, step),
        )
        for step in run.positions[1:]
    ]


def links_mark(run: Run, step: int) -> Any:
    """What later tasks depend on: the links' fingerprint, and the version of the method that made them."""
    fingerprint, linked = run.fingerprint(f"link-{step}"), run.summary(f"link-{step}", Linked)
    return fingerprint if linked.method == 1 and not linked.remade else [fingerprint, linked.method]


def has_earlier_links(run: Run) -> bool:
    return run.summary(f"link-{run.positions[-1]}", Linked).method < _METHOD


def threshold_of(run: Run, position: int) -> float:
    return run.config.registers[position].threshold or run.config.linkage.threshold


def checked_plans(run: Run, first: int) -> list[Plan]:
    """The plans from a step on. Whatever would stop a later step or the table is found before costly work."""
    from undercount.linkage.spark.combined_file import check_scope

    if "duplicates" not in run.config.accept:
        refuse_events(run.config.names, run.samples, run.layout.fields)
    check_levels(run.layout, run.facts, run.config.limits.table_cells)
    check_boundaries(run)
    check_scope(run.engine.spark, run.layout)
    check_columns(run, first)
    return [step_plan(run, step) for step in run.positions[first:]]


def step_plan(run: Run, step: int) -> Plan:
    return run.once(_step_plan, run, step)


def _step_plan(run: Run, step: int) -> Plan:
    earlier, new = run.facts[:step], run.facts[step]
    trusted = any(new.has(i.column) and any(r.has(i.column) for r in earlier) for i in run.layout.trusted)
    blocking, limits = blocking_of(run, step), run.config.limits
    # Links made elsewhere can do without a rule too.
    trusted = trusted or bool(step_files(run, step))
    return plan_step(
        run.layout, step, run.samples[:step], run.samples[step], blocking, limits, trusted=trusted
    )


def blocked_plan(run: Run, step: int, plan: Plan) -> Plan:
    """With the rules that the whole register is blocked by. If all links are given, they only train."""
    return replace(plan, rules=[]) if is_complete(run, step) else plan


def decisions_of(run: Run, step: int) -> "DataFrame":
    """As `one_to_one.decide` gives them, and with GIVEN_BAND if the step has links made elsewhere."""
    from undercount.linkage.spark.one_to_one import DECISIONS

    schema = f"{DECISIONS}, {GIVEN_BAND} string" if run.linkage(step).given else DECISIONS
    return run.read_rows(f"work/links/{step}", schema)


def placed_registers(run: Run, count: int) -> "list[DataFrame]":
    """The first `count` registers, each record with the row that the links put it in."""
    from undercount.linkage.spark.combined_file import placed

    return [placed(run.records(n), decisions_of(run, n) if n else None) for n in range(count)]


def trained_model(run: Run, step: int, plan: Plan, earlier: "Side") -> Model:
    from undercount.linkage.spark.scorer import untrained_model

    name = f"models/{_model_file(run, step)}"
    return untrained_model(plan, run.layout, earlier).frozen_as(run.folder.read(name), name)


def _model_file(run: Run, step: int) -> str:
    return f"{step + 1}-" + re.sub(r"[^\w-]+", "_", run.config.names[step])[:60] + ".json"


def _frozen(run: Run, step: int) -> tuple[bytes, str] | None:
    if not (folder := run.config.linkage.frozen_models):
        return None
    path = f"{folder.rstrip('/')}/{_model_file(run, step)}"
    if not run.engine.storage(path).exists(path):
        raise InputError(f"linkage.frozen_models: {path} does not exist; name the models/ folder of a run")
    return run.engine.storage(path).read(path), path


def _model_under_review(run: Run, step: int, untrained: Model) -> Model | None:
    """An earlier release's model, if its links have answers. Today's would move records out of the sample."""
    stored, name = run.folder.receipt(f"link-{step}", Linked), f"models/{_model_file(run, step)}"
    if not (stored and isinstance(stored.summary, Linked) and stored.summary.method < _METHOD):
        return None
    if not (run.config.review.answers and run.folder.exists(name)):
        return None
    try:
        model = untrained.frozen_as(run.folder.read(name), name)
    except InputError:
        return None  # The fields have changed, so the review starts anew in any case.
    logger.warning(
        "The review began with an earlier release's model, which stays. A new folder gets today's."
    )
    return model


def _inputs(run: Run, step: int) -> _Inputs:
    frozen = _frozen(run, step)
    readings = [run.summary(f"prepare-{position}", Prepared).reading for position in range(step + 1)]
    return _Inputs(
        earlier=links_mark(run, step - 1) if step > 1 else linkage_inputs(run, 0),
        register=linkage_inputs(run, step),
        name=run.config.names[step],
        settings=(blocking_of(run, step), threshold_of(run, step), run.config.limits.block_pairs),
        frozen_model=frozen[0].hex() if frozen else None,
        unnamed=(readings,) if max(readings) > 1 else (),
        given=files_mark(run, step),
        start=before.mark if (before := earlier_model(run, step)) else None,
    )


def _overlooked(run: Run, step: int) -> dict[str, object]:
    """Rules that are not given are chosen within the limit. A survey changes which copies are looked for."""
    is_chosen = not blocking_of(run, step) or any(deduplication_limit(run, n) for n in range(step + 1))
    return {
        "candidate_pairs": is_chosen and run.config.limits.candidate_pairs,
        "survey": step == run.positions[-1] and bool(run.config.survey),
    }


def _build(run: Run, step: int, inputs: _Inputs, built: str) -> Summary:
    from undercount.linkage.model.splink_file import model_bytes
    from undercount.linkage.spark.combined_file import earlier_side
    from undercount.linkage.spark.passes import AS_IN_FORMAT_2, Settling
    from undercount.linkage.spark.scorer import untrained_model
    from undercount.linkage.spark.sides import Side
    from undercount.linkage.spark.step import link_step, score_histogram
    from undercount.linkage.spark.string_functions import similarity_functions
    from undercount.registers.spark.clean.multivalued import with_pieces
    from undercount.registers.spark.user_sql import blaming

    plan = checked_plans(run, step)[0]
    if step == 1:
        # Said now, so that whoever gave a wrong file need not wait for the links.
        for doubt in copied_registers(run.layout, run.facts, run.samples):
            logger.warning("%s", doubt)
    facts, (_, threshold, _) = run.facts[step], inputs.settings
    rows = run.summary(f"link-{step - 1}", Linked).rows_out if step > 1 else run.facts[0].records
    run.engine.expect_rows((rows + facts.records) * max(len(plan.rules), 1))
    columns = plan.columns + [item.column for item in run.layout.trusted if facts.has(item.column)]
    cut = partial(with_pieces, fields=plan.fields, wanted=columns)
    files, placed = current_fingerprints(run, step), placed_registers(run, step)
    elsewhere = StepLinks(run, step, placed) if files else None
    earlier = earlier_side(list(map(cut, placed)), columns, rows).with_lists_joined(plan.fields)
    earlier = earlier.using(run.keep(earlier.frame)) if step > 1 else earlier
    new = Side.of_register(cut(run.records(step)), columns, facts.records)
    untrained = untrained_model(plan, run.layout, earlier)
    frozen: Model | None = untrained.frozen_as(*saved) if (saved := _frozen(run, step)) else None
    kept = None if frozen else _model_under_review(run, step, untrained)
    frozen = frozen or kept
    model_before = earlier_model(run, step)
    before = model_before.usable_for(untrained) if model_before else None
    own = [f"fields.{name}" for name, field in run.config.fields.items() if field.comparison]
    with (
        similarity_functions(run.engine.spark, untrained.comparisons),
        blaming(own),
        run.engine.in_short_methods(),
    ):
        given = elsewhere.given if elsewhere else None
        linked = link_step(
            plan,
            run.layout,
            earlier,
            new,
            threshold=threshold,
            frozen=frozen,
            keep=run.keep,
            given=given,
            before=before,
            settling=AS_IN_FORMAT_2 if kept else Settling(),
        )
        decisions = run.write_rows(linked.decisions, f"{built}/work/links/{step}")
        scores = score_histogram(decisions, linked.counts)
    links = sum(scores.linked) + scores.fixed
    if not links and len(plan.fields) == 1:
        raise InputError(
            f"cannot link {facts.name!r}: one field is too few, as agreeing on {plan.fields[0].name!r} alone "
            "makes no pair likely enough. Add a field. Split a whole name into the kinds given_name and "
            "family_name, as `init` does, or name an identifier under linkage.trusted"
        )
    if not links:
        rules = ", ".join(rule.name for rule in plan.rules)
        raise InputError(
            f"the step of {facts.name!r} made no links: no pair under the blocking rules {rules} reached the "
            f"threshold {threshold}. Check that the registers share people and spell their fields alike"
        )
    model = linked.model or Model([])
    run.write(f"{built}/models/{_model_file(run, step)}", model_bytes(model, plan, run.layout))
    logger.info("  %s of %s records linked", f"{links:,}", f"{facts.records:,}")
    account, warnings = None, []
    if elsewhere and linked.given is not None:
        account = elsewhere.account(linked.given, scores.given, built)
        warnings = elsewhere.warnings + problem_warnings(facts.name, account)
    plan = blocked_plan(run, step, plan)
    linkage = StepLinkage(
        register=facts.name,
        threshold=threshold,
        prior=model.prior,
        frozen=bool(frozen),
        blocking=[BlockingCost(rule=rule.name, pairs=round(rule.pairs)) for rule in plan.rules],
        match_weights=model.weights(),
        scores=scores,
        together=model.groups() or None,
        given=account,
    )
    records = rows + facts.records
    warnings += plan_warnings(plan, run.layout, run.facts) + linked.warnings
    if step == run.positions[-1]:
        warnings += copied_registers(run.layout, run.facts, run.samples, partial(_patterns, run, decisions))
    return Linked(
        linkage=linkage,
        method=_METHOD - 1 if kept else _METHOD,
        remade=bool(kept),
        warnings=warnings,
        inputs=tuple(files),
        rows_in=records,
        rows_out=records - links,
    )


def _patterns(run: Run, last_decisions: "DataFrame") -> "np.ndarray":
    from undercount.linkage.spark.combined_file import placed, rows_by_pattern

    last = run.positions[-1]
    return rows_by_pattern([*placed_registers(run, last), placed(run.records(last), last_decisions)])
