"""A table's columns as numbered levels, each with how much it looks like the label of a total."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.doubts import LEAST_NAMED
from undercount.files.cells import level_text
from undercount.files.names import fold
from undercount.files.total_words import may_mean_total, means_total, subtotal_of

PLAIN, BLANK, PERHAPS_TOTAL, TOTAL = range(4)
_BLANKS = {"", "na", "null", "nan", "-", ".", "*"}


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

    def describe(self, code: int, counts: np.ndarray) -> str:
        """`counts` has each row's people."""
        if not self.texts[code]:
            return f"the empty {self.name}"
        if counts[self.codes == code].sum() < LEAST_NAMED:
            return f"a rare level of {self.name}"
        return f"the level {self.texts[code]!r} of {self.name}"


def combinations(columns: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """For each row, a number below twice the `rows` that stands for its codes in all the columns."""
    numbers = np.zeros(rows, np.int64)
    for codes in columns:
        numbers = numbers * (int(codes.max()) + 1) + codes
        if numbers.max() >= 2 * rows:
            numbers = pd.factorize(numbers)[0]
    return numbers
