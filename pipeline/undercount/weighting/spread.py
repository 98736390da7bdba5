"""Spreads a step's estimated errors over the strata. Pattern totals never depend on it."""

import numpy as np
from scipy import sparse

from undercount.weighting.errors_found import StepErrors
from undercount.weighting.strata import Strata, matching_pairs

SWEEPS = 15
# The belief that a covariate's level errs like the rest is worth this many errors found.
LEVEL_PRIOR = 1.0
# A covariate with more levels than this gets error rates of its own only at two errors found per level.
FEW_LEVELS = 10


class Spread:
    """Moves the records that the linker put in the wrong cell.

    Reviewed records move within their own stratum. For the rest, a record's odds of truly having pattern h
    are taken to be proportional to the number of records with pattern h in its stratum: missed links lie
    where links do, not where unlinked records do. Where the errors found lean towards some level of a
    covariate, the spread leans with them.

    Attributes:
        as_linked: The step's records by observed pattern and stratum.
    """

    def __init__(self, errors: StepErrors, strata: Strata, replicates: int, random: np.random.Generator):
        self._errors, self._strata = errors, strata
        classes, answers = errors.classes, errors.answers
        self._shape = (1 << classes.step, strata.size)
        self.as_linked = self._table(classes.row_observed, classes.row_stratum, classes.row_records)
        moved = answers.true != answers.observed
        self._left = self._table(answers.observed, answers.stratum, moved)
        self._arrived = self._table(answers.true, answers.stratum, moved)

        kind, stratum, share = self._profiles()
        # Missed links, false links and wrong earlier patterns have different causes.
        family = np.where(errors.observed == 0, 0, np.where(errors.true == 0, 1, 2))
        family[errors.true == errors.observed] = -1
        self._families = []
        for each in np.unique(family[family >= 0]):
            chosen = family[kind] == each
            k, x, s = kind[chosen], stratum[chosen], share[chosen]
            cells = (self.as_linked.size, len(family))
            self._families.append(
                (
                    self._leanings(family == each, k, x, s, replicates, random),
                    sparse.csr_array((s, (k, x)), shape=(len(family), strata.size)),
                    sparse.csr_array((s, (errors.observed[k] * strata.size + x, k)), shape=cells),
                    sparse.csr_array((s, (errors.true[k] * strata.size + x, k)), shape=cells),
                )
            )

    def move(self, drawn: np.ndarray, chosen: slice) -> tuple[np.ndarray, np.ndarray]:
        """Records that keep their pattern and records that get another, by replicate, pattern and stratum."""
        drawn = drawn[chosen]
        staying = np.tile(self.as_linked - self._left, (len(drawn), 1, 1))
        arriving = np.tile(self._arrived, (len(drawn), 1, 1))
        for leanings, profile, leave, arrive in self._families:
            lean = np.ones((len(drawn), self._strata.size))
            for level, factor in leanings:
                lean *= factor[chosen][:, level]
            total = profile @ lean.T
            scaled = np.divide(drawn.T, total, out=np.zeros_like(total), where=total > 0)
            staying -= (leave @ scaled).T.reshape(staying.shape) * lean[:, None]
            arriving += (arrive @ scaled).T.reshape(staying.shape) * lean[:, None]
        return staying, arriving

    def _table(self, pattern: np.ndarray, stratum: np.ndarray, mass: np.ndarray) -> np.ndarray:
        patterns, strata = self._shape
        table = np.bincount(pattern * strata + stratum, mass, patterns * strata)
        return table.astype(float).reshape(self._shape)

    def _profiles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each kind of error's shares by stratum, by iterative proportional fitting."""
        errors, classes, answers = self._errors, self._errors.classes, self._errors.answers
        patterns, strata = self._shape
        # A source is the records of one class with one observed pattern.
        designed = (errors.row_class * patterns + classes.row_observed) * strata + classes.row_stratum
        cells, position = np.unique(designed, return_inverse=True)
        reviewed = (answers.review_class * patterns + answers.observed) * strata + answers.stratum
        records = np.bincount(position, classes.row_records)
        unreviewed = records - np.bincount(np.searchsorted(cells, reviewed), minlength=len(cells))
        unreviewed += 1e-9 * records
        sources, source_of_cell = np.unique(cells // strata, return_inverse=True)
        source_of_kind = np.searchsorted(sources, errors.review_class * patterns + errors.observed)

        # The outcomes are the kinds of error, then each source's records that are where they belong.
        wrong = errors.found * errors.weight + 1e-9
        size = np.bincount(source_of_cell, unreviewed)
        right = np.maximum(size - np.bincount(source_of_kind, wrong, len(sources)), 1e-6 * size)
        mass = np.concatenate([wrong, right])
        source = np.concatenate([source_of_kind, np.arange(len(sources))])
        outcome, cell = matching_pairs(source, source_of_cell)
        true = np.concatenate([errors.true, sources % patterns])[outcome]
        stratum = cells[cell] % strata

        fitted = unreviewed[cell] * (mass / np.bincount(source, mass)[source])[outcome]
        if strata > 1:
            known = self._table(answers.true, answers.stratum, np.ones(len(answers.true)))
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
        return outcome[kinds], stratum[kinds], share[kinds]

    def _leanings(
        self,
        family: np.ndarray,
        kind: np.ndarray,
        stratum: np.ndarray,
        share: np.ndarray,
        replicates: int,
        random: np.random.Generator,
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each covariate, its level in each stratum and each level's relative error rate by replicate."""
        errors = self._errors
        weight = (errors.weight * family)[errors.kind_of_error]
        # In units of the typical error's weight, counts have about a Poisson variance.
        unit = (weight**2).sum() / weight.sum() if weight.any() else 1.0
        seen = np.bincount(errors.answers.stratum[errors.answers.wrong], weight / unit, self._strata.size)
        mass = (errors.found * errors.weight)[kind] * share / unit
        expected = np.bincount(stratum, mass, self._strata.size)
        leanings = []
        for column in self._strata.ungrouped:
            level = np.unique(self._strata.codes[:, column], return_inverse=True)[1]
            if not 1 < level.max() + 1 <= max(FEW_LEVELS, seen.sum() / 2):
                continue
            shape = np.bincount(level, seen) + LEVEL_PRIOR
            drawn = np.vstack([shape, random.gamma(shape, size=(replicates, len(shape)))])
            factor = drawn / (np.bincount(level, expected) + LEVEL_PRIOR)
            leanings.append((level, factor))
            # The next covariate explains only what this one leaves.
            expected = expected * factor[0, level]
            expected *= seen.sum() / max(expected.sum(), 1e-300)
        return leanings
