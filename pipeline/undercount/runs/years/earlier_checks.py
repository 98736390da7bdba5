"""Reads the review and the audit of the run before: what they measured, and the answers themselves."""

import contextlib
import hashlib
import logging
from collections.abc import Iterator

import pandas as pd

from undercount.clerical.answers.files import parse_files
from undercount.clerical.answers.rows import Lines
from undercount.clerical.review.inherited import EarlierReview, Inherited
from undercount.clerical.review.tasks import REVIEW
from undercount.clerical.review.verdicts import read_answers
from undercount.config import Config
from undercount.errors import InputError
from undercount.overcoverage.audit.sample_design import classes_of
from undercount.review.design.earlier_design import EarlierDesign
from undercount.review.reviewers.team import is_team
from undercount.runs.answers.files import answered_folder, second_look_file
from undercount.runs.answers.team import numbered
from undercount.runs.context import Run
from undercount.runs.folder.receipts import Weighted
from undercount.runs.folder.stored_run import StoredRun
from undercount.runs.years import files
from undercount.runs.years.chain import earlier_positions
from undercount.schemas.tables import AUTHOR, NO_NAME
from undercount.schemas.verdicts import NO_RECORD, task_ids
from undercount.storage.globs import files_at

logger = logging.getLogger(__name__)

_PARTNER = ["candidate_register", "candidate_id"]
# Earlier runs' people are numbered from here, apart from this run's.
_FIRST_EARLIER_AUTHOR = 1_000_000


def earlier_design(run: Run) -> EarlierDesign | None:
    if not (followed := run.followed) or "sample" not in followed.receipts:
        return None
    weighted = _weighted(followed)
    return EarlierDesign(*files.stored_design(followed), weighted.steps if weighted else [])


def earlier_audit(run: Run) -> pd.DataFrame | None:
    """By class: its `guessed_rate`, its `answered` rows and their `ghosts`."""
    weighted = run.followed and _weighted(run.followed)
    if not (run.followed and weighted and weighted.audit) or weighted.audit.awaiting:
        return None
    guessed = classes_of(run.followed.read_table(files.AUDIT_DESIGN))["guessed_rate"].to_numpy()
    return pd.DataFrame(map(vars, weighted.audit.classes)).assign(guessed_rate=guessed)


def inherited_answers(run: Run) -> Inherited | None:
    """Once the candidates have been found."""
    if not files.holds(run, files.CARRIED):
        return None
    return Inherited(run.read_table(files.CARRIED_LOOKS), run.read_table(files.CARRIED))


def answer_source(config: Config) -> str:
    """Answers pass only between runs with the same source, so that no simulated one is ever published."""
    return (
        "a simulated reviewer"
        if config.review.simulate
        else "a truth column"
        if config.review.truth
        else "people"
    )


def earlier_review(run: Run) -> EarlierReview | None:
    followed = run.followed
    assert followed
    if not _weighted(followed):
        return _none_carried("it has not been weighted yet")
    if (source := answer_source(followed.config)) != answer_source(run.config):
        return _none_carried(f"they are from {source}")
    sample, names = followed.read_table(files.SAMPLE), followed.config.names
    candidates = _judged_candidates(followed, sample)
    if (looks := _looks(run, followed, sample, candidates)) is None:
        return _none_carried(
            "its folder does not hold them, and their files are not all under review.answers"
        )
    if not is_team(looks):
        looks = looks.assign(**{AUTHOR: 0 if run.config.review.simulate else NO_NAME})
    elif not run.config.review.simulate:
        numbers = _FIRST_EARLIER_AUTHOR + pd.factorize(looks[AUTHOR], sort=True)[0]
        looks = looks.assign(**{AUTHOR: looks[AUTHOR].mask(looks[AUTHOR] != NO_NAME, numbers)})
    renamed = {names[was]: run.config.names[n] for n, was in earlier_positions(run).items()}
    now = [renamed.get(name, name) for name in names]
    for column in ("register", "candidate_register"):
        candidates[column] = candidates[column].map(dict(zip(names, now, strict=True)))
    return EarlierReview(
        files.lots_of(sample), candidates, looks, {name: now[:n] for n, name in enumerate(now)}
    )


def _none_carried(why: str) -> EarlierReview | None:
    logger.warning("Warning: no review answers carry over from the run before, as %s", why)
    return None


def _weighted(followed: StoredRun) -> Weighted | None:
    return followed.summary("weight", Weighted) if "weight" in followed.receipts else None


def _judged_candidates(followed: StoredRun, sample: pd.DataFrame) -> pd.DataFrame:
    candidates = followed.read_table(files.CANDIDATES).assign(judged=True)
    if "task" not in candidates:
        # Format 1 stored no keys. Any numbers will do, as they only tie the looks to the candidates.
        candidates = candidates.merge(task_ids(sample, followed.config.names))
        candidates["partner"] = candidates.groupby(_PARTNER).ngroup().fillna(NO_RECORD).astype("int64")
    if followed.has(files.CARRIED):
        carried = followed.read_table(files.CARRIED)
        candidates["judged"] = carried["saw"] | ~carried["fate"].isin(["carried", "afresh"])
    return candidates


def _looks(
    run: Run, followed: StoredRun, sample: pd.DataFrame, candidates: pd.DataFrame
) -> pd.DataFrame | None:
    if followed.has(files.REVIEW_LOOKS):
        return followed.read_table(files.REVIEW_LOOKS)
    if followed.config.review.truth:
        return (
            None if followed.config.review.simulate else followed.read_table(files.LOOKED_UP).assign(look=0)
        )
    # Formats 1 and 2 left people's answers in their files.
    lines: dict[str, Lines] = {}
    for path, data in _answer_files(run, followed):
        # The audit's files are among them.
        with contextlib.suppress(InputError):
            lines |= parse_files({path: data}, REVIEW)
    if not lines or len(lines) < followed.summary("weight", Weighted).review.answers.get("files", 0):
        return None
    answers = read_answers(lines, candidates, review_id=followed.classified.review_id)
    looks = answers.looks.merge(numbered(answers.authors)).merge(task_ids(sample, followed.config.names))
    keys = {
        (register, id_): key
        for register, id_, key in candidates[[*_PARTNER, "partner"]].itertuples(index=False)
    }
    # A partner that a reviewer added is not among the candidates, and so is asked about again.
    partners = [
        NO_RECORD if pd.isna(id_) else keys.get((register, id_), NO_RECORD - 1)
        for register, id_ in looks[_PARTNER].itertuples(index=False)
    ]
    return looks.assign(partner=partners)


def _answer_files(run: Run, followed: StoredRun) -> Iterator[tuple[str, bytes]]:
    """Each file that the earlier run read, if it is unchanged and lies where either run looks for answers."""
    wanted = {entry.digest for entry in followed.manifest.inputs if entry.answers}
    folder = followed.folder
    own = [
        *folder.storage.files(folder.path(answered_folder(REVIEW))),
        *folder.storage.files(folder.path(second_look_file(REVIEW))),
    ]
    found = [(folder.storage, file) for file in own]
    for pattern in [*followed.config.review.answers, *run.config.review.answers]:
        found += [
            (run.engine.storage(pattern), file) for file in files_at(run.engine.storage(pattern), pattern)
        ]
    for storage, file in found:
        if (digest := f"sha256:{hashlib.sha256(data := storage.read(file.path)).hexdigest()}") in wanted:
            wanted.remove(digest)
            yield file.path, data
