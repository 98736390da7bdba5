"""Scores a large step in several passes. Manual: linkage.md#large-steps"""

import logging
from collections.abc import Iterator, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.backends import backend_of
from undercount.engines.frames import join_hint, union
from undercount.linkage.model.fellegi_sunter import NEAR_MISS_RANGE
from undercount.linkage.spark.one_to_one import Checkpoint
from undercount.linkage.spark.scorer import Scorer
from undercount.linkage.spark.sides import Side

logger = logging.getLogger(__name__)

# With fewer pairs, a second query costs more than it saves.
SETTLING_PAIRS = 3_000_000
# In bits, above even odds and the threshold: twice what makes a link firm.
_SETTLING_LEAD = 16


def pairs_between(scorer: Scorer, earlier: Side, new: Side, threshold: float, keep: Checkpoint) -> DataFrame:
    """The pairs that come near the threshold. Records that the narrowest rule settles skip the others."""
    _announce(scorer)
    least, families = threshold - NEAR_MISS_RANGE, scorer.blocking.families
    if scorer.plan.pairs < SETTLING_PAIRS or len(families) == 1:
        return _in_batches(scorer, earlier, new, least, keep)
    first = min(families, key=lambda family: sum(scorer.plan.rules[n].pairs for n in family))
    found = keep(scorer.pairs(earlier, new, least, rules=first, agreement=True))
    sure = found.where(F.col("agrees") & (F.col("score") >= max(threshold, 0) + _SETTLING_LEAD))
    # Of two records that want one row, the loser needs its other pairs.
    claims = sure.groupBy("row").agg(F.min("record").alias("key"), F.max("record").alias("last"))
    settled = claims.where("key = last").select("key").hint(join_hint(new.records))
    rest = keep(new.frame.join(settled, "key", "left_anti"))
    others = _in_batches(scorer, earlier, Side(rest, new.slots, rest.count()), least, keep, done=first)
    return found.drop("agrees").union(others)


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
