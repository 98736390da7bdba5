"""Scores a large step in several passes. Manual: linkage.md#large-steps"""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount.engines.frames import union
from undercount.linkage.model.fellegi_sunter import NEAR_MISS_RANGE
from undercount.linkage.spark.one_to_one import Checkpoint
from undercount.linkage.spark.scorer import Scorer
from undercount.linkage.spark.scoring import Agreement, at_best, not_against
from undercount.linkage.spark.sides import Side

logger = logging.getLogger(__name__)

# With fewer pairs, a second query costs more than it saves. Format 2 has the same.
SETTLING_PAIRS = 3_000_000
# With this many pairs left, the records are worth counting, and further rules settle some first.
FURTHER_PAIRS = 10_000_000
# So many rules find nearly every second record of a person, which needs its row to be known for one.
_OPEN_PASSES = 3


class Settling(NamedTuple):
    """What settles a record, and with how many pairs left a further pass does."""

    agreement: Agreement = not_against
    lead: float = 20
    """In bits, above even odds and the threshold."""
    further_pairs: float = FURTHER_PAIRS
    needs_lists: bool = False


# The model of a review that began in format 2 must give the same links and margins again.
AS_IN_FORMAT_2 = Settling(at_best, 16, math.inf, needs_lists=True)


def pairs_between(
    scorer: Scorer, earlier: Side, new: Side, threshold: float, keep: Checkpoint, settling: Settling
) -> DataFrame:
    """The pairs that come near the threshold. Records that a narrow rule settles skip the wider ones."""
    _announce(scorer)
    least, rules, everyone = threshold - NEAR_MISS_RANGE, scorer.plan.rules, new.records
    families = sorted(scorer.blocking.families, key=lambda family: sum(rules[n].pairs for n in family))
    found: list[DataFrame] = []
    done: list[int] = []

    def pairs_left() -> float:
        return sum(rule.pairs for n, rule in enumerate(rules) if n not in done) * new.records / everyone

    for family in families[:-1] if scorer.has_lists or not settling.needs_lists else []:
        if pairs_left() < (settling.further_pairs if found else SETTLING_PAIRS):
            break
        found.append(keep(scorer.pairs(earlier, new, least, rules=family, agreement=settling.agreement)))
        done += family
        settled = _settled(found, max(threshold, 0) + settling.lead)
        closes = len(found) == _OPEN_PASSES and pairs_left() >= settling.further_pairs
        settled = (keep(settled) if closes else settled).hint("shuffle_hash")
        new = new.without(settled, "record")
        if scorer.has_lists or pairs_left() >= FURTHER_PAIRS:
            new = Side(rest := keep(new.frame), new.slots, rest.count())
        if closes:
            earlier = earlier.using(keep(earlier.without(settled, "row").frame))
            break
    others = _in_batches(scorer, earlier, new, least, keep, done=done)
    return union([*(each.drop("agrees") for each in found), others])


def _settled(found: list[DataFrame], least: float) -> DataFrame:
    """Of two records that want one row, the loser needs its other pairs, so neither is settled."""
    # Sail cannot plan this filter on top of a union of three.
    sure = union(pairs.where(F.col("agrees") & (F.col("score") >= least)) for pairs in found)
    claims = sure.groupBy("row").agg(F.min("record").alias("record"), F.max("record").alias("last"))
    return claims.where("record = last").drop("last")


def pairs_within(scorer: Scorer, register: Side, threshold: float, keep: Checkpoint) -> DataFrame:
    _announce(scorer)
    return _in_batches(scorer, register, register, threshold, keep, within=True)


def _announce(scorer: Scorer) -> None:
    logger.info("  scoring about %s pairs", f"{scorer.plan.pairs:,.0f}")


def _in_batches(
    scorer: Scorer,
    earlier: Side,
    new: Side,
    least: float,
    keep: Checkpoint,
    *,
    done: Sequence[int] = (),
    within: bool = False,
) -> DataFrame:
    """A join holds a row for each new record and rule, so an engine that cannot spill it takes a few."""
    families = [family for family in scorer.blocking.families if family[0] not in done]
    most = backend_of(new.frame.sparkSession).most_held_rows / max(new.records, 1)
    batches, found = list(_filled(families, most)), []
    for rules in batches:
        pairs = scorer.pairs(earlier, new, least, rules=rules, done=done, within=within)
        found.append(keep(pairs) if len(batches) > 1 else pairs)
        done = [*done, *rules]
    return union(found)


def _filled(families: list[list[int]], most: float) -> Iterator[list[int]]:
    batch: list[int] = []
    for family in families:
        if batch and len(batch) + len(family) > most:
            yield batch
            batch = []
        batch += family
    yield batch
