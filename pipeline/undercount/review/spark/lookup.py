"""Answers that need no reviewer: from a truth column, or from an identifier hidden from the linker."""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import among, joined, to_driver, union
from undercount.engines.queries import Query
from undercount.errors import InputError
from undercount.registers.layout import Layout
from undercount.schemas.verdicts import NO_RECORD, REGISTER_BITS, linker_choices, register_of, verdicts

_MISTYPED_DIGITS = 2
# The driver gets every record of a sampled person: at most so many of one, and so many in all.
_MOST_OWN_RECORDS, _MOST_HOLDERS = 1_000, 10_000_000


def answer_from_truth(labels: Sequence[DataFrame], sample: pd.DataFrame) -> Query[pd.DataFrame]:
    """Verdicts for the sampled records that have a label. `labels` have `key` and `label`."""
    own = among(union(labels), "key", sample["key"]).where("label IS NOT NULL")
    holders = joined(union(labels), own.select("label").distinct(), "label").limit(_MOST_HOLDERS + 1)
    return Query([holders], lambda table: _true_verdicts(table, sample["key"]))


def _true_verdicts(holders: pd.DataFrame, keys: pd.Series) -> pd.DataFrame:
    own = holders[holders["key"].isin(keys)]
    if len(holders) > _MOST_HOLDERS or (holders["label"].value_counts() > _MOST_OWN_RECORDS).any():
        raise InputError(
            "review.truth: far more records share a value than one person can have. "
            "Leave the column empty where the person is not known"
        )
    return verdicts(own["key"], _earlier(_sharing(own, holders)))


def answer_from_identifier(
    labels: Sequence[DataFrame], carriers: list[int], rows: DataFrame, sample: pd.DataFrame
) -> pd.DataFrame:
    """Verdicts where the identifier can tell. `carriers` are the positions of the registers that have it.

    In a register without it, a partner is whoever the linker put in a row with the person.
    """
    chosen = linker_choices(sample[sample["step"] > min(carriers)])
    known = to_driver(
        among(union(labels), "key", [*sample["key"], *chosen["partner"]]).where("label IS NOT NULL")
    )
    label = known.set_index("key")["label"]
    own = known[known["key"].isin(sample.loc[sample["step"] > min(carriers), "key"])]
    holders = _sharing(own, _two_holders(labels, own))
    same = _earlier(holders)
    # In the record's own register too: a family may all give one member's number.
    shared = holders[
        holders.assign(register=register_of(holders["partner"])).duplicated(["task", "register"])
    ]
    checkable = chosen[register_of(chosen["partner"]).isin(carriers)]
    pairs = zip(checkable["task"].map(label), checkable["partner"].map(label), strict=True)
    blurred = checkable[pd.Series([_cannot_tell(*pair) for pair in pairs], checkable.index, bool)]
    answered = own.loc[~own["key"].isin([*shared["task"], *blurred["task"]]), "key"]
    # A link to a row that holds no identifier can be neither confirmed nor refuted, and stands.
    unchecked = chosen[~chosen["task"].isin(checkable["task"])]
    mates = _row_mates(rows, same, [n for n in range(max(sample["step"])) if n not in carriers], carriers)
    return verdicts(answered, pd.concat([same, unchecked, mates]))


def labels_of(labels: Sequence[DataFrame], keys: pd.Series) -> pd.Series:
    """Each key's label, missing where it has none."""
    return keys.map(to_driver(among(union(labels), "key", keys)).set_index("key")["label"])


def with_partner_keys(registers: Mapping[str, DataFrame], pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs whose `candidate_register` has their `candidate_id`, with that record's key as `partner`."""
    records = union(
        frame.select(F.lit(name).alias("register"), "id", "key") for name, frame in registers.items()
    )
    keys = to_driver(among(records, "id", pairs["candidate_id"]))[["register", "id", "key"]]
    return pairs.merge(keys.set_axis(["candidate_register", "candidate_id", "partner"], axis=1))


def values_by_id(registers: Sequence[DataFrame], layout: Layout, ids: Collection[str]) -> pd.DataFrame:
    """`register`, `record_id` and each `record:<name>` that tasks can show, of the records with these ids."""
    shown = layout.task_columns
    records = union(
        frame.select(F.lit(name).alias("register"), "id", *(c for c in shown if c in frame.columns))
        for name, frame in zip(layout.names, registers, strict=True)
    )
    values = to_driver(among(records, "id", ids)).reindex(columns=["register", "id", *shown])
    return values.set_axis(["register", "record_id", *(f"record:{name}" for name in shown.values())], axis=1)


def _two_holders(labels: Sequence[DataFrame], own: pd.DataFrame) -> pd.DataFrame:
    """`label` and `key` of up to two records in each register, which show that a label is shared."""
    holders = among(union(labels), "label", own["label"]).groupBy("label", F.col("key") % 2**REGISTER_BITS)
    ends = to_driver(holders.agg(F.min("key").alias("first"), F.max("key").alias("last")))
    return ends.melt("label", ["first", "last"], value_name="key")[["label", "key"]].drop_duplicates()


def _sharing(own: pd.DataFrame, holders: pd.DataFrame) -> pd.DataFrame:
    """`task`, and as `partner` each of the `holders` with its label, itself included."""
    pairs = own.rename(columns={"key": "task"}).merge(holders.rename(columns={"key": "partner"}), on="label")
    return pairs[["task", "partner"]]


def _earlier(pairs: pd.DataFrame) -> pd.DataFrame:
    return pairs[register_of(pairs["partner"]) < register_of(pairs["task"])]


def _cannot_tell(own: object, other: object) -> bool:
    """True when either is missing, or they differ so little that one may be mistyped."""
    if not isinstance(own, str) or not isinstance(other, str):
        return True
    differences = sum(a != b for a, b in zip(own, other, strict=False)) + abs(len(own) - len(other))
    return 0 < differences <= _MISTYPED_DIGITS and len(own) > 3 * _MISTYPED_DIGITS


def _row_mates(rows: DataFrame, same: pd.DataFrame, others: list[int], carriers: list[int]) -> pd.DataFrame:
    if not others:
        return same.iloc[:0]
    members = rows.select(
        F.explode(F.array(*(f"key_{n}" for n in carriers))).alias("partner"),
        F.array(*(F.coalesce(f"key_{n}", F.lit(NO_RECORD)) for n in others)).alias("mates"),
    )
    mates = to_driver(
        among(members, "partner", same["partner"]).select("partner", F.explode("mates").alias("mate"))
    )
    pairs = same.merge(mates[mates["mate"] != NO_RECORD], on="partner")[["task", "mate"]].set_axis(
        ["task", "partner"], axis=1
    )
    return _earlier(pairs)
