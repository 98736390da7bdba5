"""Reads what one answers file says about each record's candidates."""

from dataclasses import dataclass, field

from undercount.clerical.answers.marks import NO, YES, read_mark
from undercount.clerical.answers.rows import Row
from undercount.clerical.tasks_index import Ref, TaskIndex
from undercount.errors import InputError


@dataclass(eq=False)
class Opinion:
    """One file's marks for one record."""

    file: str
    line: int
    marks: dict[Ref | None, set[str]] = field(default_factory=dict)
    """A row that occurs twice may carry two marks."""
    lines: dict[Ref | None, int] = field(default_factory=dict)
    blank: set[Ref | None] = field(default_factory=set)
    blank_means_different: bool = False

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    @property
    def rows(self) -> set[Ref | None]:
        return self.blank | self.marks.keys()

    @property
    def kinds(self) -> set[str]:
        return set().union(*self.marks.values())


def read_opinions(rows: list[Row], name: str, index: TaskIndex) -> dict[Ref, Opinion]:
    """An opinion for each sampled record that has a row in the file, marked or not."""
    opinions: dict[Ref, Opinion] = {}
    for row in rows:
        if row.record is None:
            continue
        opinion = opinions.setdefault(row.record, Opinion(name, row.line))
        if not row.mark:
            opinion.blank.add(row.candidate)
            continue
        mark = read_mark(row.mark, index.check, f"{name}, line {row.line}")
        if mark == YES and row.candidate is None:
            raise InputError(
                f"{name}, line {row.line}: match is 1, but the row has no candidate. Write 0 for a record "
                "without a partner, or fill in the partner's candidate_register and candidate_id."
            )
        opinion.marks.setdefault(row.candidate, set()).add(mark)
        opinion.lines[row.candidate] = row.line
    for opinion in opinions.values():
        _refuse_two_partners(opinion)
    return opinions


def read_shorthand(opinions: dict[Ref, Opinion], index: TaskIndex, *, second_look: bool) -> None:
    """Tells rows left blank to save typing from rows that the reviewer never reached."""
    marked = {record: opinion for record, opinion in opinions.items() if opinion.marks}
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
    # A second look may hold no partner at all; then a single 0 must be a habit, or the file finished.
    finished = all(record in marked for record in opinions if index.shown(record))
    shows_habit = partners_only or (second_look and (len(lone_zero) > 1 or finished))
    in_shorthand = shows_habit and len(partners_only) + len(lone_zero) > in_full
    for opinion in partners_only + (lone_zero if in_shorthand else []):
        opinion.blank_means_different = True


def _refuse_two_partners(opinion: Opinion) -> None:
    first: dict[str, int] = {}
    for candidate, marks in opinion.marks.items():
        if candidate and marks == {YES}:
            line = opinion.lines[candidate]
            if first.setdefault(candidate.register, line) != line:
                raise InputError(
                    f"{opinion.file}, lines {first[candidate.register]} and {line}: one record has two "
                    f"partners in register {candidate.register!r}. Keep one 1, or mark both ?. If both are "
                    "the same person, the register has duplicates: set its `deduplicate`."
                )
