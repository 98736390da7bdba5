"""What the names of answers files tell, and what messages must not tell of them."""

import re
from collections.abc import Iterable, Mapping
from pathlib import PurePosixPath

from undercount.clerical.answers.rows import Lines
from undercount.clerical.answers.stamps import EXPORTED_AT, REVIEWER, name_in
from undercount.files.names import fold

# How browsers name a download whose name is taken: `answers (1).csv` or `answers(1).csv`.
_NUMBERED = re.compile(r"(?P<stem>.*?) ?\((?P<number>\d{1,4})\)(?P<ending>\.\w+)")
# Exports of formats 1 and 2 have their author's name only here, and are older than any that has a time.
_EARLIER_EXPORT = re.compile(r"answers(-new-[0-9a-f]+)?(-second-look-[0-9a-f]+)?-(?P<name>\w+)(-\d+of\d+)?")
_LONG_AGO = "1970-01-01T00:00:00.000Z"
_WORD = re.compile(r"(?:[^\W_]|[\u0300-\u036f])+")
_TOO_COMMON = re.compile(r"\d{1,2}|[a-z]")


def as_download(name: str) -> tuple[str, int]:
    """The name that a browser was asked to save the file under, and the number that it added."""
    found = _NUMBERED.fullmatch(name)
    return (found["stem"] + found["ending"], int(found["number"])) if found else (name, 0)


def repeated_downloads(names: Iterable[str]) -> list[tuple[int, int]]:
    """For each file, the first of its name and its own number. Empty if no two were saved under one name."""
    downloads = [as_download(name) for name in names]
    asked = [name for name, _ in downloads]
    return [(asked.index(name), number) for name, number in downloads] if len(set(asked)) < len(asked) else []


def with_earlier_authors(files: Mapping[str, Lines]) -> dict[str, Lines]:
    """Gives an export of format 1 or 2 the name in its title, if that person has since exported again."""
    rows = (cells for lines in files.values() for cells in lines.values())
    names = {name_in(cells) for cells in rows if cells.get(EXPORTED_AT)}
    people = {"".join(_words(name)): name for name in sorted(names) if name}
    completed = dict(files)
    for path, lines in files.items():
        title = _EARLIER_EXPORT.fullmatch(PurePosixPath(as_download(path)[0]).stem)
        is_bare = not any(name_in(cells) or EXPORTED_AT in cells for cells in lines.values())
        if title and is_bare and (name := people.get("".join(_words(title["name"])))):
            stamp = {REVIEWER: name, EXPORTED_AT: _LONG_AGO}
            completed[path] = {line: cells | stamp for line, cells in lines.items()}
    return completed


def without_staff(files: Mapping[str, Lines]) -> dict[str, str]:
    """Each path with `[name 1]` and so on for the words of any name that the files give.

    Exports are called after their authors, and paths go into warnings, the log and the manifest.
    """
    names = {name_in(cells) for lines in files.values() for cells in lines.values()}
    parts = map(_words, names)
    words = {word for own in parts for word in (*own, "".join(own)) if not _TOO_COMMON.fullmatch(word)}
    found = sorted({word for path in files for word in _WORD.findall(path) if fold(word) in words})
    masks = {word: f"[name {number}]" for number, word in enumerate(found, start=1)}
    return {path: _WORD.sub(lambda word: masks.get(word[0], word[0]), path) for path in files}


def _words(name: str) -> list[str]:
    return _WORD.findall(fold(name))
