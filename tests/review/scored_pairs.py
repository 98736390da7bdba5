"""One step linked from scored pairs by the product's one-to-one rule, so that any threshold can be tried."""

import duckdb
import numpy as np
import pandas as pd

from undercount.linkage.model.fellegi_sunter import NEAR_MISS_RANGE
from undercount.linkage.model.one_to_one import greedy_links
from undercount.review.design.decoys import SCORES
from undercount.review.design.sample_design import design_sample
from undercount.review.errors.totals import step_errors
from undercount.schemas.bands import HIGHEST_SCORE, LOWEST_SCORE, NOT_SCREENED, band_sql
from undercount.schemas.counts import LinkageCounts, Screen
from undercount.schemas.step_summaries import ScoreHistogram, StepLinkage


class ScoredPairs:
    """Record n is row n's person if n < `shared`. Each record also resembles two strangers' rows.

    Blocking loses one true pair in fifty. Partners score lower in the last fifth of the regions.
    """

    def __init__(self, seed, records=20_000, regions=5, threshold=0.0, screened=True):
        random, self.threshold, self.screened = np.random.default_rng(seed), threshold, screened
        own, self.shared, self.regions = np.arange(records), int(0.8 * records), regions
        self.region = own % regions
        poor = self.region[: self.shared] >= 0.8 * regions
        true = pd.DataFrame({"record": own[: self.shared], "row": own[: self.shared]})
        true = true.assign(score=random.normal(14 - 6 * poor, 7), blocked=random.random(self.shared) > 0.02)
        alike = pd.DataFrame({"record": own.repeat(2), "row": random.integers(records, size=2 * records)})
        alike = alike.assign(score=random.normal(-11, 6, len(alike)), blocked=True).query("record != row")
        self.every_pair = pd.concat([true, alike], ignore_index=True)
        self.pairs = self.every_pair.query(f"blocked and score >= {threshold - NEAR_MISS_RANGE}")
        self.records = self._records(own)
        self.counts = self._counts()

    def links(self, threshold):
        return greedy_links(self.pairs[self.pairs["score"] >= threshold])

    def quality(self, threshold):
        """The true precision and recall, by linking again."""
        links = self.links(threshold).query("record == row and record < @self.shared")
        return len(links) / len(self.links(threshold)), len(links) / self.shared

    def rates(self):
        """By region, the true rates of false and of missed links."""
        records = self.records.assign(true=self.records["true_pattern"].astype(int))
        sums = records.groupby("stratum")[["observed", "link_correct", "true"]].sum().astype(float)
        return 1 - sums["link_correct"] / sums["observed"], 1 - sums["link_correct"] / sums["true"]

    def _records(self, own):
        links = self.links(self.threshold).set_index("record").reindex(own)
        best = self.pairs.groupby("record")["score"].max().reindex(own)
        free = self.every_pair[~self.every_pair["row"].isin(links["row"])]
        free = np.floor(free.groupby("record")["score"].max().reindex(own)).fillna(LOWEST_SCORE)
        decided = pd.DataFrame({"linked": links["row"].notna(), "score": links["score"].fillna(best)})
        seen = decided.assign(trusted=False, incomplete=False, margin=decided["score"])
        bands = duckdb.from_df(seen).project(f"{band_sql(self.threshold)} AS band").df()["band"]
        score = free.clip(LOWEST_SCORE, HIGHEST_SCORE).where(~decided["linked"] & self.screened, NOT_SCREENED)
        return pd.DataFrame(
            {
                "step": 1,
                "observed": decided["linked"].astype(int),
                "band": bands.to_numpy(object),
                "stratum": self.region,
                "score": score.astype(int),
                "link_score": decided["score"],
                "true_pattern": pd.array((own < self.shared).astype(int), "Int64"),
                "link_correct": (links["row"] == own) & (own < self.shared),
            }
        )

    def _counts(self):
        records, cell, screen = self.records, ["step", "observed", "band", "stratum"], None
        free = np.setdiff1d(records.index, self.links(self.threshold)["row"])
        rows = pd.DataFrame(
            {
                "pattern": [*(2 + records["observed"]), *[1] * len(free)],
                "stratum": [*self.region, *self.region[free]],
            }
        )
        if self.screened:
            # A decoy is a linked record, which meets only strangers among the free rows.
            met = self.every_pair[self.every_pair["row"].isin(free) & self.every_pair.eval("record != row")]
            best = met.groupby("record")["score"].max().reindex(records.index[records["observed"] == 1])
            best = np.floor(best).fillna(LOWEST_SCORE).clip(LOWEST_SCORE, HIGHEST_SCORE).astype(int)
            decoys = best.value_counts().reindex(SCORES, fill_value=0).rename_axis("score")
            screen = Screen(
                records.query("observed == 0").groupby([*cell, "score"]).size().reset_index(name="records"),
                decoys.reset_index(name="records").assign(step=1, observed=0),
                (self.threshold,) * 2,
            )
        strata = pd.DataFrame({"region": [f"R{n:05}" for n in range(self.regions)]}, dtype=object)
        by_cell = records.groupby(cell).size().reset_index(name="records")
        return LinkageCounts(
            ("A", "B"), strata, (), rows.value_counts().reset_index(name="rows"), by_cell, screen
        )

    @property
    def linkage(self):
        bins = pd.crosstab(np.floor(self.records["link_score"]), self.records["observed"])
        scores = ScoreHistogram(
            from_=bins.index.tolist(), linked=bins[1].tolist(), unlinked=bins[0].tolist(), trusted=0
        )
        known = {"prior": 0.001, "frozen": False, "blocking": [], "match_weights": []}
        return StepLinkage(register="B", threshold=1 / (1 + 2**-self.threshold), scores=scores, **known)

    def reviews(self, size, seeds):
        """For each seed, the step's errors and the answers, of a sample drawn by the product's design."""
        design = design_sample(self.counts, {1: size})
        classed = self.records.merge(design.drop(columns="records")).rename(columns={"score": "free_score"})
        for seed in seeds:
            shuffled = classed.sample(frac=1, random_state=seed)
            answers = shuffled[shuffled.groupby("review_class").cumcount() < shuffled["class_sample"]]
            yield next(step_errors(self.counts, design, answers)), answers
