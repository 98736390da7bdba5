"""One step of the linkage: a new register against the combined file."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import to_driver, union
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.fellegi_sunter import Model, match_weight
from undercount.linkage.spark.one_to_one import Checkpoint, decide
from undercount.linkage.spark.passes import pairs_between
from undercount.linkage.spark.scorer import Scorer
from undercount.linkage.spark.sides import Side
from undercount.linkage.spark.trusted import TRUSTED_SCORE, trusted_pairs
from undercount.registers.layout import Layout
from undercount.schemas.step_summaries import ScoreHistogram


def score_histogram(decisions: DataFrame) -> ScoreHistogram:
    bins = F.least(F.floor("score"), F.lit(TRUSTED_SCORE)).alias("from")
    table = to_driver(
        decisions.groupBy(bins).agg(
            F.count("row").alias("linked"), F.count_if(F.col("row").isNull()).alias("unlinked")
        )
    )
    certain = table["from"] >= TRUSTED_SCORE
    scored = table[~certain].sort_values("from")
    return ScoreHistogram.from_dict(
        scored.to_dict("list") | {"trusted": int(table.loc[certain, "linked"].sum())}
    )


@dataclass(frozen=True)
class Step:
    decisions: DataFrame
    """As `one_to_one.decide` gives them."""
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
    keep: Checkpoint,
    before: Model | None = None,
) -> Step:
    """Training starts from the model `before`, if there is one."""
    least = match_weight(threshold)
    scorer = Scorer(plan, layout, earlier, new, frozen, before) if plan.rules else None
    found = []
    if columns := [item.column for item in layout.trusted if item.column in new.slots.keys() & earlier.slots]:
        certain = keep(trusted_pairs(earlier, new, columns))
        found.append(certain)
        earlier = earlier.using(
            earlier.frame.join(certain.select(F.col("row").alias("key")), "key", "left_anti")
        )
        new = new.using(new.frame.join(certain.select(F.col("record").alias("key")), "key", "left_anti"))
    if scorer:
        found.append(pairs_between(scorer, earlier, new, least, keep))
    decisions = decide(union(found), least, keep)
    return Step(decisions, scorer.model if scorer else None, scorer.warnings if scorer else [])
