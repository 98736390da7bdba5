"""The second look's file and page. The run does not wait for them."""

import hashlib
import logging
from functools import partial

from undercount.clerical.answers.files import has_marks
from undercount.clerical.review.tasks import second_look_csv, second_look_page
from undercount.errors import InputError
from undercount.exchange.verdicts import task_ids
from undercount.runs.context import Run
from undercount.runs.fingerprints import fingerprint
from undercount.runs.folder import SECOND_LOOK_FILE
from undercount.runs.receipts import Summary
from undercount.runs.stages.answer_files import answered_folder, named_files
from undercount.runs.stages.review import CANDIDATES, SAMPLE
from undercount.runs.stages.weight import ASKED_AGAIN
from undercount.runs.task import Task

logger = logging.getLogger(__name__)

PAGE = "review/second_look.html"


def tasks(run: Run) -> list[Task]:
    def needed() -> bool:
        return bool(run.weighted.review.second_look) or run.folder.exists(SECOND_LOOK_FILE)

    title, inputs = "writing the second look", partial(run.fingerprint, "weight")
    outputs = (SECOND_LOOK_FILE, PAGE)
    return [Task("weight", "second-look", title, inputs, outputs, partial(_build, run), needed=needed)]


def _build(run: Run, built: str) -> Summary:
    unread = _put_marks_away(run)
    if (reviewers := run.weighted.review.reviewers) is None or not run.weighted.review.second_look:
        return Summary()
    records = run.read_table(ASKED_AGAIN).merge(task_ids(run.read_table(SAMPLE), run.config.names))
    # Every round has a label of its own, so that its answers are not taken for copies of the last one's.
    round_id = fingerprint([records["task"].tolist(), reviewers.looks])[:6]
    candidates, review_id = run.read_table(CANDIDATES), run.classified.review_id
    write = partial(second_look_csv, candidates, records, review_id=review_id, round_id=round_id)
    try:
        tasks = write(earlier_answers=unread)
    except InputError:
        tasks = write()
    run.write(f"{built}/{SECOND_LOOK_FILE}", tasks)
    page = second_look_page(candidates, records, review_id=review_id, round_id=round_id)
    run.write(f"{built}/{PAGE}", page.encode())
    return Summary(rows_out=len(records))


def _put_marks_away(run: Run) -> bytes | None:
    """Saves what people wrote in the file that is about to be replaced. Gives it if it was not used."""
    folder = run.folder
    data = folder.read(SECOND_LOOK_FILE) if folder.exists(SECOND_LOOK_FILE) else None
    if not data or not has_marks(data, SECOND_LOOK_FILE):
        return None
    name, named = f"second_look-{hashlib.sha256(data).hexdigest()[:12]}.csv", named_files(run)
    if folder.path(SECOND_LOOK_FILE) in named:
        folder.put(f"{answered_folder(run)}/{name}", data)
        return None
    folder.put(copy := f"review/earlier/{name}", data)
    if data not in named.values():
        logger.warning(
            "second_look.csv has marks, but is not under review.answers. They are kept in %s",
            folder.path(copy),
        )
    return data
