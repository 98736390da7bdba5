"""One step of the linkage: a new register against the combined file."""

from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import union
from undercount.linkage.blocking.plan import Plan
from undercount.linkage.model.fellegi_sunter import Model, match_weight
from undercount.linkage.spark.given import Given, given_links, unless_given
from undercount.linkage.spark.one_to_one import Checkpoint, count_by_score, decide_and_count
from undercount.linkage.spark.passes import Settling, pairs_between
from undercount.linkage.spark.scorer import Scorer
from undercount.linkage.spark.sides import Side
from undercount.linkage.spark.trusted import TRUSTED_SCORE, trusted_pairs
from undercount.registers.layout import Layout
from undercount.schemas.step_summaries import ScoreHistogram

_GIVEN_BIN = TRUSTED_SCORE + 1


def score_histogram(decisions: DataFrame, counts: pd.DataFrame | None) -> ScoreHistogram:
    """`counts` are those of `Step`."""
    if counts is None:
        bins = unless_given(decisions, F.least(F.floor("score"), F.lit(TRUSTED_SCORE)), _GIVEN_BIN)
        table = count_by_score(decisions, bins.cast("long")).result()
    else:
        table = counts.assign(**{"from": counts["from"].clip(upper=int(TRUSTED_SCORE))})
    scored = table[table["from"] < TRUSTED_SCORE].sort_values("from")
    trusted, given = (int(table.loc[table["from"] == n, "linked"].sum()) for n in (TRUSTED_SCORE, _GIVEN_BIN))
    return ScoreHistogram.from_dict(scored.to_dict("list") | {"trusted": trusted, "given": given})


@dataclass(frozen=True)
class Step:
    decisions: DataFrame
    """As `one_to_one.decide` gives them."""
    model: Model | None
    warnings: list[str]
    given: DataFrame | None = None
    """The links made elsewhere that are among the decisions, as `given.given_links` gives them."""
    counts: pd.DataFrame | None = None
    """The decisions by their score in whole bits, if they have been counted."""


def link_step(
    plan: Plan,
    layout: Layout,
    earlier: Side,
    new: Side,
    *,
    threshold: float,
    frozen: Model | None,
    keep: Checkpoint,
    given: Given | None = None,
    before: Model | None = None,
    settling: Settling,
) -> Step:
    """Links made elsewhere come first, then those by a trusted identifier, then the model's.

    Training starts from the model `before`, if there is one.
    """
    least = match_weight(threshold)
    scorer = Scorer(plan, layout, earlier, new, frozen, before) if plan.rules else None
    columns = [item.column for item in layout.trusted if item.column in new.slots.keys() & earlier.slots]
    certain = keep(trusted_pairs(earlier, new, columns)) if columns else None
    model, made, found, decisions = scorer.model if scorer else None, None, [], []
    if given:
        made = given_links(given.rows, scorer, earlier, new, certain, keep)
        decisions.append(made.drop("disputed"))
        if given.complete:
            return Step(decisions[0], model, [], made)
        taken = made.select("row") if given.closed is None else made.select("row").union(given.closed)
        earlier, new = earlier.without(taken, "row"), new.without(made, "record")
        if certain is not None:
            certain = keep(certain.join(made, "record", "left_anti").join(taken, "row", "left_anti"))
    if certain is not None:
        found.append(certain)
        earlier, new = earlier.without(certain, "row"), new.without(certain, "record")
    if scorer:
        found.append(pairs_between(scorer, earlier, new, least, keep, settling))
    counts = None
    if found:
        decided = decide_and_count(union(found), least, keep)
        decisions.append(decided.decisions)
        counts = None if given else decided.counts
    return Step(union(decisions), model, scorer.warnings if scorer else [], made, counts)
