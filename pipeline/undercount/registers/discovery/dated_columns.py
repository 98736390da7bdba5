"""Recognises by their names the columns that say from when to when a row holds."""

import re
from collections.abc import Iterable

from anyascii import anyascii

# Each pair of words, in English and then in other European languages.
_ENDS = (
    ("from|since|start|begin|effective", "to|until|till|thru|through|end|stop|expiry|expiration"),
    ("entry|arrival|registration", "exit|departure|deregistration"),
    ("van|vanaf|ingang|aanvang|begin", "tot|tm|einde?"),
    ("von|ab|beginn|anfang", "bis|ende"),
    ("debut|du|desde|inicio|inizio|dal", "fin|fine|fim|au|hasta|al"),
    ("fra|fran|fom|from|alku|od", "til|tom|loppu|do"),
)


def validity_columns(names: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs whose names differ only in a word for the start and one for the end, the likeliest first."""
    letters = {name: re.sub("[^a-z]", "", anyascii(name).lower()) for name in names}
    pairs = [
        (start, end)
        for starts, ends in _ENDS
        for start in letters
        for end in letters
        if start != end and _around(letters[start], starts) & _around(letters[end], ends)
    ]
    return sorted(dict.fromkeys(pairs), key=lambda pair: "valid" not in letters[pair[0]])


def _around(name: str, words: str) -> set[tuple[str, str]]:
    """What stands before and after each such word in the name."""
    return {
        (name[: found.start()], name[found.end() :])
        for word in words.split("|")
        for found in re.finditer(word, name)
    }
