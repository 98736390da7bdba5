"""Combines reviewers' files into one answer for each sampled record."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from undercount.clerical.answers.files import File, read_files
from undercount.clerical.answers.guards import allow_few_half_filled, refuse_partners_only, some
from undercount.clerical.answers.marks import UNSURE, YES
from undercount.clerical.answers.progress import Work, progress, work_in
from undercount.clerical.answers.replacing import standing, unexplained_differences
from undercount.clerical.answers.rows import Lines
from undercount.clerical.answers.sheets import Opinion, Sheet, by_round, marks_by_record, read_sheets
from undercount.clerical.review.looks import Look, Verdict, combine, find_looks, majority, read_shorthand
from undercount.clerical.review.tasks import REVIEW
from undercount.clerical.tasks_index import Ref, TaskIndex

_HALF_FILLED = "records have marks on some rows but leave other candidates unjudged"


@dataclass(frozen=True)
class Answers:
    """What the reviewers found. The tables hold ids and names; the rest is fit for a report."""

    records: pd.DataFrame
    """`register`, `record_id` and `status` (answered, unsure or unanswered) of every sampled record.

    `given_up` marks those that a second look could not settle.
    """
    partners: pd.DataFrame
    """The pairs that are (`sure`) or may be one person, and the `place` that says so.

    An answered record without any is a new person. Where looks differ, these are the majority's.
    """
    looks: pd.DataFrame
    """Each independent, complete and firm answer, numbered by `look` from 0 within its record.

    It has a row for each partner, with its `place`, or one row whose candidate is None.
    """
    authors: pd.DataFrame
    """The `person` who gave each `look` at a record."""
    progress: pd.DataFrame
    warnings: list[str]
    summary: dict[str, int]


@dataclass(frozen=True)
class Reading:
    """What some files say of each record."""

    looks: dict[Ref, list[Look]]
    doubts: dict[Ref, Verdict]
    """Of the records that have no look, but were marked unsure or in contradiction."""
    marked: dict[Ref, list[Opinion]]
    given_up: set[Ref]
    half_filled: int
    work: list[Work]
    warnings: list[str]


def read_answers(files: Mapping[str, Lines], candidates: pd.DataFrame, *, review_id: str) -> Answers:
    """Reads answers files of any round, given by name, for the sample that `candidates` lists."""
    index = TaskIndex(REVIEW, candidates)
    read = list(read_files(files, index, fingerprint=review_id))
    return as_answers(interpret(read, index), read, index, asked=index)


def interpret(files: list[File], index: TaskIndex) -> Reading:
    warnings = [warning for file in files for warning in file.warnings]
    sheets = read_sheets(files, index)
    for sheet in sheets:
        read_shorthand(sheet, index)
    first_round = [sheet for sheet in sheets if not sheet.second_look]
    second_looks = [sheet for sheet in sheets if sheet.second_look]
    # The guards judge each sheet as it was handed in, since what is left of a replaced one has gaps.
    sheets, replacements = standing(sheets)
    warnings += replacements + unexplained_differences(sheets)
    marked = marks_by_record(sheets)

    looks = find_looks(sheets, index)
    doubts = {
        record: verdict
        for record, opinions in marked.items()
        if record not in looks and (verdict := combine(index.shown(record), opinions))
    }
    settled = looks.keys() | doubts.keys()
    half_filled = [opinions[0].place for record, opinions in marked.items() if record not in settled]
    warnings += allow_few_half_filled(half_filled, len(marked), _HALF_FILLED, "count as unanswered")
    warnings += _check_second_looks(second_looks, looks, index)
    _check_first_round(first_round, settled, index)
    for record in _passed_without_candidates(first_round, settled, index):
        looks[record] = [Look(frozenset(), []), *looks.get(record, [])]
    if disputed := [marked[record] for record, verdict in doubts.items() if verdict.disputed]:
        places = [" against ".join(opinion.place for opinion in opinions) for opinions in disputed]
        warnings.append(
            f"Reviewers disagree on {len(disputed)} records, which count as unsure until the files agree: "
            f"{some(places)}."
        )
    again = marks_by_record([sheet for sheet in sheets if sheet.second_look])
    given_up = {record for record, opinions in again.items() if any(UNSURE in o.kinds for o in opinions)}
    return Reading(looks, doubts, marked, given_up, len(half_filled), work_in(sheets), warnings)


def as_answers(reading: Reading, files: list[File], index: TaskIndex, *, asked: TaskIndex) -> Answers:
    """`asked` are the tasks that are out now."""
    looks, marked = reading.looks, reading.marked
    verdicts = reading.doubts | {
        record: Verdict(dict.fromkeys(majority(own), True), unsure=False, disputed=False)
        for record, own in looks.items()
    }
    records, partners = _tables(verdicts, marked, index)
    records["given_up"] = [record in reading.given_up for record in index.rows]
    summary = {
        "files": len({file.name for file in files}),
        "sampled": len(records),
        **{name: int((records["status"] == name).sum()) for name in ("answered", "unsure", "unanswered")},
        "half_filled": reading.half_filled,
        "in_several_files": sum(len({o.file for o in opinions}) > 1 for opinions in marked.values()),
        "disagreements": sum(len({look.partners for look in own}) > 1 for own in looks.values()),
        "looks": sum(map(len, looks.values())),
        "looked_twice": sum(len(own) > 1 for own in looks.values()),
        "partners_added": sum(
            partner not in index.rows[record]
            for record, verdict in verdicts.items()
            for partner in verdict.partners
        ),
        "rows_outside_sample": sum(row.record is None for file in files for row in file.rows if row.mark),
    }
    authors = pd.DataFrame(
        [(*record, n, look.person) for record in index.rows for n, look in enumerate(looks.get(record, []))],
        columns=["register", "record_id", "look", "person"],
    ).astype({"look": int})
    by_person = progress(reading.work, asked)
    return Answers(
        records, partners, _looks_table(looks, index), authors, by_person, reading.warnings, summary
    )


def _check_second_looks(sheets: list[Sheet], looks: dict[Ref, list[Look]], index: TaskIndex) -> list[str]:
    """Each round is judged by itself, since the first round's answers would hide its gaps."""
    used = {opinion for own in looks.values() for look in own for opinion in look.opinions}
    warnings = []
    for group in by_round(sheets).values():
        marked = marks_by_record(group)
        half_filled = [
            opinions[0].place
            for record, opinions in marked.items()
            if record in looks and used.isdisjoint(opinions) and not combine(index.shown(record), opinions)
        ]
        warnings += allow_few_half_filled(
            half_filled, len(marked), _HALF_FILLED, "do not count as a second look"
        )
        for sheet in group:
            refuse_partners_only(sheet, list(sheet.opinions), sheet.opinions, marked, index)
    return warnings


def _check_first_round(sheets: list[Sheet], settled: set[Ref], index: TaskIndex) -> None:
    marked = marks_by_record(sheets)
    for sheet in sheets:
        own = {record for record, opinion in sheet.opinions.items() if marked.get(record) == [opinion]}
        for order in index.by_register().values():
            refuse_partners_only(sheet, order, own, settled, index)


def _passed_without_candidates(
    first_round: list[Sheet], settled: set[Ref], index: TaskIndex
) -> Iterator[Ref]:
    """People skip a row with nothing to judge. Such a record is a new person once the review has passed it.

    Counting none of them, or all of them in a half-done review, would distort the share of new persons. The
    order is random, so following the record above answers them at the same rate as the others.
    """
    marked = marks_by_record(first_round)
    for records in index.by_register().values():
        judgeable = [record for record in records if index.shown(record)]
        finished = not settled.isdisjoint(marked) and settled.issuperset(judgeable)
        above = judgeable[0] if judgeable else None
        for record in records:
            if index.shown(record):
                above = record
            elif record not in marked and (
                finished
                or any(
                    record in sheet.opinions and above in sheet.opinions and sheet.opinions[above].marks
                    for sheet in first_round
                )
            ):
                yield record


def _tables(
    verdicts: dict[Ref, Verdict], marked: dict[Ref, list[Opinion]], index: TaskIndex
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


def _looks_table(looks: dict[Ref, list[Look]], index: TaskIndex) -> pd.DataFrame:
    rows: list[tuple[str | int | None, ...]] = []
    for record in index.rows:
        for number, look in enumerate(looks.get(record, [])):
            rows += [
                (*record, number, *partner, _place(look.opinions, partner))
                for partner in sorted(look.partners)
            ]
            if not look.partners:
                place = look.opinions[0].place if look.opinions else "no candidates"
                rows.append((*record, number, None, None, place))
    columns = ["register", "record_id", "look", "candidate_register", "candidate_id", "place"]
    return pd.DataFrame(rows, columns=columns, dtype=object).astype({"look": int})


def _place(opinions: list[Opinion], partner: Ref) -> str:
    naming = [opinion for opinion in opinions if partner in opinion.places]
    opinion = next((opinion for opinion in naming if YES in opinion.marks[partner]), naming[0])
    return opinion.places[partner]
