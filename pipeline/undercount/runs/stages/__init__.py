"""The stages of a run. Each module declares its tasks; Spark is imported only when one is built."""

from undercount.runs.context import Run
from undercount.runs.stages import (
    audit,
    classes,
    estimate,
    link,
    linked,
    population,
    prepare,
    report,
    review,
    screen,
    second_look,
    tabulate,
    weight,
)
from undercount.runs.stages.audit_answers import awaits_audit
from undercount.runs.stages.gathering import awaits_review
from undercount.runs.task import Task

__all__ = ["all_tasks", "awaited_checks"]


def all_tasks(run: Run) -> list[Task]:
    sampling = (prepare, link, classes, screen, review, audit)
    counting = (weight, second_look, linked, tabulate, estimate, population, report)
    return [task for stage in (*sampling, *counting) for task in stage.tasks(run)]


def awaited_checks(run: Run) -> tuple[str, ...]:
    if "weight" in run.receipts:
        review, residence = run.weighted.awaiting, bool(run.weighted.audit and run.weighted.audit.awaiting)
    else:
        review, residence = awaits_review(run), awaits_audit(run)
    return ("review",) * review + ("audit",) * residence
