"""Sorts the rows of answers files into sheets, each what one person says in one round, and finds copies."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, groupby
from typing import Generic, NamedTuple, TypeVar

from undercount.clerical.answers.files import File
from undercount.clerical.answers.marks import YES, read_mark
from undercount.clerical.answers.rows import Row
from undercount.clerical.answers.stamps import EXPORTED_AT, Stamp, name_in
from undercount.clerical.check import FIRST_ROUND, Check
from undercount.clerical.tasks_index import Ref, TaskIndex
from undercount.errors import InputError
from undercount.files.names import squeeze

Answer = TypeVar("Answer")

# Second looks are scattered over the sample, so this many consecutive groups are part of the first round.
_LEAST_STRETCH = 10


class Written(NamedTuple):
    """A covariate's true value, as it was typed."""

    covariate: str
    cell: str
    place: str


@dataclass(eq=False)
class Opinion:
    """One sheet's marks for one record, by candidate. A row without a candidate is under None."""

    file: str
    line: int
    marks: dict[Ref | None, set[str]] = field(default_factory=dict)
    """A row that occurs twice may carry two marks."""
    places: dict[Ref | None, str] = field(default_factory=dict)
    blank: set[Ref | None] = field(default_factory=set)
    blank_means_different: bool = False
    stamp: Stamp = field(default_factory=Stamp)
    values: list[Written] = field(default_factory=list)

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def rows(self) -> set[Ref | None]:
        return self.blank | self.marks.keys()

    @property
    def kinds(self) -> set[str]:
        return set().union(*self.marks.values())


@dataclass(eq=False)
class Sheet:
    file: str
    round_id: str | None
    """None when neither a label nor the records tell."""
    labelled: bool
    opinions: dict[Ref, Opinion]
    """In the file's order, marked or not."""
    second_look: bool
    is_export: bool = False

    @cached_property
    def stamp(self) -> Stamp:
        """That of an export, or of a sheet that is all one person's."""
        stamps = [opinion.stamp for opinion in self.marked.values()]
        return stamps[0] if self.is_export or len({each.person for each in stamps}) == 1 else Stamp()

    @cached_property
    def is_timed(self) -> bool:
        return any(opinion.stamp.answered for opinion in self.marked.values())

    @cached_property
    def marked(self) -> dict[Ref, Opinion]:
        return {record: opinion for record, opinion in self.opinions.items() if opinion.marks}


def read_sheets(files: Iterable[File], index: TaskIndex) -> list[Sheet]:
    """The sheets that have marks: the first round's, then the second looks, each in the files' order."""
    check = index.check
    sheets = [
        Sheet(
            file.name,
            round_id,
            labelled=round_id is not None,
            opinions=_opinions(part, file.name, check),
            second_look=bool(round_id),
            is_export=any(row.cells.get(EXPORTED_AT) for row in part),
        )
        for file in files
        for round_id, rows in _split_rounds(file.rows).items()
        for own in _split_authors(rows)
        for part in ([own] if check.has_candidates else _split_pasted(own))
    ]
    sheets = [sheet for sheet in sheets if sheet.marked]
    for sheet in sheets:
        if not sheet.labelled:
            sheet.second_look = _asks_again(sheet, sheets, index)
            if not (sheet.second_look or check.has_candidates):
                sheet.round_id = FIRST_ROUND
    return sorted(sheets, key=lambda sheet: (sheet.second_look, sheet.round_id != FIRST_ROUND))


def marks_by_record(sheets: list[Sheet]) -> dict[Ref, list[Opinion]]:
    marked: dict[Ref, list[Opinion]] = {}
    for sheet in sheets:
        for record, opinion in sheet.marked.items():
            marked.setdefault(record, []).append(opinion)
    return marked


def by_round(sheets: list[Sheet]) -> dict[str | None, list[Sheet]]:
    rounds: dict[str | None, list[Sheet]] = {}
    for sheet in sheets:
        rounds.setdefault(sheet.round_id, []).append(sheet)
    return rounds


@dataclass(eq=False)
class Source(Generic[Answer]):
    """A sheet with its `looks`: the answers that are complete and not `?`."""

    sheet: Sheet
    looks: dict[Ref, Answer]


class Copies(Generic[Answer]):
    """Knows which of some sources repeat one another."""

    def __init__(self, sources: Sequence[Source[Answer]]) -> None:
        self._pairs = {frozenset(pair) for pair in combinations(sources, 2) if _are_copies(*pair)}

    def count(self, record: Ref, source: Source[Answer], others: Sequence[Source[Answer]]) -> int:
        """Two people who agree on everything are still two."""
        stamp = source.sheet.opinions[record].stamp
        alike = (other for other in others if frozenset((source, other)) in self._pairs)
        return sum(not stamp.is_by_another(other.sheet.opinions[record].stamp) for other in alike)

    def independent(self, record: Ref, holders: Sequence[Source[Answer]]) -> list[Source[Answer]]:
        """Of the sources that answer the record, those that are left when copies count once."""

        def precedence(source: Source[Answer]) -> tuple[int, bool]:
            # A file pasted together from two is a copy of both, and must not stand in for them.
            return self.count(record, source, holders), not source.sheet.opinions[record].stamp.person

        kept: list[Source[Answer]] = []
        for source in sorted(holders, key=precedence):
            if not self.count(record, source, kept):
                kept.append(source)
        return sorted(kept, key=holders.index)


def _are_copies(one: Source[Answer], other: Source[Answer]) -> bool:
    if one.sheet.round_id is None or other.sheet.round_id is None:
        alike = (
            one.sheet.opinions.keys() == other.sheet.opinions.keys() or one.looks.keys() == other.looks.keys()
        )
    else:
        alike = one.sheet.round_id == other.sheet.round_id
    shared = one.looks.keys() & other.looks.keys()
    return alike and all(one.looks[record] == other.looks[record] for record in shared)


def _split_rounds(rows: list[Row]) -> dict[str | None, list[Row]]:
    """A row that was typed in has no label. It goes with its record's rows, or else with those above."""
    labelled = [row for row in rows if row.round_id is not None]
    of_record = {row.record: row.round_id for row in reversed(labelled)}
    above = labelled[0].round_id if labelled else None
    parts: dict[str | None, list[Row]] = {}
    for row in rows:
        if row.round_id is not None:
            above = of_record[row.record] = row.round_id
        parts.setdefault(of_record.get(row.record, above), []).append(row)
    return parts


def _split_pasted(rows: list[Row]) -> list[list[Row]]:
    """Where a record has one row, its second mark comes from another sheet that was pasted below."""
    parts: dict[int, list[Row]] = {}
    marks_so_far: Counter[Ref] = Counter()
    # A row that repeats the one above was doubled by accident.
    for _, (row, *_doubles) in groupby(rows, key=lambda row: (row.record, row.mark)):
        if row.record:
            parts.setdefault(marks_so_far[row.record] if row.mark else 0, []).append(row)
            marks_so_far[row.record] += bool(row.mark)
    return list(parts.values())


def _split_authors(rows: list[Row]) -> list[list[Row]]:
    """Parts exports that were pasted together, and the answers of several people to one record.

    A sheet that people took turns at stays whole, as its order tells what they passed over.
    """
    given = [(squeeze(name_in(row.cells)), row.cells.get(EXPORTED_AT, "")) for row in rows]
    of_record = {row.record: own for row, own in zip(rows[::-1], given[::-1], strict=True) if any(own)}
    turns: dict[Ref | None, list[str]] = {}
    parts: dict[tuple[str, str] | int, list[Row]] = {}
    for row, own in zip(rows, given, strict=True):
        # A name on one of a record's rows holds for the others.
        if any(own):
            of_record[row.record] = own
        person, exported = author = of_record.get(row.record, own)
        if person not in (people := turns.setdefault(row.record, [])):
            people.append(person)
        parts.setdefault(author if exported else people.index(person), []).append(row)
    return list(parts.values())


def _opinions(rows: list[Row], name: str, check: Check) -> dict[Ref, Opinion]:
    """An opinion for each sampled record that has a row, marked or not."""
    opinions: dict[Ref, Opinion] = {}
    lines: dict[Ref, dict[Ref | None, int]] = {}
    stamped: dict[Ref, Row] = {}
    for row in rows:
        if row.record is None:
            continue
        opinion = opinions.setdefault(row.record, Opinion(name, row.line))
        if name_in(row.cells) or row.cells.get(EXPORTED_AT):
            stamped.setdefault(row.record, row)
        if not row.mark:
            opinion.blank.add(row.candidate)
            continue
        mark = read_mark(row.mark, check, place := f"{name}, line {row.line}")
        if not check.has_candidates:
            opinion.line = row.line
        elif mark == YES and row.candidate is None:
            raise InputError(
                f"{place}: match is 1, but the row has no candidate. Write 0 for a record "
                "without a partner, or fill in the partner's candidate_register and candidate_id."
            )
        opinion.marks.setdefault(row.candidate, set()).add(mark)
        opinion.places[row.candidate] = place
        lines.setdefault(row.record, {})[row.candidate] = row.line
    for record, row in stamped.items():
        opinions[record].stamp = Stamp.of(row.cells)
    for record, own in lines.items():
        _refuse_two_partners(opinions[record], own)
    return opinions


def _refuse_two_partners(opinion: Opinion, lines: dict[Ref | None, int]) -> None:
    first: dict[str, int] = {}
    for candidate, marks in opinion.marks.items():
        if candidate and marks == {YES}:
            line = lines[candidate]
            if first.setdefault(candidate.register, line) != line:
                raise InputError(
                    f"{opinion.file}, lines {first[candidate.register]} and {line}: one record has two "
                    f"partners in register {candidate.register!r}. Keep one 1, or mark both ?. If both are "
                    "the same person, the register has duplicates: set its `deduplicate`."
                )


def _asks_again(sheet: Sheet, sheets: list[Sheet], index: TaskIndex) -> bool:
    """A sheet without labels is a second look if it repeats some, but not all, of what others marked."""
    others = [other for other in sheets if other is not sheet and not other.round_id]
    earlier = {record for other in others for record in other.marked if index.needs_mark(record)}
    own = set(filter(index.needs_mark, sheet.opinions))
    # Tasks that were shared out by rows can have records in common, but no rows.
    repeats_rows = any(
        sheet.opinions[record].rows & other.opinions[record].rows
        for other in others
        for record in own & other.opinions.keys()
    )
    groups = [at for at, group in enumerate(index.groups) if not own.isdisjoint(group)]
    is_stretch = len(groups) >= _LEAST_STRETCH and groups[-1] - groups[0] < len(groups)
    return own < earlier and repeats_rows and not is_stretch
