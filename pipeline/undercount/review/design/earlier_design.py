"""What a review's design takes from the run before: its classes, and the error rates that it measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.review import tuning
from undercount.sampling.overlap import measured_factors
from undercount.schemas.bands import EXPECTED_ERROR
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.step_summaries import StepQuality
from undercount.schemas.tables import NO_CLASS


@dataclass(frozen=True)
class EarlierDesign:
    """`steps` has the earlier answers' tallies by class."""

    counts: LinkageCounts
    design: pd.DataFrame
    steps: Sequence[StepQuality]

    def classes(self, counts: LinkageCounts, design: pd.DataFrame, step: int) -> np.ndarray:
        """For each row of `design`, the class that such records had at this step, or NO_CLASS."""
        before = self.counts
        same_step = before.registers[: step + 1] == counts.registers[: step + 1]
        if not same_step or before.groups != counts.groups:
            return np.full(len(design), NO_CLASS)
        if before.is_screened(step) != counts.is_screened(step):
            return np.full(len(design), NO_CLASS)
        known = dict(zip(_cells(before, self.design, step), self.design["review_class"], strict=True))
        return np.array([known.get(cell, NO_CLASS) for cell in _cells(counts, design, step)])

    def measured(self, counts: LinkageCounts, design: pd.DataFrame) -> np.ndarray:
        """For each row of `design`, the factor on its expected variance that the earlier answers suggest."""
        factors = np.ones(len(design))
        expected = (
            (_expected(self.design) * self.design["records"]).groupby(self.design["review_class"]).sum()
        )
        expected /= self.design.groupby("review_class")["records"].sum()
        kinds = _kinds(design["observed"] > 0, _expected(design))
        for quality in self.steps:
            if quality.register not in counts.registers or not quality.classes:
                continue
            tallies = pd.DataFrame(map(vars, quality.classes))
            rate, answers = tallies["review_class"].map(expected), tallies["reviewed"]
            errors = tallies["false_links"].where(tallies["linked"], tallies["missed_links"])
            by_kind = measured_factors(
                _kinds(tallies["linked"], rate),
                errors * (1 - errors / answers.clip(lower=1)),
                answers * rate * (1 - rate),
            )
            own = (design["step"] == counts.registers.index(quality.register)).to_numpy()
            factors[own] = [by_kind.get(kind, 1.0) for kind in kinds[own]]
        return factors


def _expected(design: pd.DataFrame) -> pd.Series:
    return design["expected_error"] if "expected_error" in design else design["band"].map(EXPECTED_ERROR)


def _kinds(linked: pd.Series, expected: pd.Series) -> np.ndarray:
    """Classes are pooled by whether their records are linked, and whether errors are rare among them."""
    return (2 * linked + (expected < tuning.RARE_ERRORS)).to_numpy()


def _cells(counts: LinkageCounts, design: pd.DataFrame, step: int) -> list[tuple[object, ...]]:
    """What decides a row's class, in terms that mean the same in another run."""
    columns = ["step", "observed", "band", *(["score"] if counts.is_screened(step) else [])]
    groups = counts.strata[list(counts.groups)].reindex(design["stratum"]).fillna("")
    return list(zip(*(design[name] for name in columns), *(groups[name] for name in groups), strict=True))
