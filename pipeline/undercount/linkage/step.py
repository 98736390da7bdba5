"""One step of the linkage: a new register against the combined file."""

import logging
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import union
from undercount.linkage.blocking import plan_blocking
from undercount.linkage.contests import Keep, decide
from undercount.linkage.frequencies import Frequencies
from undercount.linkage.scoring import score
from undercount.linkage.sides import Side, join_blocks
from undercount.linkage.training import Training
from undercount.linkage.trusted import trusted_pairs
from undercount.matching.ceiling import ceiling_sql
from undercount.matching.comparisons import build_comparison
from undercount.matching.model import NEAR_MISS_RANGE, Model, match_weight
from undercount.matching.plan import Plan
from undercount.profiles.layout import Layout

logger = logging.getLogger(__name__)


def untrained_model(plan: Plan, layout: Layout, earlier: Side) -> Model:
    slots = {item.column: earlier.slots[item.column] for item in plan.fields}
    return Model([build_comparison(item, slots, layout) for item in plan.fields])


class Scorer:
    """Blocks and scores the pairs of a plan, with a model that it trains unless one is given."""

    def __init__(
        self, plan: Plan, layout: Layout, earlier: Side, new: Side, frozen: Model | None = None
    ) -> None:
        self._slots = {column: earlier.slots[column] for column in plan.columns}
        self._blocking, self.warnings = plan_blocking(plan, earlier, new, layout)
        untrained = untrained_model(plan, layout, earlier)
        self._frequencies = Frequencies(plan, untrained, new.frame)
        if frozen is None:
            logger.info("  training the model")
        self.model = frozen or Training(plan, layout, earlier, new, self._blocking, self._frequencies).train(
            untrained
        )
        pairs = sum(rule.pairs for rule in plan.rules)
        # The ceiling costs about half a plain comparison, so it pays only where most pairs are by chance.
        pays = pairs > 2 * len(plan.rules) * new.records or any(item.separator for item in plan.fields)
        self._ceiling = ceiling_sql(self.model, self._slots, layout) if pays else None
        logger.info("  scoring about %s pairs", f"{pairs:,.0f}")

    def pairs(self, earlier: Side, new: Side, least: float, *, within: bool = False) -> DataFrame:
        new = new.using(self._frequencies.with_rarest(self._frequencies.added_to(new.frame)))
        pairs = join_blocks(
            self._blocking.blocks(earlier, earlier=True),
            self._blocking.blocks(new, earlier=False),
            self._slots,
        )
        pairs = pairs.where("unique_id_l < unique_id_r") if within else pairs
        pairs = pairs.where(F.expr(self._ceiling) >= least) if self._ceiling else pairs
        pairs = pairs.where(self._blocking.first_sighting(self._slots))
        # Between registers a person's own record outbids a relative's. Within one, no such contest helps.
        relatives = self.model.relatives if within else None
        return score(self._frequencies.comparable(pairs, self._slots), self.model, least, relatives)


@dataclass(frozen=True)
class Step:
    decisions: DataFrame
    """As `contests.decide` gives them."""
    model: Model | None
    warnings: list[str]


def link_step(
    plan: Plan,
    layout: Layout,
    earlier: Side,
    new: Side,
    *,
    threshold: float,
    frozen: Model | None,
    keep: Keep,
) -> Step:
    least = match_weight(threshold)
    scorer = Scorer(plan, layout, earlier, new, frozen) if plan.rules else None
    found = []
    if columns := [item.column for item in layout.trusted if item.column in new.slots.keys() & earlier.slots]:
        certain = keep(trusted_pairs(earlier, new, columns))
        found.append(certain)
        earlier = earlier.using(
            earlier.frame.join(certain.select(F.col("row").alias("key")), "key", "left_anti")
        )
        new = new.using(new.frame.join(certain.select(F.col("record").alias("key")), "key", "left_anti"))
    if scorer:
        found.append(scorer.pairs(earlier, new, least - NEAR_MISS_RANGE))
    decisions = decide(union(found), least, keep)
    return Step(decisions, scorer.model if scorer else None, scorer.warnings if scorer else [])
