"""Spreads a step's estimated errors over the strata. Pattern totals never depend on it."""

import numpy as np
from scipy import sparse

from undercount.correction.errors import StepErrors
from undercount.correction.raking import Raking, Shares
from undercount.correction.strata import Strata, matching_pairs

SWEEPS = 15


class Spread:
    """Moves the records that the linker put in the wrong cell.

    Reviewed records go where their answers say. For the rest, a record's odds of truly having pattern h
    are taken to be proportional to the number of records with pattern h in its stratum: missed links lie
    where links do, not where unlinked records do. Where the errors found are commoner at some level of a
    covariate, the spread is raked to that.

    Attributes:
        as_linked: The step's records by observed pattern and stratum.
    """

    def __init__(self, errors: StepErrors, strata: Strata, replicates: int, random: np.random.Generator):
        self._errors, self._strata = errors, strata
        classes, answers = errors.classes, errors.answers
        self._shape = (1 << classes.step, strata.size)
        self.as_linked = self._table(classes.row_observed, classes.row_stratum, classes.row_records)
        moved = (answers.true != answers.observed) | (answers.own_stratum != answers.stratum)
        self._left = self._table(answers.observed, answers.stratum, moved * answers.share)
        self._arrived = self._table(answers.true, answers.own_stratum, moved * answers.share)

        shares, by_true_pattern = self._expected_shares()
        raking = Raking(errors, strata, replicates, random)
        # Missed links, false links and wrong earlier patterns have different causes.
        family = (
            np.where(errors.observed == 0, 0, np.where(errors.true == 0, 1, 2)) + 3 * errors.misclassified
        )
        moving = (errors.true != errors.observed) | errors.misclassified
        self._flows = []
        for each in np.unique(family[moving]):
            chosen = moving & (family == each)
            part = shares.of(chosen)
            leave, arrive = (
                self._into(errors.observed, part),
                self._into(errors.true, part.of(~errors.misclassified)),
            )
            self._flows.append((raking.of_rows(chosen, part), self._by_stratum(part), leave, arrive))
        if errors.misclassified.any():
            # These records are like others of their true pattern, whatever row they were put on.
            kinds = np.flatnonzero(errors.misclassified)
            position, stratum = np.nonzero(by_true_pattern[errors.true[kinds]])
            share = by_true_pattern[errors.true[kinds][position], stratum]
            part = Shares(kinds[position], stratum, share / np.bincount(position, share)[position])
            leave, arrive = (
                self._into(errors.observed, part.of(~errors.misclassified)),
                self._into(errors.true, part),
            )
            self._flows.append((raking.of_misclassified(part), self._by_stratum(part), leave, arrive))

    def move(self, drawn: np.ndarray, chosen: slice) -> tuple[np.ndarray, np.ndarray]:
        """Records that keep their pattern and records that get another, by replicate, pattern and stratum."""
        drawn = drawn[chosen]
        staying = np.tile(self.as_linked - self._left, (len(drawn), 1, 1))
        arriving = np.tile(self._arrived, (len(drawn), 1, 1))
        for margins, shares, leave, arrive in self._flows:
            relative_rate = np.ones((len(drawn), self._strata.size))
            for level, factor in margins:
                relative_rate *= factor[chosen][:, level]
            total = shares @ relative_rate.T
            scaled = np.divide(drawn.T, total, out=np.zeros_like(total), where=total > 0)
            staying -= (leave @ scaled).T.reshape(staying.shape) * relative_rate[:, None]
            arriving += (arrive @ scaled).T.reshape(staying.shape) * relative_rate[:, None]
        return staying, arriving

    def _by_stratum(self, shares: Shares) -> sparse.csr_array:
        shape = (len(self._errors.true), self._strata.size)
        return sparse.csr_array((shares.share, (shares.kind, shares.stratum)), shape=shape)

    def _into(self, pattern: np.ndarray, shares: Shares) -> sparse.csr_array:
        """Cell by kind: the shares, in each kind's `pattern`."""
        cell = pattern[shares.kind] * self._strata.size + shares.stratum
        return sparse.csr_array(
            (shares.share, (cell, shares.kind)), shape=(self.as_linked.size, len(pattern))
        )

    def _table(self, pattern: np.ndarray, stratum: np.ndarray, mass: np.ndarray) -> np.ndarray:
        patterns, strata = self._shape
        table = np.bincount(pattern * strata + stratum, mass, patterns * strata)
        return table.astype(float).reshape(self._shape)

    def _expected_shares(self) -> tuple[Shares, np.ndarray]:
        """Each kind's shares, and the records by true pattern and stratum, by iterative proportional fitting.

        Manual: method.md#the-spread-over-strata
        """
        errors, classes, answers = self._errors, self._errors.classes, self._errors.answers
        patterns, strata = self._shape
        # A source is the records of one first-phase class with one observed pattern.
        designed = (errors.row_screen_class * patterns + classes.row_observed) * strata + classes.row_stratum
        cells, position = np.unique(designed, return_inverse=True)
        first = classes.screen_class
        reviewed = (first[answers.review_class] * patterns + answers.observed) * strata + answers.stratum
        records = np.bincount(position, classes.row_records)
        unreviewed = records - np.bincount(np.searchsorted(cells, reviewed), answers.share, len(cells))
        unreviewed = np.maximum(unreviewed, 0) + 1e-9 * records
        sources, source_of_cell = np.unique(cells // strata, return_inverse=True)
        source_of_kind = np.searchsorted(sources, first[errors.review_class] * patterns + errors.observed)

        # The outcomes are the kinds of error, then each source's records that are where they belong.
        wrong = errors.found * errors.weight + errors.added + 1e-9
        size = np.bincount(source_of_cell, unreviewed)
        right = np.maximum(size - np.bincount(source_of_kind, wrong, len(sources)), 1e-6 * size)
        mass = np.concatenate([wrong, right])
        source = np.concatenate([source_of_kind, np.arange(len(sources))])
        outcome, cell = matching_pairs(source, source_of_cell)
        true = np.concatenate([errors.true, sources % patterns])[outcome]
        stratum = cells[cell] % strata

        fitted = unreviewed[cell] * (mass / np.bincount(source, mass)[source])[outcome]
        known = self._table(answers.true, answers.own_stratum, answers.share)
        if strata > 1:
            scale = np.ones(len(mass))
            for _ in range(SWEEPS):
                table = self._strata.pooled(known + self._table(true, stratum, fitted)) + 1e-9
                # Half a record of smoothing keeps a pattern possible in a stratum too small to show it.
                table += 0.5 * table.sum(axis=1, keepdims=True) / table.sum()
                fitted = scale[outcome] * table[true, stratum] / table.sum(axis=1)[true]
                fitted *= mass[outcome]
                fitted *= (unreviewed / np.bincount(cell, fitted))[cell]
                scale = np.clip(scale * mass / np.bincount(outcome, fitted), 1e-30, 1e30)
        share = fitted / np.bincount(outcome, fitted)[outcome]
        kinds = outcome < len(wrong)
        return Shares(outcome[kinds], stratum[kinds], share[kinds]), known + self._table(
            true, stratum, fitted
        )
