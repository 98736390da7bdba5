"""The level at which two standardised values agree. A test holds these to `linkage.model.comparisons`."""

from collections.abc import Callable

# Each level with the sign and the shade that it gets. A field's levels come in this order, the best first.
LIKENESS = {
    "same": "equal",
    "shared_word": "weak",
    "one_edit": "close",
    "swapped": "close",
    "few_edits": "close",
    "two_edits": "weak",
    "nested": "weak",
    "initial": "weak",
    "within_2": "close",
    "one_year": "close",
    "decades": "weak",
    "two_parts": "weak",
    "known_part": "weak",
    "near_years": "weak",
    "within_10": "weak",
    "few_years": "weak",
    "different": "different",
    "missing": "missing",
}
RANK = {name: rank for rank, name in enumerate(LIKENESS)}
# One wrong digit can part a father from his son, which must not look like nearly the same.
_DECADE, _YEARS = 10, range(1850, 2100)


def level(kind: str, candidate: str, record: str) -> str:
    if kind == "date":
        return _date(candidate, record)
    return "same" if candidate == record else _NEAR[kind](candidate, record) or "different"


def _within(edits: int, one: str, other: str) -> bool:
    """Whether the Levenshtein distance is at most `edits`."""
    if abs(len(one) - len(other)) > edits:
        return False
    at = next((n for n, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), None)
    if at is None:
        return True
    steps = ((1, 1), (1, 0), (0, 1))
    return edits > 0 and any(_within(edits - 1, one[at + a :], other[at + b :]) for a, b in steps)


def _is_nested(one: str, other: str, least: int) -> bool:
    short, long = sorted((one, other), key=len)
    return len(short) >= least and (long.startswith(short) or long.endswith(short))


def _name(candidate: str, record: str) -> str | None:
    if len(record) >= 2 and _within(1, candidate, record):
        return "one_edit"
    if len(record) >= 5 and _within(2, candidate, record):
        return "two_edits"
    if _is_nested(candidate, record, 2):
        return "nested"
    return "initial" if candidate[0] == record[0] else None


def _text(candidate: str, record: str) -> str | None:
    if len(record) >= 5 and _within(2, candidate, record):
        return "few_edits"
    return "nested" if _is_nested(candidate, record, 3) else None


def _code(candidate: str, record: str) -> str | None:
    if len(record) >= 2 and _within(1, candidate, record):
        return "one_edit"
    return "two_edits" if len(record) >= 6 and _within(2, candidate, record) else None


def _number(candidate: str, record: str) -> str | None:
    one, other = float(candidate), float(record)
    gap = abs(one - other)
    if gap > 0.1 * abs(other):
        return None
    if gap >= _DECADE and one in _YEARS and other in _YEARS:
        return "decades"
    return "within_2" if gap <= 0.02 * abs(other) else "within_10"


def _age(candidate: str, record: str) -> str | None:
    gap = abs(float(candidate) - float(record))
    return "one_year" if gap <= 1 else "few_years" if gap <= 3 else None


def _date(candidate: str, record: str) -> str:
    parts = list(zip(candidate.split("-"), record.split("-"), strict=True))
    known = [one == other for one, other in parts if "?" not in one + other]
    years = None if "?" in "".join(parts[0]) else abs(int(parts[0][0]) - int(parts[0][1]))
    if "?" not in record:
        if candidate == record:
            return "same"
        if _within(1, candidate, record):
            return "decades" if years and years >= _DECADE else "one_edit"
        if candidate == f"{record[:4]}-{record[8:]}-{record[5:7]}":
            return "swapped"
    if not known:
        return "missing"
    if sum(known) == 2:
        return "two_parts"
    if known == [True]:
        return "known_part"
    return "near_years" if years is not None and years <= 1 else "different"


_NEAR: dict[str, Callable[[str, str], str | None]] = {
    "name": _name,
    "text": _text,
    "code": _code,
    "category": lambda _candidate, _record: None,
    "number": _number,
    "age": _age,
}
