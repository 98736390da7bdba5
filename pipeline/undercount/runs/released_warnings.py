"""Receipts of formats 1 and 2 hold every warning as plain text. This tells the doubts among them."""

import re

from undercount.doubts import Code, Doubt
from undercount.profiles.agreement import may_hold_people

_PEOPLE = r"(?P<people>\d[\d,]*)"
# The wording is that of those releases, and must not follow later changes. Where a text does not say
# whether it is the harmless kind, it is taken for the other.
_DOUBTS: tuple[tuple[Code, str], ...] = (
    ("input", rf"^About {_PEOPLE} records of register .* have no value in any field\."),
    ("input", rf": {_PEOPLE} full rows above the header were left out as titles\.$"),
    ("input", rf": {_PEOPLE} rows were removed as the filter is neither true nor false for them"),
    ("input", r", which other parts of the register have, at least in its first lines\.$"),
    ("duplicates", rf"^Register .* seems to hold people more than once: about {_PEOPLE} pairs"),
    ("levels", r"^The levels of .* do not line up: "),
    ("levels", r" hold marks such as NA, NULL or a point, which were read as values\."),
    ("scope", rf"^{_PEOPLE} rows lack a value that the scope needs\."),
    ("identifier", r" answered [\d,]+ of [\d,]+ sampled records \(it is known for "),
    ("review", r"^\d+% of the sampled records of .* are unanswered or unsure\."),
    ("audit", r"^\d+% of the audited rows have no answer yet\."),
    ("reviewers", r"^(Reviewers seem to |The review rejects, |The review of .* contradicts its decoys: )"),
    ("unresolved", r"^\d+(% of the audited rows are unresolved| records were passed over without a mark)"),
    ("duplicates", rf"^The review implies {_PEOPLE} more links from "),
    ("survey", r"^Few respondents of .* are on no register, "),
    ("overcoverage", r"^The audit finds more ghosts on some registers together "),
    ("overcoverage", rf"^False links may have put about {_PEOPLE} ghosts "),
)
_LEFT_OUT = r": left out \((?P<reason>[^)]*)\): (?P<names>.*?)( and [\d,]+ more)?\.$"


def as_doubt(text: str) -> str:
    """The same text, as a `Doubt` if its cause can mean a wrong figure.

    Only for receipts of those formats: later ones say which of their warnings are doubts.
    """
    if isinstance(text, Doubt):
        return text
    for code, pattern in _DOUBTS:
        if found := re.search(pattern, text, re.DOTALL):
            people = found.groupdict().get("people")
            return Doubt(code, text, int(people.replace(",", "")) if people else None)
    found = re.search(_LEFT_OUT, text, re.DOTALL)
    if found and any(may_hold_people(found["reason"], name) for name in found["names"].split(", ")):
        return Doubt("input", text)
    return text
