"""The second looks' files and pages."""

from collections.abc import Callable
from functools import partial

from undercount.clerical.audit import tasks as audit
from undercount.clerical.check import Check
from undercount.clerical.review import tasks as review
from undercount.runs.answers.files import second_look_file, second_look_page
from undercount.runs.answers.pages import keep_second_look_page
from undercount.runs.answers.task_files import put_marks_away, write_second_look
from undercount.runs.context import Run
from undercount.runs.fingerprints import fingerprint
from undercount.runs.folder.receipts import Summary
from undercount.runs.stages.audit import RECORDS
from undercount.runs.stages.review import CANDIDATES, SAMPLE
from undercount.runs.stages.weight import ASKED_AGAIN, AUDITED_AGAIN
from undercount.runs.task import Task
from undercount.schemas.verdicts import task_ids


def tasks(run: Run) -> list[Task]:
    def task(check: Check, name: str, title: str, asked: str, build: Callable[[Run, str], Summary]) -> Task:
        def is_asked() -> bool:
            return asked in run.receipts["weight"].outputs

        def needed() -> bool:
            return is_asked() or run.folder.exists(second_look_file(check))

        def build_or_clear(_: object, built: str) -> Summary:
            keep_second_look_page(run, check)
            if is_asked():
                return build(run, built)
            put_marks_away(run, check)
            return Summary()

        inputs = partial(run.fingerprint, "weight")
        outputs = (second_look_file(check), second_look_page(check))
        return Task("weight", name, title, inputs, outputs, build_or_clear, needed=needed)

    return [
        task(review.REVIEW, "second-look", "writing the second look", ASKED_AGAIN, _of_review),
        task(audit.AUDIT, "audit-second-look", "writing the audit's second look", AUDITED_AGAIN, _of_audit),
    ]


def _of_review(run: Run, built: str) -> Summary:
    reviewers = run.weighted.review.reviewers
    records = run.read_table(ASKED_AGAIN).merge(task_ids(run.read_table(SAMPLE), run.config.names))
    # Every round has a label of its own, so that its answers are not taken for copies of the last one's.
    round_id = fingerprint([records["task"].tolist(), reviewers and reviewers.looks])[:6]
    write_second_look(
        run, review.REVIEW, review.tasks_of(run.read_table(CANDIDATES), records), round_id, built
    )
    return Summary(rows_out=len(records))


def _of_audit(run: Run, built: str) -> Summary:
    asked = run.read_table(AUDITED_AGAIN)
    records, round_id = asked[["row"]].merge(run.read_table(RECORDS)), fingerprint(asked.to_dict("list"))[:6]
    write_second_look(run, audit.AUDIT, records, round_id, built)
    return Summary(rows_out=len(records))
