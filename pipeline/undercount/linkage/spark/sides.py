"""The two sides of a step, and the pairs between them."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import joined, with_columns
from undercount.linkage.model.fellegi_sunter import Slots
from undercount.registers.layout import ColumnSpec
from undercount_udfs.portable import null_if

# The last bits of a block are the number of its rule.
RULE_BITS = 6


def rule_of(block: Column) -> Column:
    return block.bitwiseAND(2**RULE_BITS - 1)


@dataclass(frozen=True)
class Side:
    """`frame` has `key` and the columns of `slots`."""

    frame: DataFrame
    slots: Slots
    records: int

    @classmethod
    def of_register(cls, frame: DataFrame, columns: list[str], records: int) -> "Side":
        return cls(frame.select("key", *columns), {column: [column] for column in columns}, records)

    def using(self, frame: DataFrame) -> "Side":
        return Side(frame, self.slots, self.records)

    def without(self, pairs: DataFrame, end: str) -> "Side":
        """Less the keys that are at this `end` of the pairs."""
        return self.using(self.frame.join(pairs.select(F.col(end).alias("key")), "key", "left_anti"))

    def with_lists_joined(self, fields: Sequence[ColumnSpec]) -> "Side":
        """One slot for each field that holds a list, with the values of all its slots in their order.

        Blocks and scores stay the same, and the queries no longer grow with the number of registers.
        """
        listed = [item for item in fields if item.separator and len(self.slots.get(item.column, ())) > 1]
        if not listed:
            return self
        slots, lists, spare = dict(self.slots), {}, []
        for item in listed:
            first, *others = own = self.slots[item.column]
            lists[first] = null_if(F.concat_ws(str(item.separator), *own), "")
            slots[item.column] = [first]
            spare += others
        return Side(self.frame.withColumns(lists).drop(*spare), slots, self.records)


def join_blocks(earlier: DataFrame, new: DataFrame, compared: Slots, *, small_new: bool = False) -> DataFrame:
    """Pairs that share a `block`, with their columns named as Splink expects."""
    frequencies = [name for name in new.columns if name.startswith("tf_")]
    left = earlier.select(
        "block",
        *(["match_key"] if "match_key" in earlier.columns else []),
        F.col("key").alias("unique_id_l"),
        *(F.col(slot).alias(f"{slot}_l") for slots in compared.values() for slot in slots),
    )
    right = new.select(
        "block",
        *(["match_key"] if "match_key" in new.columns else []),
        F.col("key").alias("unique_id_r"),
        *(F.col(name).alias(f"{name}_r") for name in [*compared, *frequencies]),
    )
    pairs = joined(left, right, "block", "broadcast" if small_new else "shuffle_hash")
    # Frequency only counts where the two values are equal, so one side's will do.
    mirrored = {f"{name}_l": F.col(f"{name}_r") for name in frequencies}
    return with_columns(pairs, mirrored | ({} if "match_key" in pairs.columns else {"match_key": F.lit(0)}))
