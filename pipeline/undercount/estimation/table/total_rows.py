"""Finds the rows of an exported table that are totals of other rows, by their labels and their sums."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.doubts import LEAST_NAMED
from undercount.errors import InputError
from undercount.estimation import tuning
from undercount.estimation.epsilons import NEGLIGIBLE
from undercount.files.cells import level_text
from undercount.files.names import fold
from undercount.files.total_words import may_mean_total, means_total, subtotal_of

PLAIN, BLANK, PERHAPS_TOTAL, TOTAL = range(4)
_BLANKS = {"", "na", "null", "nan", "-", ".", "*"}
# A level named `All` that holds this share of all the others' people is a total that does not add up.
_NEARLY_ALL = 0.9
_SHOWN_DIGITS = 1e-4
# Shares of a level's people: what rounding can move its sums by, and what stray values amount to.
_ROUNDING, _STRAYS = 0.01, 0.05


@dataclass(eq=False)
class Levels:
    name: str
    codes: np.ndarray
    texts: list[str]
    kinds: np.ndarray
    """For each level, PLAIN to TOTAL."""
    stems: np.ndarray
    """For `North Total` the code of `North`; else the level's own."""

    @classmethod
    def of(cls, name: str, column: pd.Series) -> "Levels":
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        texts = [level_text(value) or "" for value in distinct]
        code_of = {fold(text): code for code, text in enumerate(texts)}
        kinds, stems = np.full(len(texts), PLAIN), np.arange(len(texts))
        for code, text in enumerate(texts):
            if fold(text) in _BLANKS:
                kinds[code] = BLANK
            elif stem := subtotal_of(text, code_of):
                kinds[code], stems[code] = TOTAL, code_of[stem]
            elif may_mean_total(text):
                kinds[code] = TOTAL if means_total(text) else PERHAPS_TOTAL
        return cls(name, codes, texts, kinds, stems)

    @property
    def row_kinds(self) -> np.ndarray:
        return self.kinds[self.codes]

    def determines(self, other: "Levels") -> bool:
        """As a region's name does its code."""
        partner = np.zeros(len(self.texts), int)
        partner[self.codes] = other.codes
        return bool((partner[self.codes] == other.codes).all())


def combinations(columns: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """For each row, a number below twice the `rows` that stands for its codes in all the columns."""
    numbers = np.zeros(rows, np.int64)
    for codes in columns:
        numbers = numbers * (int(codes.max()) + 1) + codes
        if numbers.max() >= 2 * rows:
            numbers = pd.factorize(numbers)[0]
    return numbers


class Totals:
    """Finds the rows that only add up other rows, and would count their people twice.

    `rows` marks those that the sums prove to be totals. One that only claims to be raises InputError.
    `keys` are the `columns` that tell cells apart, unlike row numbers or percentages. `flags` has the
    columns that may be lists, with -1 for anything but 0 and 1. `counts` is None where rows are people.
    """

    def __init__(
        self,
        columns: Sequence[Levels],
        keys: Sequence[Levels],
        flags: Mapping[str, np.ndarray],
        counts: np.ndarray | None,
        source: str,
    ) -> None:
        self._columns, self._keys, self._flags, self._source = columns, keys, flags, source
        self._size = len(columns[0].codes)
        self._listless = np.all([column < 0 for column in flags.values()], axis=0) & (len(flags) > 1)
        self.rows = np.zeros(self._size, bool)
        self.warnings: list[str] = []
        if counts is not None:
            self._counts = counts
            # Fractional counts are rounded for show, and their totals separately.
            self._tolerance = _SHOWN_DIGITS if (counts % 1).any() else 0.0
            for column in keys:
                if column.name not in flags or flags[column.name].min() < 0:
                    self._find_levels(column)
            self._find_rows()
            self._judge_labels()
        self._refuse(self._listless & ~self.rows)

    def _equal(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.isclose(one, other, rtol=self._tolerance, atol=NEGLIGIBLE)

    def _find_levels(self, column: Levels) -> None:
        """Levels that equal the sum of the column's other levels, wherever the other columns agree."""
        others = [key for key in self._keys if key.name in self._flags or not column.determines(key)]
        group = combinations([key.codes for key in others if key is not column], self._size)
        largest = np.bincount(column.codes, self._counts).argmax(), column.codes[self._counts.argmax()]
        for level in np.union1d(np.flatnonzero(column.kinds), largest).tolist():
            if column.stems[level] == level:
                self._try_level(column, level, group)

    def _try_level(self, column: Levels, level: int, group: np.ndarray) -> None:
        counts, of_group = self._counts, np.bincount(group, self._counts)
        own = column.codes == level
        rows = own & (np.bincount(group, ~own) > 0)[group]
        # A blank may stand for the unknown on one row, and for the total on another.
        halves = rows & (counts > 0) & self._equal(2 * counts, of_group[group])
        rows &= halves | (np.bincount(group, halves) == 0)[group]
        claimed = np.bincount(group, counts * rows)
        rest = np.where(np.bincount(group, rows) > 0, of_group - claimed, 0)
        if not claimed.any() or not (tiers := round(rest.sum() / claimed.sum())):
            return
        exact = self._equal(tiers * claimed, rest).all()
        if column.kinds[level] <= BLANK:
            if abs(tiers * claimed - rest).sum() > _ROUNDING * rest.sum():
                return
            parts = (claimed > 0)[group] & ~own
            codes, wholes = column.codes[parts], claimed[group[parts]]
            shares = np.bincount(codes, counts[parts]) / claimed.sum()
            # Two sexes of equal size and a rare third value must not pass for a total and its parts.
            if np.count_nonzero(claimed) < 3 or shares.sum() - shares.max() <= (0 if exact else _STRAYS):
                return
            # If the levels are proportional, many matching cells are only one coincidence.
            varied = (abs(counts[parts] - shares[codes] * wholes) > 1).any()
            if not (exact and varied and _chance(claimed) < tuning.TOTAL_LEVEL_CHANCE):
                if tiers == 1:
                    sum_ = "equals" if exact else "nearly equals"
                    doubt = "which may be chance. It was kept; if it is their total, remove it"
                    self._warn(column, level, f"{sum_} the sum of the other levels, {doubt}")
                return
            if shares.max() > 1:
                return
            if tiers > 2 and column.kinds[level] == BLANK:
                finding = f"has exactly 1/{tiers} of the others' counts. It was kept as the unknown; if it is"
                self._warn(column, level, f"{finding} a total with subtotals, keep only the finest levels")
                return
            if tiers > 1:
                raise InputError(
                    f"{self._source}: {self._name(column, level)} seems to be a total, with subtotals among "
                    f"the other levels: they add up to {tiers} times its counts. Keep only the finest levels."
                )
        if exact and tiers == 1:
            self.rows |= rows
            if column.kinds[level] != BLANK:
                column.kinds[level] = TOTAL
            self._warn(column, level, "equals the sum of the other levels, so it was left out as their total")

    def _find_rows(self) -> None:
        """Rows that add up over several columns at once, as a grand total does."""
        kinds = np.max([column.row_kinds for column in self._columns], axis=0)
        labelled = (kinds > BLANK) | self._listless
        blanks = np.sum([key.row_kinds == BLANK for key in self._keys], axis=0)
        off_list = np.any([column < 0 for column in self._flags.values()], axis=0)
        suspect = (labelled | off_list | (blanks > 1)) & ~self.rows
        for rows, matched in self._alike(suspect, labelled):
            parts = ~(self.rows | labelled | rows)
            group = combinations([key.stems[key.codes] for key in matched], self._size)
            sums = np.bincount(group[parts], self._counts[parts], group.max() + 1)[group[rows]]
            cells = np.bincount(group[parts], minlength=group.max() + 1)[group[rows]]
            agree = self._equal(self._counts[rows], sums)
            by_label = labelled[rows].all()
            if agree.all() and (by_label or (cells.max() > 1 and _chance(sums) < tuning.TOTAL_ROW_CHANCE)):
                self.rows |= rows
                first, more = rows.argmax() + 1, rows.sum() - 1
                self.warnings.append(
                    f"Data row {first} and {more} more like it are totals of other rows, and were left out."
                    if more
                    else f"Data row {first} is a total of other rows, and was left out."
                )
            elif self._listless[rows].all():
                self._refuse(np.isin(np.arange(self._size), np.flatnonzero(rows)[~agree]))

    def _alike(self, suspect: np.ndarray, labelled: np.ndarray) -> Iterator[tuple[np.ndarray, list[Levels]]]:
        """The suspect rows that leave the same columns open, with the other keys. The finest come first."""
        if not suspect.any():
            return
        usual = ~(suspect | self.rows)
        opens = [labelled[suspect]]
        for key in self._keys:
            # A level that no ordinary row has, such as the country's name, says nothing about the parts.
            is_open = (key.kinds != PLAIN) | (np.bincount(key.codes[usual], minlength=len(key.texts)) == 0)
            opens.append(is_open[key.stems[key.codes[suspect]]])
        form = np.full(self._size, -1)
        form[suspect] = combinations(opens, int(suspect.sum()))
        forms, firsts = np.unique(form[suspect], return_index=True)
        for number, first in sorted(
            zip(forms, firsts, strict=True), key=lambda f: sum(o[f[1]] for o in opens[1:])
        ):
            yield form == number, [key for key, o in zip(self._keys, opens[1:], strict=True) if not o[first]]

    def _judge_labels(self) -> None:
        """Levels that are named like a total, and that the sums do not bear out."""
        counts = np.where(self.rows, 0, self._counts)
        for column in self._columns:
            people = np.bincount(column.codes, counts)
            for level in np.flatnonzero((column.kinds > BLANK) & (people > 0)).tolist():
                others = people.sum() - people[level]
                if column.kinds[level] == PERHAPS_TOTAL and people[level] < _NEARLY_ALL * others:
                    if column in self._keys:
                        self._warn(column, level, "is named like a total but is not one, so it was kept")
                elif others:
                    row = ((column.codes == level) & (counts > 0)).argmax() + 1
                    raise InputError(
                        f"{self._source}: {self._name(column, level)}, first in data row {row}, looks like a "
                        "total but is not the sum of the other rows. Remove it, or rename it if it is real."
                        + self._slip()
                    )

    def _slip(self) -> str:
        """A mistyped list keeps a true total from adding up."""
        for name, flags in self._flags.items():
            if len(odd := np.flatnonzero((flags < 0) & ~self.rows)) == 1:
                return f" The cause may be data row {odd[0] + 1}, where {name} is not 0 or 1."
        return ""

    def _name(self, column: Levels, level: int) -> str:
        if not column.texts[level]:
            return f"the empty {column.name}"
        if self._counts[column.codes == level].sum() < LEAST_NAMED:
            return f"a rare level of {column.name}"
        return f"the level {column.texts[level]!r} of {column.name}"

    def _warn(self, column: Levels, level: int, finding: str) -> None:
        subject = self._name(column, level)
        self.warnings.append(f"{subject[0].upper()}{subject[1:]} {finding}.")

    def _refuse(self, rows: np.ndarray) -> None:
        if rows.any():
            raise InputError(
                f"{self._source}: data row {rows.argmax() + 1} has no 0 or 1 for any list. It looks like a "
                "row of totals, but no sum of the other rows' counts bears that out. Remove it."
            )


def _chance(sums: np.ndarray) -> float:
    """At most about the chance that Poisson counts would hit each of these sums exactly."""
    return float(np.prod(1 / np.sqrt(2 * np.pi * sums[sums >= 1])))
