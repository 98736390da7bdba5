"""Combines reviewers' files into one answer for each sampled record."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from undercount.clerical.answers.files import read_files
from undercount.clerical.answers.marks import NO, UNSURE, YES
from undercount.clerical.review.opinions import Opinion, read_opinions
from undercount.clerical.review.tasks import REVIEW
from undercount.clerical.tasks_index import Ref, TaskIndex
from undercount.errors import InputError

# Whether a record was left half done depends on its answer, so only a few can be set aside without bias.
_HALF_FILLED_SHARE, _HALF_FILLED_COUNT = 0.02, 3
_PLACES_NAMED = 5


@dataclass(frozen=True)
class Answers:
    """What the reviewers found. `records` and `partners` hold ids; the rest is fit for a report."""

    records: pd.DataFrame
    """`register`, `record_id` and `status` (answered, unsure or unanswered) of every sampled record."""
    partners: pd.DataFrame
    """The pairs that are (`sure`) or may be one person, and the `place` that says so.

    An answered record without any is a new person.
    """
    warnings: list[str]
    summary: dict[str, int]


@dataclass(frozen=True)
class _Verdict:
    partners: dict[Ref, bool]
    unsure: bool
    disputed: bool


def read_answers(files: Mapping[str, bytes], candidates: pd.DataFrame, *, review_id: str) -> Answers:
    """Reads answers files, given by name, for the sample that `candidates` lists."""
    index = TaskIndex(REVIEW, candidates)
    warnings: list[str] = []
    by_file: dict[str, dict[Ref, Opinion]] = {}
    outside = 0
    for name, rows, file_warnings in read_files(files, index, fingerprint=review_id):
        by_file[name] = read_opinions(rows, name, index)
        outside += sum(row.record is None for row in rows if row.mark)
        warnings += file_warnings

    marked: dict[Ref, list[Opinion]] = {}
    for opinions in by_file.values():
        for record, opinion in opinions.items():
            if opinion.marks:
                marked.setdefault(record, []).append(opinion)
    verdicts = {
        record: verdict for record in marked if (verdict := _verdict(index.shown(record), marked[record]))
    }
    half_filled = [opinions[0].place for record, opinions in marked.items() if record not in verdicts]
    warnings += _check_half_filled(half_filled, len(marked))
    _answer_records_without_candidates(verdicts, by_file, index)
    for opinions in by_file.values():
        _refuse_partners_only(opinions, marked, verdicts, index)

    disputed = [marked[record] for record, verdict in verdicts.items() if verdict.disputed]
    repeated = sum(len(opinions) > 1 for opinions in marked.values())
    if disputed:
        places = [" against ".join(opinion.place for opinion in opinions) for opinions in disputed]
        warnings.append(
            f"Reviewers disagree on {len(disputed)} records, which count as unsure until the files agree: "
            f"{_some(places)}."
        )
    records, partners = _tables(verdicts, marked, index)
    summary = {
        "files": len(by_file),
        "sampled": len(records),
        **{name: int((records["status"] == name).sum()) for name in ("answered", "unsure", "unanswered")},
        "half_filled": len(half_filled),
        "in_several_files": repeated,
        "disagreements": len(disputed),
        "partners_added": sum(
            partner not in index.rows[record]
            for record, verdict in verdicts.items()
            for partner in verdict.partners
        ),
        "rows_outside_sample": outside,
    }
    return Answers(records, partners, warnings, summary)


def _verdict(shown: list[Ref], opinions: list[Opinion]) -> _Verdict | None:
    """The record's answer, or None while a register still has candidates that nobody judged."""
    marks: dict[Ref | None, set[str]] = {}
    for opinion in opinions:
        for candidate, given in opinion.marks.items():
            marks.setdefault(candidate, set()).update(given)
        if opinion.blank_means_different and UNSURE not in opinion.kinds:
            rejected = shown if None in opinion.marks else opinion.blank
            for candidate in set(rejected) - opinion.marks.keys():
                marks.setdefault(candidate, set()).add(NO)

    # A firm second opinion settles a doubt.
    doubted = {candidate for candidate, given in marks.items() if given == {UNSURE}}
    chosen = [candidate for candidate, given in marks.items() if candidate and YES in given]
    found = [candidate.register for candidate in chosen]
    contested = {c for c in chosen if NO in marks[c] or found.count(c.register) > 1}
    unjudged = any(candidate not in marks and candidate.register not in found for candidate in shown)
    if unjudged and not (doubted or contested or any(opinion.blank_means_different for opinion in opinions)):
        return None
    partners = {c: c not in doubted | contested for c in marks if c and (c in chosen or c in doubted)}
    return _Verdict(partners, unsure=bool(doubted or contested), disputed=bool(contested))


def _check_half_filled(places: list[str], marked: int) -> list[str]:
    problem = f"{len(places)} records have marks on some rows but leave other candidates unjudged"
    if len(places) > max(_HALF_FILLED_COUNT, _HALF_FILLED_SHARE * marked):
        raise InputError(
            f"{problem} ({_some(places)}). Leaving out so many would bias the estimate: "
            "put 1, 0 or ? on their other rows."
        )
    return [f"{problem}, and count as unanswered: {_some(places)}."] if places else []


def _answer_records_without_candidates(
    verdicts: dict[Ref, _Verdict], by_file: dict[str, dict[Ref, Opinion]], index: TaskIndex
) -> None:
    """People skip a row with nothing to judge. Such a record is a new person once the review has passed it.

    Counting none of them, or all of them in a half-done review, would distort the share of new persons. The
    order is random, so following the record above answers them at the same rate as the others.
    """
    started = bool(verdicts)
    for records in index.by_register().values():
        judgeable = [record for record in records if index.shown(record)]
        finished = started and all(record in verdicts for record in judgeable)
        above = judgeable[0] if judgeable else None
        for record in records:
            if index.shown(record):
                above = record
            elif finished or any(
                record in opinions and above in opinions and opinions[above].marks
                for opinions in by_file.values()
            ):
                verdicts.setdefault(record, _Verdict({}, unsure=False, disputed=False))


def _refuse_partners_only(
    opinions: dict[Ref, Opinion],
    marked: dict[Ref, list[Opinion]],
    verdicts: dict[Ref, _Verdict],
    index: TaskIndex,
) -> None:
    """A file that never says 0 hides the records without a partner among the unanswered ones."""
    if any(NO in opinion.kinds and index.shown(record) for record, opinion in opinions.items()):
        return
    own = {record for record, opinion in opinions.items() if marked.get(record) == [opinion]}
    for records in index.by_register().values():
        judgeable = [record for record in records if index.shown(record)]
        found = [at for at, record in enumerate(judgeable) if record in own and YES in opinions[record].kinds]
        passed = [record for record in judgeable[: max(found, default=0)] if record not in verdicts]
        if passed and len(found) > 1:
            raise InputError(
                f"{opinions[judgeable[found[0]]].file} marks partners but never says that a record has none, "
                f"and passes over {len(passed)} records of {passed[0].register!r}. Counting only records "
                "with a partner would bias the estimate: put 0 on a row of each record that has none."
            )


def _tables(
    verdicts: dict[Ref, _Verdict], marked: dict[Ref, list[Opinion]], index: TaskIndex
) -> tuple[pd.DataFrame, pd.DataFrame]:
    statuses, pairs = [], []
    for record in index.rows:
        if verdict := verdicts.get(record):
            statuses.append((*record, "unsure" if verdict.unsure else "answered"))
            pairs += [
                (*record, *partner, sure, _place(marked[record], partner))
                for partner, sure in sorted(verdict.partners.items())
            ]
        else:
            statuses.append((*record, "unanswered"))
    return (
        pd.DataFrame(statuses, columns=["register", "record_id", "status"]),
        pd.DataFrame(pairs, columns=[*REVIEW.id_columns, "sure", "place"]).astype({"sure": bool}),
    )


def _place(opinions: list[Opinion], partner: Ref) -> str:
    return next(f"{o.file}, line {o.lines[partner]}" for o in opinions if partner in o.lines)


def _some(places: list[str]) -> str:
    more = len(places) - _PLACES_NAMED
    return "; ".join(places[:_PLACES_NAMED]) + (f"; and {more} more" if more > 0 else "")
