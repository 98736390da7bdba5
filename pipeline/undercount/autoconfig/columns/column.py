"""What one column seems to hold, going by its name and its values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd
from anyascii import anyascii

from undercount.autoconfig.columns.dates import Dates
from undercount.autoconfig.columns.roles import (
    ID_WORDS,
    MEASURES,
    SIGNS_OF_LIFE,
    TRUTH,
    named_role,
    stem_of,
    words_of,
)
from undercount.config.sections import OLDEST
from undercount.doubts import LEAST_NAMED
from undercount.registers.name_and_address_parts import part_rewrite, rewritten
from undercount.registers.profile.placeholders import DUMMY

SUFFIXES = {"JR": {"jr", "jnr", "junior", "ii", "2nd"}, "SR": {"sr", "snr", "senior"}, "III": {"iii", "3rd"}}
UNNAMED = "unnamed column "
_CODES = r"(?=\w*\d)\w{4,}(, ?(?=\w*\d)\w{4,})+"
_LEAST_DELIMITED = 0.01
_LEAST_ROUNDED = 0.01
_DATE = (
    r"((18|19|20)\d\d[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|(18|19|20)\d\d[01]\d[0-3]\d"
    r"|\d\d?\W?[A-Za-z]{3,9}\W*\d{2,4}|[A-Za-z]{3,9}\W+\d\d?\W+\d{4})([T ]\d\d?:.*)?"
)
_AGE = r"\d{1,3}([.,]\d{1,2})?"
_PATTERN_ROWS = 2000
# A run refuses a field of which it can read under half, and rows beyond the head may be worse.
_LEAST_READ = 0.7
_MOST_SEXES = 12


def plain(text: str) -> str:
    """Without case, accents, punctuation or leading zeros."""
    return re.sub(r"[^a-z0-9]", "", anyascii(text).lower()).lstrip("0") or "0"


def common_share(a: pd.Series, b: pd.Series) -> float:
    """The overlap of two distributions, each given as shares by value."""
    return float(pd.concat([a, b], axis=1, join="inner").min(axis=1).sum())


@dataclass(eq=False)
class Column:
    register: int
    name: str
    cells: pd.Series
    shape: dict[str, object] = field(default_factory=dict)
    """For a derived column, the entry under `columns` that makes it from the `sources`."""
    sources: list["Column"] = field(default_factory=list)
    born: "Column | None" = None
    """The dates from which it is made, if it is an age."""

    def __post_init__(self) -> None:
        types = set(map(type, self.cells))
        self.is_array, self.is_nested = tuple in types, dict in types
        if self.is_array or self.is_nested:
            self.cells = self.cells.map(lambda cell: cell if isinstance(cell, str) else "\0".join(cell))
        self._parts: dict[tuple[str, bool], Column] = {}
        self._shares: dict[str, float] = {}
        self.words = words_of(self.name)
        self.stem = stem_of(self.words)
        self.role, self.is_further = named_role(self.words)
        """What it holds, and whether that is a further value, such as a former surname."""
        self.separator = None if self.is_array or self.named_as_id else self._separator()
        if self.role == "birth date" and self.share(r"\d\d?") > 0.9:
            self.role = "birth day"
        elif self.role == "birth date" and self.share(r"(18|19|20)\d\d") > 0.98:
            self.role = "birth year"
        elif self.words == ["person"] and not self.is_wordy:
            self.role = "person id"
        elif self.words == ["pin"] and self.share(r"(?=.*\d)[\w-]{8,}") > 0.9:
            # An Indian postcode has that name too, and six digits.
            self.role = "person id"
        elif len(self.filled) and not self.is_array and not self._fits_its_role():
            self.role = None
        elif not self.role and self.share(r"(?i)(jn?r|sn?r|junior|senior|ii|iii|iv)\.?") > 0.9:
            self.role = "suffix" if {"jr", "jnr", "junior"} & set(self.counts.index) else None

    def _fits_its_role(self) -> bool:
        if self.role == "birth date":
            return self.holds_dates
        return self.holds_ages if self.role == "age" else self.role != "sex" or self.holds_few

    def reshaped(
        self, cells: pd.Series, role: str | None, shape: Mapping[str, object], sources: list["Column"]
    ) -> "Column":
        """The column that a run would derive from the `sources`, given `shape` under `columns`."""
        made = Column(self.register, "made", cells.astype(object), dict(shape), sources)
        made.name, made.role, made.separator = self.name, role, None
        return made

    def part(self, part: str, role: str, *, family_first: bool = True) -> "Column":
        if (part, family_first) not in self._parts:
            rewrite = part_rewrite(part, family_first)
            cells = self.cells.map({cell: rewritten(cell, rewrite) for cell in self.cells.unique()})
            shape = {"from": self.name, "part": part} | ({} if family_first else {"family_first": False})
            self._parts[part, family_first] = self.reshaped(cells, role, shape, [self])
        return self._parts[part, family_first]

    @staticmethod
    def joined(parts: list["Column"], role: str | None) -> "Column":
        cells = parts[0].cells.str.cat([part.cells for part in parts[1:]], sep=" ").str.strip()
        return parts[0].reshaped(cells, role, {"join": [part.name for part in parts]}, parts)

    def _separator(self) -> str | None:
        texts = self.cells[self.cells != ""][:_PATTERN_ROWS]
        for mark in ";|" if len(texts) else "":
            if texts.str.contains(mark, regex=False).mean() > _LEAST_DELIMITED:
                return mark
        # Names and addresses have commas of their own.
        several = r".+,.+" if self.role in ("postcode", "phone", "email") else _CODES
        if len(texts) and texts.str.fullmatch(rf"\[[^{{]*\]|{several}").mean() > _LEAST_DELIMITED:
            return ","
        return None

    @property
    def is_rounded(self) -> bool:
        """Whether a spreadsheet has rounded long numbers to forms such as 3.20101E+15."""
        return self.share(r"\d([.,]\d+)?[Ee]\+\d\d") > _LEAST_ROUNDED

    @property
    def is_listed(self) -> bool:
        return self.is_array or self.separator is not None

    @property
    def obstacle(self) -> str:
        """Why this column cannot be used as a field; empty if it can."""
        if self.name.startswith(UNNAMED):
            return "has no name"
        if self.is_nested or self.share(r'(?s)\[?\{\s*["\'].*') > 0.5:
            return "holds nested values"
        if self.is_array and (self.is_date or self.role == "age"):
            return "a date or a number cannot have several values"
        return ""

    @cached_property
    def items(self) -> pd.Series:
        """Every value, under its row's label."""
        items = self.cells
        if self.is_listed:
            items = items.str.split(self.separator or "\0", regex=False).explode().str.strip("[]'\" ")
        return items[items.map({item: any(map(str.isalnum, item)) for item in items.unique()}).astype(bool)]

    @cached_property
    def filled(self) -> pd.Series:
        """The first value of each row that has any."""
        return self.items[~self.items.index.duplicated()]

    @cached_property
    def values(self) -> pd.Series:
        return self.filled.map({cell: plain(cell) for cell in self.filled.unique()}).astype(object)

    @cached_property
    def counts(self) -> pd.Series:
        return self.values.value_counts()

    @cached_property
    def is_date(self) -> bool:
        if self.role:
            return self.role == "birth date"
        return self.share(_DATE) > 0.8 and (self.is_array or self.holds_dates)

    @cached_property
    def marks(self) -> list[str]:
        """Among dates or numbers, the few words that stand for unknown in many rows."""
        counts = self.cells[self.cells != ""].value_counts()
        has_digits = counts.index.str.contains(r"\d") if len(counts) else counts.to_numpy(bool)
        common = counts[~has_digits & (counts >= max(LEAST_NAMED, 0.02 * counts.sum()))]
        return sorted(common.index) if len(common) <= 3 and has_digits.sum() >= LEAST_NAMED else []

    @cached_property
    def _written(self) -> pd.Series:
        """The cells that are neither empty nor a mark for unknown, not split into lists."""
        return self.cells[(self.cells != "") & ~self.cells.isin(self.marks)]

    @cached_property
    def dates(self) -> Dates:
        return Dates(self._written)

    @cached_property
    def holds_dates(self) -> bool:
        return not self.is_array and bool(self.dates.is_read.mean() > _LEAST_READ)

    @cached_property
    def numbers(self) -> pd.Series:
        """The values that could be an age, in whole years."""
        fitting = self._written[self._written.str.fullmatch(_AGE).astype(bool)]
        numbers = pd.to_numeric(fitting.str.replace(",", ".")) // 1
        return numbers[numbers <= OLDEST]

    @property
    def holds_ages(self) -> bool:
        return not self.is_array and len(self.numbers) > _LEAST_READ * len(self._written)

    @property
    def holds_few(self) -> bool:
        """Whether it has few enough levels to be a sex, allowing for typing errors."""
        return (
            len(self.counts) <= _MOST_SEXES
            or (len(self.counts) < 20 and self.counts[:3].sum() > 0.9 * len(self.filled))
            or self.counts[:3].sum() > 0.98 * len(self.filled)
        )

    @cached_property
    def without_dummies(self) -> pd.Series:
        """Its values without placeholders such as 0, 999999999 and UNKNOWN."""
        codes = self.values
        is_dummy = codes.str.upper().str.match(DUMMY) & ((codes.str.len() > 3) | (codes == "0"))
        return codes[~(is_dummy | self.filled.isin(self.marks)).astype(bool)]

    @cached_property
    def longest(self) -> int:
        return max(map(len, self.cells), default=0)

    @property
    def is_truth(self) -> bool:
        return bool(TRUTH.fullmatch(" ".join(self.words)))

    @property
    def is_id_of_another(self) -> bool:
        if self.role:
            return False
        return self.words[-1:] in (["id"], ["key"]) or self.words in (["cluster"], ["entity"])

    @property
    def is_measure(self) -> bool:
        is_named = any(map(MEASURES.fullmatch, self.words)) or self.is_sign_of_life
        return is_named or self.share(r"-?\d+[.,]\d*[1-9]\d*") > 0.5

    @property
    def is_sign_of_life(self) -> bool:
        """Whether it is named as one, and holds small numbers or ISO dates, which an audit can rank."""
        if self.is_listed or not SIGNS_OF_LIFE.fullmatch("".join(self.words)):
            return False
        return len(self.counts) > 1 and self.share(r"\d{1,4}([.,]\d+)?|\d{4}-\d\d-\d\d") > 0.9

    @property
    def dates_an_event(self) -> bool:
        return self.is_date and not self.spans_lifetimes

    @cached_property
    def spans_lifetimes(self) -> bool:
        """Birth dates spread over decades; dates of events and extracts do not."""
        years = self.filled[:_PATTERN_ROWS].str.extract(r"((?:18|19|20)\d\d)")[0].dropna().astype(int)
        return len(years) > 0 and years.quantile(0.95) - years.quantile(0.05) > 25

    @cached_property
    def is_wordy(self) -> bool:
        return self.share(r"\D+") > 0.8

    @property
    def named_as_id(self) -> bool:
        return self.role == "person id" or (not self.role and not ID_WORDS.isdisjoint(self.words[-1:]))

    @cached_property
    def is_identifier(self) -> bool:
        """Whether nearly every row has a code of its own."""
        if self.role or self.is_date or (self.is_listed and not self.named_as_id):
            return self.role == "person id"
        if len(self.counts) < 0.97 * len(self.filled):
            return False
        return self.named_as_id or self.holds_codes

    @property
    def holds_codes(self) -> bool:
        return self.share(r"(?=.*\d)(?!-?\d+[.,]\d+$)\S+") > 0.9

    @property
    def is_key(self) -> bool:
        return not self.is_listed and len(self.filled) == len(self.cells) and self.cells.is_unique

    def share(self, pattern: str) -> float:
        """The share of filled cells that match."""
        if pattern not in self._shares:
            texts = self.filled[:_PATTERN_ROWS]
            self._shares[pattern] = float(texts.str.fullmatch(pattern).mean()) if len(texts) else 0.0
        return self._shares[pattern]

    def contains(self, other: "Column") -> bool:
        """Whether the other column's values stand inside this one's, row by row."""
        rows = self.values.index.intersection(other.values.index)[:_PATTERN_ROWS]
        inside = [len(b) > 3 and b in a for a, b in zip(self.values[rows], other.values[rows], strict=True)]
        return sum(inside) > len(inside) / 2

    def overlap(self, other: "Column") -> float:
        """The share of their values' distributions that the two columns have in common."""
        return common_share(self.counts / len(self.filled), other.counts / len(other.filled))
