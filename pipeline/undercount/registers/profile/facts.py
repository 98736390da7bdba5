"""What is known of a prepared register without reading it again."""

import math
from collections.abc import Sequence

from undercount.files.stored import Stored
from undercount.schemas.night import Reach


class RegisterFacts(Stored):
    name: str
    rows_read: int
    removed_by_filter: int
    merged_as_duplicates: int
    records: int
    filled: dict[str, int]
    """The number of records with a value, by our column name."""
    levels: dict[str, dict[str, int]]
    """The spellings of each attribute, counted."""
    warnings: list[str]
    removed_as_totals: int = 0
    repeats: Sequence[tuple[str, str]] = ()
    """The pairs of fields of which the first usually contains the second."""
    widths: dict[str, dict[str, int]] | None = None
    """By attribute, the length of each level that is written with leading zeros."""
    reach: Reach | None = None
    """Of a register with dated rows. Its `merged_as_duplicates` are a person's rows of other dates."""

    def has(self, column: str) -> bool:
        return self.filled.get(column, 0) > 0

    def incomplete_share(self, columns: Sequence[str]) -> float:
        """The share of records that lack a value in any of the `columns`, if gaps are independent."""
        return 1.0 - math.prod(self.filled[column] / self.records for column in columns if self.has(column))
