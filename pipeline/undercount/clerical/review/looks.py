"""Finds each record's looks: its independent, complete and firm answers."""

from collections import Counter
from dataclasses import dataclass, field

from undercount.clerical.answers.marks import YES
from undercount.clerical.answers.rounds import Copies, Source
from undercount.clerical.review.combining import combine
from undercount.clerical.review.opinions import Opinion
from undercount.clerical.review.sheets import Sheet, by_round, marks_by_record
from undercount.clerical.tasks_index import Ref, TaskIndex


@dataclass(frozen=True)
class Look:
    partners: frozenset[Ref]
    opinions: list[Opinion] = field(compare=False)
    """Several, where files only together complete the record."""


def find_looks(sheets: list[Sheet], index: TaskIndex) -> dict[Ref, list[Look]]:
    """The looks of each record that has any, earliest first. Copies count once."""
    sources = [source for group in by_round(sheets).values() for source in _sources(group, index)]
    sources.sort(key=lambda source: source.second_look)
    copies = Copies(sources)
    looks = {}
    for record, opinions in marks_by_record(sheets).items():
        if holders := tuple(source for source in sources if record in source.looks):
            looks[record] = [source.looks[record] for source in copies.independent(holders)]
        elif look := _look(index.shown(record), opinions):
            looks[record] = [look]
    return looks


def majority(looks: list[Look]) -> set[Ref]:
    """In each register, the partner (or none) that most looks found. The latest look breaks a tie."""
    found = [{partner.register: partner for partner in look.partners} for look in reversed(looks)]
    votes = (Counter(look.get(register) for look in found) for register in set().union(*found))
    return {winner for count in votes if (winner := count.most_common(1)[0][0])}


def _sources(sheets: list[Sheet], index: TaskIndex) -> list[Source[Look]]:
    """The looks of each of a round's sheets, and those that they give only together."""
    sources = [Source[Look](sheet.round_id, sheet.second_look, set(sheet.opinions), {}) for sheet in sheets]
    source_of = {
        opinion: source
        for sheet, source in zip(sheets, sources, strict=True)
        for opinion in sheet.opinions.values()
    }
    joint = {}
    for record, opinions in marks_by_record(sheets).items():
        shown = index.shown(record)
        pieces = []
        for opinion in opinions:
            is_piece = any(_fit_together(opinion, other, shown) for other in opinions)
            if not is_piece and (look := _look(shown, [opinion])):
                source_of[opinion].looks[record] = look
            else:
                pieces.append(opinion)
        if len(pieces) > 1 and (look := _look(shown, pieces)):
            joint[record] = look
    second_look = all(sheet.second_look for sheet in sheets)
    return [*sources, Source(sheets[0].round_id, second_look, set(joint), joint)]


def _look(shown: list[Ref], opinions: list[Opinion]) -> Look | None:
    verdict = combine(shown, opinions)
    return Look(frozenset(verdict.partners), opinions) if verdict and not verdict.unsure else None


def _lacks_rows(opinion: Opinion, shown: list[Ref]) -> bool:
    """Rows left out of a file are rejected in shorthand, unless another file was given them to judge."""
    found = {candidate.register for candidate, marks in opinion.marks.items() if candidate and YES in marks}
    rows = opinion.rows
    return None not in rows and any(c not in rows and c.register not in found for c in shown)


def _fit_together(one: Opinion, other: Opinion, shown: list[Ref]) -> bool:
    if not one.rows.isdisjoint(other.rows) or not (_lacks_rows(one, shown) or _lacks_rows(other, shown)):
        return False
    verdict = combine(shown, [one, other])
    return not (verdict and verdict.disputed)
