"""What the review and the audit said of a record or a row, as the run last weighed it."""

from collections.abc import Callable, Collection
from functools import cached_property

import pandas as pd

from undercount.runs.folder.stored_run import StoredRun
from undercount.runs.stages.audit import AUDITED
from undercount.runs.stages.review import LOOKED_UP, SAMPLE
from undercount.runs.stages.weight import ANSWERS, AUDIT_LOOKS, REVIEW_LOOKS
from undercount.runs.years.files import CARRIED_LOOKS
from undercount.schemas.verdicts import NO_RECORD

Labels = Callable[[Collection[int]], list[str]]


class Answers:
    def __init__(self, stored: StoredRun, labels: Labels) -> None:
        self._stored, self._config, self._labels = stored, stored.config, labels

    def partners(self, record: int) -> list[int]:
        """The keys of all that any answer names as the same person."""
        return sorted({key for _, keys in self._said(record) for key in keys})

    def naming(self, partners: Collection[int]) -> list[int]:
        """The keys of the sampled records that any answer gives one of these partners."""
        tables = (self._looked_up, self._looks)
        return [
            key for table in tables for key in table.loc[table["partner"].isin(partners), "task"].tolist()
        ]

    def of_record(self, record: int) -> list[str]:
        """Nothing if it was not in the review's sample."""
        if not (sampled := self._sample["key"] == record).any():
            return []
        label, lines = self._labels([record])[0], []
        for source, keys in self._said(record):
            answer = f"is the same person as {', '.join(self._labels(keys))}"
            lines.append(f"{source}: {label} {answer if keys else 'is on no earlier register'}.")
        return lines or [f"Review: {label} was sampled, and {self._in_short(sampled)}."]

    def of_row(self, row: int) -> list[str]:
        """Nothing if it was not in the audit's sample."""
        if not (self._config.audit and row in self._table(AUDITED, "row")["row"].to_numpy()):
            return []
        source = "Audit, simulated from the truth column" if self._config.audit.truth else "Audit"
        looks, lines = self._table(AUDIT_LOOKS, "row", "look", "gone"), []
        for number, gone in enumerate(looks[looks["row"] == row].sort_values("look")["gone"], 1):
            if pd.isna(gone):
                answer = "unresolved"
            elif names := [name for n, name in enumerate(self._config.names) if int(gone) >> n & 1]:
                answer = f"not a resident, for the records of {', '.join(names)}"
            else:
                answer = "a resident"
            lines.append(f"{source}, look {number}: {answer}.")
        return lines or ["Audit: the row was sampled. The folder holds no answer about it."]

    def _said(self, record: int) -> list[tuple[str, list[int]]]:
        review, said = self._config.review, []
        looks = self._looks[self._looks["task"] == record].groupby("look")
        carried = self._carried.loc[self._carried["task"] == record, "look"].nunique()
        if review.truth and not review.simulate and len(looks):
            # Only one answer was weighed: the carried one, unless the column was asked afresh.
            return [("Review, simulated from the truth column", _named(own)) for _, own in looks]
        if len(own := self._looked_up[self._looked_up["task"] == record]):
            source = "simulated from the truth column" if review.truth else "from the identifier"
            said.append((f"Review, {source}", _named(own)))
        source = "Simulated reviewer" if review.simulate else "Review"
        for number, (_, own) in enumerate(looks, 1):
            when = ", carried over from the run before" if number <= carried else ""
            said.append((f"{source}, look {number}{when}", _named(own)))
        return said

    def _in_short(self, sampled: pd.Series) -> str:
        """Earlier releases kept only a table in the sample's order, and not always that."""
        if self._stored.has(REVIEW_LOOKS) or not self._stored.has(ANSWERS):
            return "has no firm answer"
        if len(answers := self._stored.read_table(ANSWERS)) != len(sampled):
            return "an earlier release did not keep its answer in the folder: see the answers files"
        answer = answers[sampled.to_numpy()].iloc[0]
        if pd.isna(answer["true_pattern"]):
            return "has no firm answer"
        names = [name for n, name in enumerate(self._config.names) if int(answer["true_pattern"]) >> n & 1]
        found = f"its person was found on {', '.join(names) or 'no earlier register'}"
        if not answer["observed"]:
            return found
        return f"{found}; its link was {'confirmed' if answer['link_correct'] else 'rejected'}"

    @cached_property
    def _sample(self) -> pd.DataFrame:
        return self._table(SAMPLE, "key")

    @cached_property
    def _looked_up(self) -> pd.DataFrame:
        return self._table(LOOKED_UP, "task", "partner")

    @cached_property
    def _looks(self) -> pd.DataFrame:
        return self._table(REVIEW_LOOKS, "task", "look", "partner")

    @cached_property
    def _carried(self) -> pd.DataFrame:
        return self._table(CARRIED_LOOKS, "task", "look")

    def _table(self, name: str, *columns: str) -> pd.DataFrame:
        return self._stored.read_table(name) if self._stored.has(name) else pd.DataFrame(columns=columns)


def _named(answer: pd.DataFrame) -> list[int]:
    return [key for key in answer["partner"].tolist() if key != NO_RECORD]
