"""Expected error rates from decoys: linked records, searched again as if their partner did not exist.

Their best scores show how records without a partner score. They guide and check the review, never replace it.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from undercount.review import tuning
from undercount.review.design.given_links import given_rates
from undercount.schemas.bands import (
    EXPECTED_ERROR,
    GIVEN_ERROR,
    HIGHEST_SCORE,
    LEAST_CERTAINTY,
    LOWEST_SCORE,
    NOT_SCREENED,
    TRUSTED,
)
from undercount.schemas.counts import LinkageCounts

SCORES = np.arange(LOWEST_SCORE, HIGHEST_SCORE + 1)
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Excess:
    """The screened records that have a free partner, among those that score `cut` or more.

    With shares s of n' screened records and p of n decoys at or above a cut, N (s - p) / (1 - p) of the N
    records have one (Storey 2002). The cut is the one at which that, less two standard errors, is largest.
    Manual: method.md#decoys
    """

    cut: int
    partners: float
    se: float
    distinct: float
    """The partners with scores at which they are most of the records."""
    most: float
    """The most partners that any cut leaves room for, with those below it whom decoys cannot count."""
    share: np.ndarray
    """By score, the share of records with a partner; it never falls as the score rises."""

    @classmethod
    def of(cls, records: np.ndarray, screened: float, decoys: np.ndarray) -> "Excess":
        """`records` (estimated) and `decoys` are counts by score."""
        total, drawn = records.sum(), max(decoys.sum(), 1)
        s, p = records[::-1].cumsum()[::-1] / max(total, 1), decoys[::-1].cumsum()[::-1] / drawn
        usable = np.flatnonzero((p <= tuning.MOST_ABOVE_CUT) & (SCORES > LOWEST_SCORE))
        if not total or not len(usable):
            return cls(HIGHEST_SCORE + 1, 0.0, 0.0, 0.0, float(total), np.zeros(len(SCORES)))
        s, p = s[usable], p[usable]
        partners = total * (s - p) / (1 - p)
        se = total * np.sqrt(s * abs(1 - s) / screened + (p + 1 / drawn) * (1 - p) / drawn) / (1 - p)
        best = int(np.argmax(partners - tuning.CUT_SES * se))
        found = max(float(partners[best]), 0.0)
        strangers = (total - found) * decoys / drawn
        share = isotonic_regression(1 - strangers / (records + _NEGLIGIBLE), weights=records + _NEGLIGIBLE).x
        distinct = float((records * share)[share > 0.5].sum())
        # Partners below the cut: as dense there as in the lower half above it, falling linearly to zero.
        median = usable[partners >= found / 2].max(initial=usable[best])
        below = found / 2 / (median - usable[best] + 1) * usable[best] / 2
        most = float((partners + tuning.MOST_PARTNERS_SES * se).max() + below)
        return cls(int(SCORES[usable[best]]), found, float(se[best]), distinct, most, share.clip(0, 1))


class Decoys:
    """One step's decoys, set against its screened records.

    Attributes:
        unlinked, partial: The partners of unlinked records, and the further ones of links to partial rows.
        false_links: By band, the records without a partner that would be linked in it.
        doubt: Why these cannot be trusted, or None.
    """

    def __init__(self, counts: LinkageCounts, cells: pd.DataFrame, step: int) -> None:
        """`cells` are the step's rows of `screened_cells`."""
        assert counts.screen
        self._cells, decoys = cells, counts.screen.decoys[counts.screen.decoys["step"] == step]
        self._null = {observed: by_score(own, own["records"]) for observed, own in decoys.groupby("observed")}
        null = self._null.get(0, np.zeros(len(SCORES)))
        self.count = int(null.sum())
        self._seen = cells["score"].to_numpy() != NOT_SCREENED
        self.screened = int(cells.loc[self._seen, "records"].sum())
        self._linked = cells["observed"].to_numpy() > 0
        self._expanded = (cells["records"] * cells["expansion"]).to_numpy()
        self.unlinked, self.partial = self._excess(~self._linked), self._excess(self._linked)
        self._links = cells[self._linked].groupby("band")["records"].sum()
        strangers = cells.loc[~self._linked, "records"].sum() - self.unlinked.partners
        reaching = null * (math.floor(counts.screen.thresholds[step]) <= SCORES)
        band = np.select(
            [least <= SCORES for least in LEAST_CERTAINTY.values()], list(LEAST_CERTAINTY), "doubtful"
        )
        # Half a decoy is added, since a band with none in this sample may have some in a larger one.
        self.false_links = strangers * (pd.Series(reaching).groupby(band).sum() + 0.5) / (self.count + 1)
        if len(self._links) and self._links.index.isin(GIVEN_ERROR).all():
            # The step made no links of its own.
            self.false_links *= 0
        self.doubt = self._doubt(null)
        self._incomplete = counts.screen.incomplete[step] if counts.screen.incomplete else 1.0

    def expected_rates(self) -> tuple[np.ndarray, np.ndarray]:
        """For each cell, the share of records that are missed or false links, and of split people."""
        guessed = self._cells["band"].map(EXPECTED_ERROR).to_numpy()
        false = (self.false_links / self._links).clip(*tuning.FALSE_RATE_LIMITS)
        false[TRUSTED] = EXPECTED_ERROR[TRUSTED]
        false = self._cells["band"].map(false).fillna(0).to_numpy()
        if self.doubt:
            false = np.maximum(false, guessed) if self.count >= tuning.FEWEST_TRUSTED_DECOYS else guessed
        given = given_rates(self._cells)
        false = np.where(np.isnan(given), false, given)
        missed = self._partner_rates(self.unlinked, ~self._linked)
        return np.where(self._linked, false, missed), self._partner_rates(self.partial, self._linked)

    def hidden_rates(self) -> np.ndarray:
        """For each cell, the share of records that may well have a partner whom the screen cannot see.

        An outbid record's partner is on a row that another record took. Missing values keep a partner's score
        below the cut, which shows as more incomplete records there than in the register as a whole.
        Manual: method.md#the-check-against-the-decoys
        """
        below = self._below_cut(self.unlinked, ~self._linked)
        return below * (self._cells["band"].to_numpy() == "outbid") + self._surplus_of_gaps(below)

    def least_rates(self, expected: np.ndarray) -> np.ndarray:
        """For each cell, the `expected` share with a partner, less guesses and the effect of missing values.

        A missing value cannot disagree, so it raises a wrong pair's score. Decoys have fewer missing values
        than unlinked records, so that rise would be mistaken for partners.
        Manual: method.md#the-check-against-the-decoys
        """
        above = ~self._linked & self._seen & ~self._below_cut(self.unlinked, ~self._linked)
        return expected * above - self._surplus_of_gaps(above)

    def _surplus_of_gaps(self, chosen: np.ndarray) -> np.ndarray:
        has_gap = chosen & (self._cells["band"].to_numpy() == "incomplete")
        incomplete, usual = self._expanded[has_gap].sum(), self._incomplete
        surplus = max(incomplete - usual * self._expanded[chosen].sum(), 0)
        return has_gap * (surplus / (1 - usual) / incomplete if surplus and usual < 1 else 0.0)

    def _below_cut(self, excess: Excess, chosen: np.ndarray) -> np.ndarray:
        return chosen & self._seen & (self._cells["score"].to_numpy() < excess.cut)

    def _excess(self, chosen: np.ndarray) -> Excess:
        cells = self._cells[chosen & self._seen]
        weight = cells["records"] * cells["expansion"]
        null = np.zeros(len(SCORES))
        for observed, share in (weight.groupby(cells["observed"]).sum() / weight.sum()).items():
            null += share * self._null.get(observed, 0)
        return Excess.of(by_score(cells, weight), cells["records"].sum(), null)

    def _partner_rates(self, excess: Excess, chosen: np.ndarray) -> np.ndarray:
        """By cell, the share with a partner: measured by the decoys above the cut, and guessed below it."""
        cells, trust = self._cells, "doubted" if self.doubt else "trusted"
        chosen = chosen & self._seen
        score, expansion = cells["score"].to_numpy().clip(LOWEST_SCORE), cells["expansion"].to_numpy()
        below, records = self._below_cut(excess, chosen), self._expanded
        nearness = 2 ** (np.minimum(score - excess.cut, 0) / 2)
        by_band = cells["band"].map(tuning.TAIL_BY_BAND).fillna(1).to_numpy()
        shape = by_band * (1 + tuning.TAIL_NEAR_CUT * nearness)
        # Guess at least the weight of one screened record: the screen could easily have missed so many.
        least = expansion[chosen].max(initial=1)
        if self.doubt:
            least = tuning.DOUBTED_TAIL_RATE * records[below].sum()
        guessed = max(tuning.TAIL[trust] * excess.partners, least)
        tail = guessed * shape / max(records[below] @ shape[below], 1)
        above = np.maximum(excess.share[score - LOWEST_SCORE], np.minimum(tail, tuning.MOST_TAIL_ABOVE))
        above = np.minimum(above, tuning.SUREST[trust])
        return np.where(below, np.minimum(tail, tuning.MOST_TAIL_BELOW), above) * chosen

    def _doubt(self, null: np.ndarray) -> str | None:
        if self.count < tuning.FEWEST_TRUSTED_DECOYS:
            return "too few records are linked to a row with every earlier register"
        false = self.false_links.sum() / self._links.sum()
        if false > tuning.MOST_FALSE_SHARE:
            return f"they are drawn from the links, and suggest that {false:.0%} of those are false"
        excess = self.unlinked
        if excess.distinct < tuning.LEAST_DISTINCT * (excess.partners - tuning.DISTINCT_SES * excess.se):
            return "strangers score much as partners do"
        cells = self._cells[~self._linked & self._seen]
        if len(cells):
            own = by_score(cells, cells["records"] * cells["expansion"])
            lower = (own.cumsum() / own.sum() - null.cumsum() / self.count).max()
            # Partners can only raise the scores. The limit is Smirnov's, at one in a thousand.
            if lower > tuning.MOST_UNLIKE + math.sqrt(3.5 * (1 / self.count + 1 / cells["records"].sum())):
                return "the unlinked records score lower than they do, so the two are not alike"
        return None


def by_score(cells: pd.DataFrame, weight: pd.Series) -> np.ndarray:
    positions = cells["score"].to_numpy(np.int64).clip(LOWEST_SCORE) - LOWEST_SCORE
    return np.bincount(positions, weight, len(SCORES)).astype(float)
