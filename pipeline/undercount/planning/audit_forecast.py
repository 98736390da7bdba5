"""Forecasts the variance that the audit would leave in the estimate, at any sample size."""

import numpy as np
import pandas as pd

from undercount.overcoverage.audit.sample_design import class_deviation, classes_of
from undercount.overcoverage.tuning import FEWEST_PER_CLASS
from undercount.sampling.allocation import allocate
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.coverage_summaries import AuditSummary


class AuditForecast:
    """Uses a class's answers where it has two or more, and the guess for its pattern where not."""

    def __init__(self, counts: LinkageCounts, design: pd.DataFrame, so_far: AuditSummary, slopes: np.ndarray):
        """`slopes` are the estimate's, by pattern and stratum.

        The `design` may end with classes on clean registers, which are not in `so_far`.
        """
        classes = classes_of(design)
        self.names, self.rows, self.sampled = (
            classes[name].to_numpy() for name in ("class_name", "class_rows", "class_sample")
        )
        self._deviation = (
            classes["deviation"].to_numpy() if "deviation" in classes else class_deviation(counts, classes)
        )
        doubtful = len(so_far.classes)
        tallies = [(each.answered, each.ghosts) for each in so_far.classes]
        tallies += [(0 if so_far.awaiting else size, 0) for size in self.sampled[doubtful:]]
        self.answered, found = np.array(tallies).T
        self._rate = np.where(
            self.answered > 1, found / np.maximum(self.answered, 1), classes["guessed_rate"]
        )
        by_cell = slopes[design["pattern"], design["stratum"]] * design["rows"]
        self._slope = np.bincount(design["audit_class"], by_cell) / self.rows
        self._slope[doubtful:] = 0

    def allocation(self, size: int) -> np.ndarray:
        return allocate(self.rows, self._deviation, size, FEWEST_PER_CLASS)

    def by_class(self, size: int) -> pd.DataFrame:
        classes = pd.DataFrame({"register": "(audit)", "class": self.names, "records": self.rows})
        return classes.assign(
            sampled=self.sampled, answered=self.answered.astype(int), needed=self.allocation(size)
        )

    def variance(self, size: int) -> float:
        sample = self.allocation(size)
        rate = (self._rate + 2 / sample.sum()) / (1 + 4 / sample.sum())
        by_class = self.rows * (self.rows - sample) * rate * (1 - rate) / np.maximum(sample - 1, 1)
        return float(self._slope**2 @ by_class)
