"""The three marks, and the ways in which people and spreadsheets spell them."""

from undercount.clerical.check import Check
from undercount.errors import InputError

YES, NO, UNSURE = "1", "0", "?"
# Spreadsheets translate TRUE and FALSE into their own language.
_SPELLINGS = {
    YES: "1 1.0 1,0 1.00 1,00 y yes t true same match j ja waar wahr oui vrai si sí sì sim verdadero vero "
    "verdadeiro tak prawda sant sann sand tosi",
    NO: "0 0.0 0,0 0.00 0,00 n no f false different none nee nei nej nein onwaar falsch non faux não "
    "falso nie fałsz falskt usann falsk epätosi",
    UNSURE: "? ?? ??? u unsure uncertain unknown maybe notsure",
}
MARKS = {word: mark for mark, words in _SPELLINGS.items() for word in words.split()}


def read_mark(cell: str, check: Check, where: str) -> str:
    """YES, NO or UNSURE, for a cell that is not empty."""
    mark = MARKS.get("".join(cell.casefold().split()))
    if mark is None:
        raise InputError(f"{where}: {check.mark_column} must be 1, 0 or ? (or yes, no, unsure).")
    return mark
