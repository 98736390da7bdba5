"""Term frequencies: agreeing on a common value says less than agreeing on a rare one."""

import math
from collections.abc import Sequence
from functools import cached_property

import pandas as pd
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from undercount.engines.backends import is_connect
from undercount.engines.frames import from_driver, hashed, joined, mixed, with_columns
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.associations import listed_shares
from undercount.linkage.model.fellegi_sunter import Model, Slots
from undercount.linkage.spark.multivalued import aligned, values_sql
from undercount.registers.layout import ColumnSpec
from undercount.registers.profile.sample import pooled_sizes
from undercount.registers.spark.clean.multivalued import first_value

_MOST_LISTED = 30_000
_LEAST_LISTED_COUNT = 3
# Categories whose commonest is under this many times as common as the rarest count alike, as the sexes do.
_EVEN = 1.5
# Each join copies the whole row, so the cost of one for each field grows with the square of their number.
_MOST_JOINS = 12
# More than the tables of one step.
_NUMBERS = 1024
_MAP = "tf_map"
_ENTRIES = "value long, share double"


class Frequencies:
    """A common value is listed, by its hash, with its share of the sample, s / total.

    The others get sum(s (s - 1)) / sum(s) / total over their counts. Manual: linkage.md#the-match-weight
    """

    def __init__(self, plan: Plan, model: Model, like: DataFrame, number: int = 0) -> None:
        """Those of another `number` can share a table."""
        self._fields, adjusted = plan.fields, model.tf_columns
        self._spark, first = like.sparkSession, number * _NUMBERS
        self._parents = {column: each.parent for column, each in model.among_strangers.items()}
        self._unlisted: dict[str, float] = {}
        self._least: dict[str, float] = {}
        self._numbers: dict[str, int] = {}
        self._entries: dict[str, pd.Series] = {}
        everyone = sum(sample.records for sample in plan.samples)
        for item in (item for item in plan.fields if item.column in adjusted):
            # A word of a name can agree in either part.
            parts = [pooled_sizes(plan.samples, [each.column]) for each in item.and_partner(plan.fields)]
            sizes = pd.concat(parts).groupby(level=0).sum()
            total = max(sizes.sum() / len(parts), 1)
            listed = sizes[sizes >= _least_listed(item, sizes)].nlargest(_MOST_LISTED)
            rest = sizes.drop(listed.index)
            self._unlisted[item.column] = max(
                (rest * (rest - 1)).sum() / max(rest.sum(), 1) / total, 1 / everyone
            )
            self._least[item.column] = float(min([self._unlisted[item.column], *listed.nsmallest(1) / total]))
            self._list(item.column, listed / total, first)
        for column, association in model.among_strangers.items():
            self._unlisted[name := f"{column}_given"] = association.agreement
            self._list(name, listed_shares(plan.new, column, association)[:_MOST_LISTED], first)

    @classmethod
    def sharing_a_table(cls, steps: Sequence[tuple[Plan, Model]], like: DataFrame) -> "list[Frequencies]":
        """So that a query for several steps has one broadcast."""
        every = [cls(plan, model, like, number) for number, (plan, model) in enumerate(steps)]
        tables = _sent(like.sparkSession, every)
        for each in every:
            each._tables = tables
        return every

    def _list(self, name: str, shares: pd.Series, first: int) -> None:
        if len(shares):
            self._numbers[name] = number = first + len(self._numbers)
            self._entries[name] = shares.set_axis(shares.index ^ number)

    @cached_property
    def _tables(self) -> dict[int, DataFrame]:
        return _sent(self._spark, [self])

    def as_hashes(self, records: DataFrame, once: DataFrame) -> DataFrame:
        """As `added_to`, but with each value's hash for its share, which `filled_in` looks up on the driver.

        A frame that has each of the records `once` saves work.
        """
        if self._is_mapped and any(item.separator for item in self._adjusted):
            records = records.join(self._maps(once, []).hint("shuffle_hash"), "key", "left")
        return with_columns(records, {f"tf_{name}": F.coalesce(h, F.lit(0)) for name, h in self._hashes})

    def filled_in(self, pairs: pd.DataFrame) -> pd.DataFrame:
        shares = {}
        for name, _ in self._hashes:
            entries = pairs[f"tf_{name}_r"] ^ self._numbers.get(name, 0)
            listed = entries.map(self._entries.get(name, pd.Series(dtype=float)))
            shares[f"tf_{name}_r"] = listed.fillna(self._unlisted[name])
        return pairs.assign(**shares)

    @property
    def _hashes(self) -> list[tuple[str, Column]]:
        """Of the values whose share depends on the record alone."""
        first = {item.column: hashed(first_value(item)) for item in self._fields}
        hashes = [(item.column, first[item.column]) for item in self._adjusted if not item.separator]
        return hashes + [
            (f"{c}_given", mixed([first[parent], first[c]])) for c, parent in self._parents.items()
        ]

    def added_to(self, records: DataFrame, *, rarest: bool = False) -> DataFrame:
        """For the fields with one value, as a list's depends on the pair.

        `tf_<column>_given` is the value's share among those who have the record's value of its parent.
        With `rarest`, a list gets the least share that a value on which a pair agrees can have.
        """
        hashes = self._hashes
        gaps = {item.column: item.separator for item in self._adjusted if item.separator and rarest}
        ends = [(c, F.xxhash64(F.substring_index(c, gap, end))) for c, gap in gaps.items() for end in (1, -1)]
        if self._is_mapped:
            records = records.join(self._maps(records, hashes).hint("shuffle_hash"), "key", "left")
        found, shares = self._looked_up(records, [*hashes, *ends], _MAP)
        named = {name: share for (name, _), share in zip(hashes, shares, strict=False)}
        of_ends = shares[len(hashes) :]
        for (column, gap), one, other in zip(gaps.items(), of_ends[::2], of_ends[1::2], strict=True):
            is_long = F.substring_index(column, gap, 2) != F.col(column)
            named[column] = F.when(is_long, self._least[column]).otherwise(F.least(one, other))
        return found.select(*records.columns, *(share.alias(f"tf_{name}") for name, share in named.items()))

    def comparable(self, pairs: DataFrame, slots: Slots) -> DataFrame:
        """The pairs with the best two values of each list, and that value's frequency."""
        earlier = {column: [f"{slot}_l" for slot in own] for column, own in slots.items()}
        pairs = aligned(pairs, self._fields, earlier, {column: f"{column}_r" for column in slots})
        listed = [item for item in self._adjusted if item.separator]
        values: dict[str, Column] = {}
        pairs, shares = self._looked_up(
            pairs, [(item.column, F.xxhash64(f"{item.column}_r")) for item in listed], f"{_MAP}_r"
        )
        for item, share in zip(listed, shares, strict=True):
            # Each further pair of values is another chance to agree.
            chance = share if item.part else F.least(share * F.col(f"{item.column}_ways"), F.lit(1.0))
            values |= {f"tf_{item.column}_{side}": chance for side in "lr"}
        return with_columns(pairs, values)

    @property
    def _adjusted(self) -> list[ColumnSpec]:
        return [item for item in self._fields if item.column in self._unlisted]

    @property
    def _is_mapped(self) -> bool:
        """Whether each record gets a map of its values' shares, in place of a join for each field."""
        return len(self._numbers) > _MOST_JOINS

    def _maps(self, records: DataFrame, hashes: list[tuple[str, Column]]) -> DataFrame:
        """Each `key` with a map of the table's entries for these hashes and for all values of its lists."""
        numbers = self._numbers
        arrays = [F.array(value.bitwiseXOR(numbers[name])) for name, value in hashes if name in numbers]
        arrays += [
            F.expr(f"transform({values_sql(i, [i.column])}, v -> xxhash64(v) ^ {numbers[i.column]}L)")
            for i in self._adjusted
            if i.separator and i.column in numbers
        ]
        every = F.concat(*arrays) if arrays else F.array(F.lit(0).cast("long"))
        values = records.select("key", F.explode_outer(every).alias("value"))
        entries = F.map_from_entries(F.collect_set(F.struct("value", "share")))
        of_all_fields = self._tables[next(iter(numbers.values()))]
        return joined(values, of_all_fields, "value").groupBy("key").agg(entries.alias(_MAP))

    def _looked_up(
        self, frame: DataFrame, hashes: list[tuple[str, Column]], map_column: str
    ) -> tuple[DataFrame, list[Column]]:
        """The share of each hashed value, and the frame that has what they need."""
        shares = []
        for n, (name, value) in enumerate(hashes):
            share = F.lit(float(self._unlisted[name]))
            if name in self._numbers:
                entry = value.bitwiseXOR(self._numbers[name])
                if self._is_mapped:
                    share = F.coalesce(F.try_element_at(map_column, entry), share)
                else:
                    table = F.broadcast(self._tables[self._numbers[name]].toDF(f"value_{n}", f"share_{n}"))
                    frame = frame.join(table, entry == F.col(f"value_{n}"), "left")
                    share = F.coalesce(f"share_{n}", share)
            shares.append(share)
        return frame, shares


def _sent(spark: SparkSession, every: Sequence[Frequencies]) -> dict[int, DataFrame]:
    """By a name's number, a frame with its entries. Where all share one, Spark broadcasts it once."""
    tables = {
        each._numbers[name]: pd.DataFrame({"value": shares.index, "share": shares.to_numpy()})
        for each in every
        for name, shares in each._entries.items()
    }
    # Through Connect, a query holds a copy of the frame for each join with it.
    if not tables or (is_connect(spark) and not any(each._is_mapped for each in every)):
        return {number: from_driver(spark, table, _ENTRIES) for number, table in tables.items()}
    return dict.fromkeys(tables, from_driver(spark, pd.concat(tables.values()), _ENTRIES))


def _least_listed(item: ColumnSpec, sizes: pd.Series) -> float:
    if item.kind == "category":
        return _LEAST_LISTED_COUNT if sizes.max() > _EVEN * sizes.min() else math.inf
    # Outside names, only a value that stands out (a hall, a barracks) earns an entry.
    return _LEAST_LISTED_COUNT if item.kind == "name" else 8 + 4 * sizes.mean()
