"""One step of the linkage: a new register against the combined file."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import union
from undercount.linkage.contests import Keep, decide
from undercount.linkage.passes import pairs_between
from undercount.linkage.scorer import Scorer
from undercount.linkage.sides import Side
from undercount.linkage.trusted import trusted_pairs
from undercount.matching.model import Model, match_weight
from undercount.matching.plan import Plan
from undercount.profiles.layout import Layout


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
        found.append(pairs_between(scorer, earlier, new, least, keep))
    decisions = decide(union(found), least, keep)
    return Step(decisions, scorer.model if scorer else None, scorer.warnings if scorer else [])
