"""Leaves each person one answer to a record in a round: their latest, and none that they only loaded."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations, permutations

from undercount.clerical.answers.file_names import as_download
from undercount.clerical.answers.guards import some
from undercount.clerical.answers.marks import UNSURE, YES
from undercount.clerical.answers.sheets import Opinion, Sheet
from undercount.clerical.questions import spelling_key
from undercount.clerical.tasks_index import Ref


def standing(sheets: list[Sheet]) -> tuple[list[Sheet], list[str]]:
    """The sheets without the answers that others replace, and warnings that say what was done."""
    rounds: dict[tuple[bool, str], list[Sheet]] = {}
    for sheet in sheets:
        rounds.setdefault((sheet.second_look, sheet.round_id or ""), []).append(sheet)
    outcome = _Outcome(sheets)
    for own in rounds.values():
        outcome.settle(own)
    kept = [replace(sheet, opinions=opinions) for sheet, opinions in outcome.opinions.items()]
    return [sheet for sheet in kept if sheet.marked], list(outcome.warnings())


def unexplained_differences(sheets: list[Sheet]) -> list[str]:
    """A corrected file beside the one that it replaces passes for a second person, unless both are named."""
    places = [
        f"{own.place} against {theirs.place}"
        for one, other in combinations(sheets, 2)
        if one.round_id is not None and one.round_id == other.round_id
        for record, own in one.marked.items()
        if (theirs := other.marked.get(record)) and not own.stamp.is_by_another(theirs.stamp)
        if UNSURE not in own.kinds | theirs.kinds and _differ(own, theirs)
    ]
    advice = "They count as the work of two people, so remove any answers that corrected ones replace."
    text = f"Answers of one round differ in {len(places)} places: {some(places)}. {advice}"
    return [text] if places else []


class _Outcome:
    def __init__(self, sheets: list[Sheet]) -> None:
        self.opinions = {sheet: dict(sheet.opinions) for sheet in sheets}
        self._is_before = cache(_is_before)
        self._replaced: dict[str, None] = {}
        self._is_guess = False
        """Whether answers were replaced without a name to show that both files are one person's."""
        self._changed: list[str] = []
        self._undecided: list[str] = []
        self._loaded: dict[Ref, str] = {}

    def settle(self, sheets: list[Sheet]) -> None:
        """For the sheets of one round."""
        author = self._authors(sheets)
        for one, other in permutations(sheets, 2):
            if author[one] and author[other] and author[one] != author[other]:
                self._drop_loaded(one, other)
        holders: dict[tuple[Ref, object], list[Sheet]] = {}
        for sheet in sheets:
            for record, opinion in sheet.marked.items():
                if record in self.opinions[sheet]:
                    holders.setdefault((record, opinion.stamp.person or author[sheet] or sheet), []).append(
                        sheet
                    )
        for (record, _), own in holders.items():
            if len(own) > 1:
                self._keep_latest(record, own)

    def warnings(self) -> Iterator[str]:
        if self._replaced:
            changes = f" ({some(self._changed)})" if self._changed else ""
            advice = (
                " If they are two people's work, give each file a column `reviewer` with its author's name."
            )
            yield (
                f"Later exports replace the same person's earlier answers in {some(list(self._replaced))}. "
                f"That changed {len(self._changed)} answers{changes}.{advice if self._is_guess else ''}"
            )
        if self._undecided:
            yield (
                f"One person's files differ on {len(self._undecided)} records, and nothing tells which is "
                f"the later: {some(self._undecided)}. They count as unsure until the earlier is removed."
            )
        if self._loaded:
            yield (
                f"{len(self._loaded)} answers were loaded from an export under another name, and count once: "
                f"{some(list(self._loaded.values()))}. If both names are one person's, spell them alike."
            )

    @staticmethod
    def _authors(sheets: list[Sheet]) -> dict[Sheet, object]:
        """A sheet without a name goes with one that it shares answers with, or was downloaded again as."""
        author: dict[Sheet, object] = {sheet: sheet.stamp.person or None for sheet in sheets}
        nameless = [sheet for sheet in sheets if not any(o.stamp.person for o in sheet.marked.values())]
        for sheet in nameless:
            author[sheet] = sheet
        for sheet in nameless:
            for other in sheets:
                is_one = _same_moments(sheet, other) or (other in nameless and _saved_again(sheet, other))
                if is_one and author[other] and isinstance(before := author[sheet], Sheet):
                    author |= {each: author[other] for each in nameless if author[each] is before}
        return author

    def _drop_loaded(self, source: Sheet, loader: Sheet) -> None:
        """Where the times cannot tell who loaded whose export, the answers still count once."""
        if not self._is_before(loader, source):
            for record in _same_moments(source, loader):
                is_kept = record in self.opinions[source] or self._is_before(source, loader)
                if is_kept and (loaded := self.opinions[loader].pop(record, None)):
                    self._loaded.setdefault(record, loaded.place)
                    if original := self.opinions[source].get(record):
                        self.opinions[source][record] = _with_values(original, loaded, is_rival=True)

    def _keep_latest(self, record: Ref, sheets: list[Sheet]) -> None:
        given = {sheet: self.opinions[sheet].pop(record) for sheet in sheets}
        latest = [own for own in sheets if not any(self._is_before(own, other) for other in sheets)] or sheets
        # Among equals a firm answer settles a doubt, and the fullest stands for the rest.
        latest = [own for own in latest if UNSURE not in given[own].kinds] or latest
        keeper = max(latest, key=lambda own: (len(given[own].marks), bool(given[own].stamp.person)))
        kept = given.pop(keeper)
        for sheet, opinion in given.items():
            if sheet not in latest and self._is_before(sheet, keeper):
                if differs := _differ(opinion, kept) or _values_differ(opinion, kept):
                    self._changed.append(f"{opinion.place} by {kept.place}")
                if differs or sheet.stamp.exported:
                    self._replaced[sheet.file] = None
                    self._is_guess |= not (opinion.stamp.person and kept.stamp.person)
            elif sheet in latest and _differ(opinion, kept):
                self._undecided.append(f"{opinion.place} against {kept.place}")
                kept = _in_doubt(kept, opinion)
            kept = _with_values(_completed(kept, opinion), opinion, is_rival=sheet in latest)
        self.opinions[keeper][record] = kept


def _saved_again(one: Sheet, other: Sheet) -> bool:
    """Exports without times that a browser saved under one name."""
    is_bare = not (one.stamp.exported or other.stamp.exported)
    return is_bare and one.file != other.file and as_download(one.file)[0] == as_download(other.file)[0]


def _same_moments(one: Sheet, other: Sheet) -> list[Ref]:
    """The records that both answered at the same moment, so that one has its answer from the other."""
    if not (one.is_timed and other.is_timed):
        return []
    exact, rounded, apart = [], [], False
    for record in (each for each in one.marked if each in other.marked):
        own, theirs = one.marked[record], other.marked[record]
        if (first := own.stamp.answered) and (second := theirs.stamp.answered) and not _differ(own, theirs):
            if not first.may_be(second):
                apart = True
            elif first.is_exact and second.is_exact:
                exact.append(record)
            else:
                rounded.append(record)
    # Two people who work side by side answer some records in the same minute, but not all.
    return exact if apart else exact + rounded


def _is_before(one: Sheet, other: Sheet) -> bool:
    """Exact times decide. Else some sign must say so, and none the opposite. File times are no sign."""
    first, second = one.stamp.exported, other.stamp.exported
    if first and second and first.is_exact and second.is_exact and first != second:
        return first.is_before(second)
    return _seems_before(one, other) and not _seems_before(other, one)


def _seems_before(one: Sheet, other: Sheet) -> bool:
    first, second = one.stamp.exported, other.stamp.exported
    if first and second and (first.is_before(second) or second.is_before(first)):
        return first.is_before(second)
    (name, number), (other_name, other_number) = as_download(one.file), as_download(other.file)
    # A page exports all that it holds, so its exports only grow.
    has_grown = one.marked.keys() < other.marked.keys()
    if name == other_name:
        return has_grown or number < other_number
    return has_grown and one.is_export and other.is_export


def _differ(one: Opinion, other: Opinion) -> bool:
    shared = one.marks.keys() & other.marks.keys()
    return any(one.marks[row] != other.marks[row] for row in shared) or any(
        YES in marks and _rules_out(theirs, row)
        for own, theirs in ((one, other), (other, one))
        for row, marks in own.marks.items()
    )


def _values_differ(one: Opinion, other: Opinion) -> bool:
    own, theirs = ({v.covariate: spelling_key(v.cell) for v in each.values} for each in (one, other))
    return any(own[name] != theirs[name] for name in own.keys() & theirs.keys())


def _rules_out(opinion: Opinion, row: Ref | None) -> bool:
    """Whether it rejects a candidate that it has no mark on."""
    if row is None or row in opinion.marks:
        return False
    found = {each.register for each, marks in opinion.marks.items() if each and YES in marks}
    return row.register in found or (opinion.blank_means_different and row in opinion.blank)


def _in_doubt(kept: Opinion, other: Opinion) -> Opinion:
    rows = [row for row in kept.marks if other.marks.get(row, kept.marks[row]) != kept.marks[row]]
    return replace(kept, marks=kept.marks | {row: {UNSURE} for row in rows or kept.marks})


def _with_values(kept: Opinion, other: Opinion, *, is_rival: bool) -> Opinion:
    """With the true values that only the other has, or with all of them if it is not known to be earlier."""
    given = {each.covariate for each in kept.values}
    more = [each for each in other.values if is_rival or each.covariate not in given]
    return replace(kept, values=[*kept.values, *more]) if more and YES in kept.kinds else kept


def _completed(kept: Opinion, earlier: Opinion) -> Opinion:
    """With the marks that only the earlier has, such as on a partner that was added by hand."""
    rows = [row for row in earlier.marks if row not in kept.marks and not _rules_out(kept, row)]
    if not rows:
        return kept
    return replace(
        kept,
        marks=kept.marks | {row: earlier.marks[row] for row in rows},
        places=kept.places | {row: earlier.places[row] for row in rows},
    )
