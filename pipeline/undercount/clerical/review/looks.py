"""From the marks on a record's candidates to its looks: independent answers that are complete and not `?`."""

from collections import Counter
from dataclasses import dataclass, field, replace

from undercount.clerical.answers.marks import NO, UNSURE, YES
from undercount.clerical.answers.sheets import Copies, Opinion, Sheet, Source, by_round, marks_by_record
from undercount.clerical.tasks_index import Ref, TaskIndex


@dataclass(frozen=True)
class Look:
    partners: frozenset[Ref]
    opinions: list[Opinion] = field(compare=False)
    """Several, where files only together complete the record."""

    @property
    def person(self) -> str:
        """Empty unless it is all by one person who gave a name."""
        people = {opinion.stamp.person for opinion in self.opinions}
        return people.pop() if len(people) == 1 else ""


@dataclass(frozen=True)
class Verdict:
    partners: dict[Ref, bool]
    """Each with whether it is sure."""
    unsure: bool
    disputed: bool


def combine(shown: list[Ref], opinions: list[Opinion]) -> Verdict | None:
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
    return Verdict(partners, unsure=bool(doubted or contested), disputed=bool(contested))


def read_shorthand(sheet: Sheet, index: TaskIndex) -> None:
    """Tells rows left blank to save typing from rows that the reviewer never reached."""
    opinions, marked, second_look = sheet.opinions, sheet.marked, sheet.second_look
    in_full, partners_only, lone_zero = 0, [], []
    for record, opinion in marked.items():
        shown = index.shown(record)
        if all(candidate in opinion.marks for candidate in shown):
            in_full += len(shown) > 1
        elif NO not in opinion.kinds:
            partners_only.append(opinion)
        elif None in opinion.marks and len(opinion.marks) == 1:
            opinion.blank_means_different = True
        elif len(opinion.marks) == 1:
            lone_zero.append(opinion)
    # One such record at the end of a file that is otherwise filled in full is where the work stopped.
    last = max((opinion.line for opinion in marked.values()), default=0)
    enough = 1 if second_look and not lone_zero else 10
    if in_full >= enough and [opinion.line for opinion in partners_only] == [last]:
        return
    # Those who mark only partners say "none of these" with a single 0.
    # A second look may have no partner. A single 0 then counts if it recurs, or the sheet is finished.
    finished = all(record in marked for record in opinions if index.shown(record))
    shows_habit = partners_only or (second_look and (len(lone_zero) > 1 or finished))
    in_shorthand = shows_habit and len(partners_only) + len(lone_zero) > in_full
    for opinion in partners_only + (lone_zero if in_shorthand else []):
        opinion.blank_means_different = True


def find_looks(sheets: list[Sheet], index: TaskIndex) -> dict[Ref, list[Look]]:
    """The looks of each record that has any, earliest first. Copies count once."""
    sources = [source for group in by_round(sheets).values() for source in _sources(group, index)]
    sources.sort(key=lambda source: source.sheet.second_look)
    copies = Copies(sources)
    looks = {}
    for record, opinions in marks_by_record(sheets).items():
        if holders := tuple(source for source in sources if record in source.looks):
            looks[record] = [source.looks[record] for source in copies.independent(record, holders)]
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
    sources = [Source[Look](sheet, {}) for sheet in sheets]
    source_of = {opinion: source for source in sources for opinion in source.sheet.opinions.values()}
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
    firsts = {record: look.opinions[0] for record, look in joint.items()}
    together = replace(sheets[0], opinions=firsts, second_look=all(sheet.second_look for sheet in sheets))
    return [*sources, Source(together, joint)]


def _look(shown: list[Ref], opinions: list[Opinion]) -> Look | None:
    verdict = combine(shown, opinions)
    return Look(frozenset(verdict.partners), opinions) if verdict and not verdict.unsure else None


def _lacks_rows(opinion: Opinion, shown: list[Ref]) -> bool:
    """Whether candidates are missing from the sheet, so that another sheet may have been given them."""
    found = {candidate.register for candidate, marks in opinion.marks.items() if candidate and YES in marks}
    rows = opinion.rows
    return None not in rows and any(c not in rows and c.register not in found for c in shown)


def _fit_together(one: Opinion, other: Opinion, shown: list[Ref]) -> bool:
    if not one.rows.isdisjoint(other.rows) or not (_lacks_rows(one, shown) or _lacks_rows(other, shown)):
        return False
    verdict = combine(shown, [one, other])
    return not (verdict and verdict.disputed)
