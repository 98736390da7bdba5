"""Numbers as people write them."""

from collections.abc import Sequence
from itertools import pairwise

from pyspark.sql import Column
from pyspark.sql import functions as F

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?$"


def shows_decimal_mark(value: Column, mark: str) -> Column:
    """True where the value only makes sense with `mark` as its decimal mark."""
    other = "," if mark == "." else "."
    return value.rlike(
        rf"[{mark}](\d{{1,2}}|\d{{4,}})$|(^[-+]?0?|\d{{4}})[{mark}]\d+$|[{other}]\d{{3}}[.,]\d+$"
    ) & ~value.rlike(rf"[{mark}].*[.,]")


def could_be_thousands(value: Column) -> Column:
    """True for the likes of 1,234: a thousand and more in English, under two elsewhere."""
    return value.rlike(r"^[-+]?[1-9]\d{0,2},\d{3}$")


def with_decimal_point(value: Column, decimal_mark: str) -> Column:
    """Its digits as they are, without marks between thousands; null where it is no number."""
    grouping = "," if decimal_mark == "." else "."
    plain = F.translate(value, f"{decimal_mark}\u2212{grouping} '\u00a0\u202f", ".-")
    # Where the point marks decimals, 12,5 is no 125.
    misplaced = value.rlike(rf"[{grouping}](\d{{0,2}}|\d{{4,}})($|[^\d{grouping}])")
    return F.when(plain.rlike(_PLAIN) & ~misplaced, plain)


def number(value: Column, decimal_mark: str) -> Column:
    """The number in one spelling, as text; null where it is no number."""
    return F.regexp_replace(
        with_decimal_point(value, decimal_mark).cast("double").cast("string"), r"\.0$", ""
    )


def band(value: Column, edges: Sequence[int]) -> Column:
    """The band that a number falls in; each edge starts a band."""
    amount = F.when(shows_decimal_mark(value, ","), number(value, ",")).otherwise(value).cast("double")
    bands = F.when(amount < edges[0], f"under {edges[0]}")
    for low, high in pairwise(edges):
        bands = bands.when(amount < high, f"{low} to {high - 1}")
    return bands.when(amount >= edges[-1], f"{edges[-1]} and over")
