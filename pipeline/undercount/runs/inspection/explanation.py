"""What `explain` gives back, and its text. All of it is personal data."""

from dataclasses import dataclass

import pandas as pd

from undercount.display import Block, Displayed, Facts, Sentences, Table
from undercount.files.stored import Stored

PERSONAL = "PERSONAL DATA: this shows people's records. Keep it as you keep the registers."


class FieldWeight(Stored):
    field: str
    value: str | None
    row_values: list[str | None]
    """One for each of the row's records."""
    level: str
    weight: float | None
    """In bits. None for a field that the step does not compare."""


class Pair(Stored):
    """A record of the step's register, and a row of earlier records. Each is named as REGISTER:ID.

    `prior`, the fields' weights and `relatives` add up to `score`. A step without a model has none of them.
    """

    record: str
    row: list[str]
    linked: bool
    outcome: str
    rules: list[str]
    """The blocking rules that find the pair."""
    prior: float | None
    fields: list[FieldWeight]
    relatives: float | None
    """What the chance of a housemate, a twin or a namesake takes off."""
    score: float | None
    stored_score: float | None
    """That which the run stored for a link."""

    @property
    def title(self) -> str:
        return f"{'Link' if self.linked else 'Rival'}: {self.record} with {', '.join(self.row)}"

    @property
    def found_by(self) -> str:
        return f"Found by {', '.join(self.rules)}." if self.rules else "Found by no blocking rule."

    @property
    def terms(self) -> list[FieldWeight]:
        """The lines of the sum."""
        if self.score is None:
            return self.fields
        prior, relatives = (
            FieldWeight(field=name, value="", row_values=[""], level=level, weight=weight)
            for name, level, weight in (
                ("Prior", "any two records", self.prior),
                ("Relatives", "a housemate, twin or namesake", self.relatives),
            )
        )
        return [prior, *self.fields, *([relatives] if self.relatives else [])]


class Step(Stored):
    register: str
    threshold: float
    threshold_weight: float
    summary: str
    answers: list[str]
    pairs: list[Pair]
    """The link, if there is one, and then the rivals from the best down."""

    @property
    def remarks(self) -> list[str]:
        least = f"A link needs {self.threshold_weight:.2f} bits, a probability of {self.threshold:g}."
        alone = [] if self.pairs else ["No other record shares a compared value with it."]
        return [f"{self.summary} {least}", *alone, *(self.answers or ["The review did not sample these."])]


@dataclass(frozen=True, repr=False)
class Explanation(Displayed):
    """`row` has all the records that the run takes for this person. `steps` begin with the record's own."""

    record: str
    row: list[str]
    notes: list[str]
    steps: list[Step]

    def __repr__(self) -> str:
        return "Explanation(personal data: see summary())"

    def to_dict(self) -> dict[str, object]:
        return {"notice": PERSONAL, **vars(self), "steps": [step.to_dict() for step in self.steps]}

    def _blocks(self) -> list[Block]:
        facts = Facts([("Record", _safe(self.record)), ("Its row", _safe(", ".join(self.row)))])
        blocks: list[Block] = [Sentences([PERSONAL]), facts, _sentences(*self.notes)]
        for step in self.steps:
            blocks.append(_sentences(f"== Linking {step.register} ==", *step.remarks))
            for pair in step.pairs:
                blocks += [_sentences(pair.title, pair.outcome, pair.found_by), Table(_sum(pair))]
        return blocks


def shown(values: list[str | None]) -> str:
    return " | ".join("-" if value is None else value for value in values)


def bits(weight: float | None) -> str:
    return "" if weight is None else f"{weight:+.2f}"


def _sum(pair: Pair) -> pd.DataFrame:
    lines = [(t.field, shown([t.value]), shown(t.row_values), t.level, bits(t.weight)) for t in pair.terms]
    if pair.score is not None:
        lines.append(("Score", "", "", "", bits(pair.score)))
    return pd.DataFrame(lines, columns=["field", "record", "row", "level", "bits"]).map(_safe)


def _sentences(*lines: str) -> Sentences:
    return Sentences(list(map(_safe, lines)))


def _safe(text: str) -> str:
    """A terminal would obey control characters in a value."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)
