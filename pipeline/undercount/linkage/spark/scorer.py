"""Blocks and scores the pairs of a plan, with a model that it trains unless one is given."""

import logging
from collections.abc import Collection
from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import joined
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.associations import find_associations
from undercount.linkage.model.comparisons import build_comparison
from undercount.linkage.model.fellegi_sunter import Model
from undercount.linkage.model.score_ceiling import ceiling_sql
from undercount.linkage.spark.blocking import plan_blocking
from undercount.linkage.spark.scoring import Agreement, score
from undercount.linkage.spark.sides import Side, join_blocks
from undercount.linkage.spark.term_frequencies import Frequencies
from undercount.linkage.spark.training import Training
from undercount.registers.layout import Layout

logger = logging.getLogger(__name__)


def untrained_model(plan: Plan, layout: Layout, earlier: Side) -> Model:
    slots = {item.column: earlier.slots[item.column] for item in plan.fields}
    return Model([build_comparison(item, slots, layout) for item in plan.fields])


def _with_associations(model: Model, plan: Plan) -> Model:
    """A u that the configuration gives is kept."""
    found = find_associations(plan.new, [item.column for item in plan.fields])
    learnt = [c for c in found if not any("u_probability" in level for level in model.levels(c))]
    return replace(model, among_strangers={column: found[column] for column in learnt})


class Scorer:
    def __init__(
        self,
        plan: Plan,
        layout: Layout,
        earlier: Side,
        new: Side,
        frozen: Model | None = None,
        before: Model | None = None,
    ) -> None:
        self.plan, self._slots = plan, {column: earlier.slots[column] for column in plan.columns}
        self.blocking, self.warnings = plan_blocking(plan, earlier, new, layout)
        start = frozen or _with_associations(untrained_model(plan, layout, earlier), plan)
        self._frequencies = Frequencies(plan, start, new.frame)
        if frozen is None:
            logger.info("  training the model")
        self.model = frozen or Training(plan, layout, earlier, new, self.blocking, self._frequencies).train(
            start, before
        )
        # The ceiling costs about half a plain comparison, so it pays only where most pairs are by chance.
        self.has_lists = any(item.separator for item in plan.fields)
        pays = plan.pairs > 2 * len(plan.rules) * new.records or self.has_lists
        self._ceiling = ceiling_sql(self.model, self._slots, layout) if pays else None

    def these_pairs(self, earlier: Side, new: Side, pairs: DataFrame, least: float) -> DataFrame:
        """Scores each `record` and `row` of `pairs`, whether or not a rule would find them."""
        found = self._with_values(pairs, earlier, new.using(self._frequencies.added_to(new.frame)))
        return score(self._frequencies.comparable(found, self._slots), self.model, least)

    def pairs(
        self,
        earlier: Side,
        new: Side,
        least: float,
        *,
        rules: Collection[int] | None = None,
        done: Collection[int] = (),
        within: bool = False,
        agreement: Agreement | None = None,
    ) -> DataFrame:
        """As `scoring.score` gives them, by all rules or by some. Some that are `done` are left out."""
        rules = rules or self.blocking.rules
        # With less than a pair a record, few are by chance.
        is_narrow = sum(self.plan.rules[n].pairs for n in rules) < self.plan.new.records
        ceiling = None if is_narrow else self._ceiling
        valued = new.using(self._frequencies.added_to(new.frame, rarest=bool(ceiling)))
        # Lists make many blocks, in which the same two meet again and again, so only keys go through them.
        if self.has_lists and not any({*rules} <= {*family} for family in self.blocking.families):
            pairs = self._with_values(self.blocking.distinct_pairs(earlier, new, rules), earlier, valued)
            wanted = F.lit(True)
        else:
            pairs = join_blocks(
                self.blocking.blocks(earlier, earlier=True, only=rules),
                self.blocking.blocks(valued, earlier=False, only=rules),
                self._slots,
            )
            wanted = self.blocking.first_sighting(self._slots, rules, done)
        wanted = F.when(F.expr(ceiling) >= least, wanted) if ceiling else wanted
        wanted = F.when(F.expr("unique_id_l < unique_id_r"), wanted) if within else wanted
        pairs = self.blocking.under_whole_rules(pairs, self._slots).where(wanted)
        return score(self._frequencies.comparable(pairs, self._slots), self.model, least, agreement=agreement)

    def _with_values(self, pairs: DataFrame, earlier: Side, new: Side) -> DataFrame:
        """As `join_blocks` gives them. Only the bare pairs and the new records are held in memory."""
        pairs = pairs.withColumnsRenamed({"row": "key", "record": "block"})
        rows = joined(earlier.frame, pairs, "key", "shuffle_hash")
        return join_blocks(rows, new.frame.withColumn("block", F.col("key")), self._slots)
