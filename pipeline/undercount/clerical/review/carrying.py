"""Carries the review's answers from earlier editions of the tasks over to the present one."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from undercount.clerical.answers.files import File
from undercount.clerical.answers.sheets import Opinion
from undercount.clerical.editions import ASKED, CarryOver, Edition, as_handed_out
from undercount.clerical.review.looks import Look, Verdict
from undercount.clerical.review.tasks import REVIEW
from undercount.clerical.review.verdicts import Answers, Reading, as_answers, interpret
from undercount.clerical.tasks_index import Pair, Ref, TaskIndex


@dataclass(frozen=True)
class Finding:
    """One person's answer to a record, which holds for the candidates that were `judged`."""

    judged: frozenset[Ref]
    partners: dict[Ref, bool]
    """Each with whether it is sure."""
    unsure: bool
    opinions: list[Opinion]

    def without(self, candidates: Collection[Ref]) -> "Finding":
        partners = {ref: sure for ref, sure in self.partners.items() if ref not in candidates}
        # A doubt goes with the candidate that it was about.
        unsure = self.unsure and (all(self.partners.values()) or not all(partners.values()))
        return Finding(self.judged.difference(candidates), partners, unsure, self.opinions)

    def completed_by(self, later: "Finding") -> "Finding":
        found = {partner.register for partner in later.partners}
        own = self.without(later.judged | {ref for ref in self.partners if ref.register in found})
        return Finding(
            self.judged | later.judged,
            own.partners | later.partners,
            own.unsure or later.unsure,
            [*later.opinions, *self.opinions],
        )


class Carried:
    """The answers to all editions, as they bear on the last.

    `files` has each edition's rows. `likely` are the last one's pairs that could well be one person, and
    `registers` are in linkage order.
    """

    def __init__(
        self,
        editions: Sequence[Edition],
        files: Sequence[list[File]],
        likely: Collection[Pair],
        registers: Sequence[str],
    ) -> None:
        self._index, self._likely, self._registers = editions[-1].index, likely, registers
        self._asked = TaskIndex(REVIEW, editions[-1].table.query(ASKED))
        self._files = [file for own in files for file in own]
        self._findings: dict[Ref, list[Finding]] = {}
        self._readings: list[Reading] = []
        self._answered: set[Ref] = set()
        self._given_up: set[Ref] = set()
        for edition, own in zip(editions[:-1], files, strict=False):
            self._add(edition, own, edition.unchanged)
        self.carry_over = self._settled()
        self._add(editions[-1], files[-1], None)

    def answers(self) -> Answers:
        looks, doubts, marked = {}, {}, {}
        for record, findings in self._findings.items():
            if record not in self._index.rows or self._open(record):
                continue
            marked[record] = [opinion for finding in findings for opinion in finding.opinions]
            if firm := [finding for finding in findings if not finding.unsure]:
                looks[record] = [Look(frozenset(each.partners), each.opinions) for each in firm]
            else:
                doubts[record] = Verdict(findings[-1].partners, unsure=True, disputed=False)
        half_filled = sum(reading.half_filled for reading in self._readings)
        warnings = [warning for reading in self._readings for warning in reading.warnings]
        work = [each for reading in self._readings for each in reading.work]
        reading = Reading(looks, doubts, marked, self._given_up, half_filled, work, warnings)
        found = as_answers(reading, self._files, self._index, asked=self._asked)
        return replace(found, summary=found.summary | {"carried_over": self.carry_over.counting})

    def _add(self, edition: Edition, files: list[File], unchanged: frozenset[Ref] | None) -> None:
        """`unchanged` is None for the present edition, in which all is as it was shown."""
        for table, rows in as_handed_out(edition, files):
            index = TaskIndex(REVIEW, table)
            self._readings.append(reading := interpret(rows, index))
            self._given_up |= reading.given_up if unchanged is None else reading.given_up & unchanged
            for record, findings in _findings(reading, index):
                self._answered.add(record)
                shown = edition.index.shown(record)
                is_whole = findings[0].judged.issuperset(shown)
                if unchanged is not None:
                    if record not in unchanged:
                        continue
                    earlier = self._registers[: self._registers.index(record.register)]
                    void = {ref for ref in shown if ref not in unchanged}
                    named = [ref for each in findings for ref in each.partners]
                    void |= {ref for ref in named if ref.register not in earlier}
                    findings = [each.without(void) for each in findings]
                self._findings[record] = _joined(self._findings.get(record, []), findings, is_whole)

    def _open(self, record: Ref) -> list[Ref | None]:
        """The record's rows that someone has still to judge."""
        if record not in self._findings:
            return list(self._index.rows[record])
        shown = self._index.shown(record)
        wanted, unjudged = Counter(candidate.register for candidate in shown), set()
        for finding in self._findings[record]:
            found = {partner.register for partner in finding.partners}
            seen = Counter(candidate.register for candidate in finding.judged)
            # Unlikely candidates change with every search. They need no mark if as many were judged before.
            unjudged |= {
                ref
                for ref in shown
                if ref not in finding.judged and ref.register not in found
                if seen[ref.register] < wanted[ref.register] or (record, ref) in self._likely
            }
        return [ref for ref in shown if ref in unjudged]

    def _settled(self) -> CarryOver:
        rows = frozenset((record, ref) for record in self._index.rows for ref in self._open(record))
        sampled = self._findings.keys() & self._index.rows.keys()
        incomplete = sampled & {record for record, _ in rows}
        return CarryOver(
            open=rows,
            answered=len(self._answered),
            counting=len(sampled - incomplete),
            new_candidates=len(incomplete),
            changed=len(self._answered - self._findings.keys()),
            left_sample=len(self._findings.keys() - sampled),
        )


def _findings(reading: Reading, index: TaskIndex) -> Iterator[tuple[Ref, list[Finding]]]:
    for record, looks in reading.looks.items():
        judged = frozenset(index.shown(record))
        yield record, [Finding(judged, dict.fromkeys(it.partners, True), False, it.opinions) for it in looks]
    for record, doubt in reading.doubts.items():
        yield record, [Finding(frozenset(index.shown(record)), doubt.partners, True, reading.marked[record])]


def _joined(earlier: list[Finding], later: list[Finding], is_whole: bool) -> list[Finding]:
    """`later` are further looks if they judge all the candidates again. Else they complete the `earlier`.

    A new partner is credited only to the looks that saw it: one opinion must not pass for several.
    """
    found = {partner for finding in later for partner in finding.partners}
    if is_whole and any(each.judged & later[0].judged for each in earlier):
        standing = [each for each in earlier if found <= each.judged | each.partners.keys()]
        return [*(replace(each, judged=each.judged | later[0].judged) for each in standing), *later]
    if not found:
        return [each.completed_by(later[-1]) for each in earlier] or later
    pairs = zip(reversed(earlier), reversed(later), strict=False)
    return [one.completed_by(other) for one, other in pairs][::-1] or later
