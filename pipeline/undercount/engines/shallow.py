"""Builds queries that stay shallow however many registers, fields or rules they cover.

Spark Connect and Sail get a query as nested messages, two levels for each operator, and the client's
protobuf reads only 100 levels of an expression. A loop that wraps a column once for each field passes that.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

Item = TypeVar("Item")


def in_pairs(combine: Callable[[Item, Item], Item], items: Iterable[Item]) -> Item:
    """`reduce` as a balanced tree. The items keep their order, and their grouping must not matter."""
    first, *others = every = list(items)
    if not others:
        return first
    middle = (len(every) + 1) // 2
    return combine(in_pairs(combine, every[:middle]), in_pairs(combine, every[middle:]))


def any_of(conditions: Iterable[Column]) -> Column:
    """SQL's OR, and false for no conditions."""
    return in_pairs(operator.or_, list(conditions) or [F.lit(False)])


def any_true(conditions: Iterable[Column]) -> Column:
    """Unlike `any_of`, it is never null."""
    return F.coalesce(any_of(conditions), F.lit(False))


def all_of(conditions: Iterable[Column]) -> Column:
    """SQL's AND, and true for no conditions."""
    return in_pairs(operator.and_, list(conditions) or [F.lit(True)])


def whole_sum(terms: Iterable[Column]) -> Column:
    """The sum of whole numbers. That of doubles depends on their grouping, and needs `with_sums`."""
    return in_pairs(operator.add, list(terms) or [F.lit(0)])


def with_sums(frame: DataFrame, sums: Mapping[str, Sequence[Column]]) -> DataFrame:
    """Adds a column for each sum of doubles, taken from left to right, and one for each of its terms.

    Another grouping would change the last digit, and with it the order of pairs that tie.
    """
    terms: dict[str, Column] = {}
    totals = {}
    for name, own in sums.items():
        named = {f"{name}_term_{n}": term for n, term in enumerate([F.lit(0.0), *own])}
        # A text is one message, however long it is.
        totals[name] = F.expr(" + ".join(named))
        terms |= named
    return frame.withColumns(terms).withColumns(totals)
