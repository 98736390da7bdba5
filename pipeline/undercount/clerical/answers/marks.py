"""The three marks, and the ways in which people and spreadsheets spell them."""

from undercount.clerical.check import Check
from undercount.errors import InputError

YES, NO, UNSURE = "1", "0", "?"
# Spreadsheets translate TRUE and FALSE into their own language.
_SPELLINGS = {
    YES: "1 1.0 1,0 1.00 1,00 1e+00 1.00e+00 1,00e+00 y yes t true j ja waar wahr oui vrai si sí sì sim "
    "verdadero vero verdadeiro tak prawda sant sann sand tosi",
    NO: "0 0.0 0,0 0.00 0,00 0e+00 0.00e+00 0,00e+00 n no f false nee nei nej nein onwaar falsch non faux "
    "não falso nie fałsz falskt usann falsk epätosi",
    UNSURE: "? ?? ??? u unsure uncertain unknown maybe notsure",
}


def spelt(spellings: dict[str, str]) -> dict[str, str]:
    """The mark of each word, from each mark's words."""
    return {word: mark for mark, words in spellings.items() for word in words.split()}


_MARKS = spelt(_SPELLINGS)


def find_mark(cell: str, check: Check) -> str | None:
    word = "".join(cell.casefold().split())
    return _MARKS.get(word) or check.words.get(word)


def marks_by_word(check: Check) -> dict[str, str]:
    return {**check.words, **_MARKS}


def read_mark(cell: str, check: Check, where: str) -> str:
    """YES, NO or UNSURE, for a cell that is not empty."""
    mark = find_mark(cell, check)
    if mark is None:
        raise InputError(f"{where}: {check.mark_column} must be 1, 0 or ? (or yes, no, unsure).")
    return mark
