"""Follows one record through the steps of a stored run."""

from functools import cached_property

from undercount.errors import InputError
from undercount.linkage.model.fellegi_sunter import match_weight
from undercount.registers.profile.sample import Sample
from undercount.runs.folder.receipts import Prepared
from undercount.runs.folder.stored_run import StoredRun
from undercount.runs.inspection.answers import Answers
from undercount.runs.inspection.explanation import Explanation, Step
from undercount.runs.inspection.records import Records, position_of, split_reference
from undercount.runs.inspection.step_pairs import StepPairs, best_of


class Tracer:
    """It can explain many records, and prepares each step once."""

    def __init__(self, stored: StoredRun) -> None:
        self._stored, self._names, self._records = stored, stored.config.names, Records(stored)
        self._answers = Answers(stored, self._records.labels)
        stored.receipt("link-1")
        self._linked = [step for step in stored.positions[1:] if f"link-{step}" in stored.receipts]

    @cached_property
    def steps(self) -> dict[int, StepPairs]:
        stored = self._stored
        samples = [
            Sample(
                stored.summary(f"prepare-{n}", Prepared).facts.records,
                stored.read_table(f"work/prepared/{n}/sample.parquet"),
            )
            for n in (0, *self._linked)
        ]
        return {step: StepPairs(stored, self._records, step, samples) for step in self._linked}

    def explain(self, record: str, against: str | None, rivals: int) -> Explanation:
        records = self._records
        position, record_id = split_reference(record, self._names, "record")
        key, merged = records.find(position, record_id, "record")
        others = (
            [records.find(*split_reference(against, self._names, "against"), "against").key]
            if against
            else []
        )
        if any(position_of(other) == position for other in others):
            raise InputError("against: name a record of another register, as no step compares these two")
        (row,), (label,), notes = records.rows_of([key]), records.labels([key]), []
        if merged:
            is_dated = self._stored.config.registers[position].has_dated_rows
            why = "one person's rows of different dates" if is_dated else "duplicates"
            notes.append(
                f"The rows {', '.join(merged)} of {self._names[position]} were merged as {why} before "
                f"linking. They are the one record {label}, whose values are shown."
            )
        if not position:
            notes.append("It is of the first register, so it begins a row that later records can join.")
        if unlinked := self._names[len(self._linked) + 1 :]:
            notes.append(f"The run has not linked {', '.join(unlinked)} yet.")
        return Explanation(
            record=f"{self._names[position]}:{record_id}",
            row=records.labels(records.members([row], len(self._linked) + 1)[row]),
            notes=notes + self._answers.of_row(row),
            steps=[
                self._step(self.steps[n], key, row, others, rivals) for n in self._linked if n >= position
            ],
        )

    def _step(self, pairs: StepPairs, key: int, row: int, others: list[int], rivals: int) -> Step:
        records, step, name = self._records, pairs.step, pairs.linkage.register
        if position_of(key) == step:
            named = [*self._answers.partners(key), *(k for k in others if position_of(k) < step)]
            rows = {row, *records.rows_of(named)} - {key}
            scored, wanted = pairs.of_record(key, rows), {(key, each) for each in rows}
            summary = "The record was not linked, and began a row of its own."
            if row != key:
                scored += [pair for pair in pairs.of_row(row, []) if pair.record != key]
                summary = f"The record was linked to the row of {records.labels([row])[0]}."
        else:
            joined = [link.record for link in records.takers(step, [row]).values()]
            named = [*others, *self._answers.naming(records.members([row], step)[row])]
            keys = {k for k in (*joined, *named) if position_of(k) == step}
            scored, wanted = pairs.of_row(row, keys), {(each, row) for each in keys}
            summary = f"{records.labels(joined)[0] if joined else f'No record of {name}'} joined its row."
        scored = best_of(scored, wanted, rivals)
        described = pairs.described(scored)
        shown = dict.fromkeys([key, *(pair.record for pair in scored)])
        return Step(
            register=name,
            threshold=pairs.linkage.threshold,
            threshold_weight=match_weight(pairs.linkage.threshold),
            summary=summary,
            answers=[line for k in shown if position_of(k) == step for line in self._answers.of_record(k)],
            pairs=sorted(described, key=lambda pair: not pair.linked),
        )
