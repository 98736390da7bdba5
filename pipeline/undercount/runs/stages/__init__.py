"""The stages of a run. Each module declares its tasks; Spark is imported only when one is built."""

from undercount.runs.context import Run
from undercount.runs.stages import (
    classes,
    estimate,
    link,
    prepare,
    report,
    review,
    screen,
    second_look,
    tabulate,
    weight,
)
from undercount.runs.stages.gathering import awaits_answers
from undercount.runs.task import Task

__all__ = ["all_tasks", "awaits_answers"]


def all_tasks(run: Run) -> list[Task]:
    return [
        task
        for stage in (prepare, link, classes, screen, review, weight, second_look, tabulate, estimate, report)
        for task in stage.tasks(run)
    ]
