"""The report's counts with their noise. They are withheld and rounded where they are published."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.disclosure import tuning
from undercount.disclosure.key_sums import KeySums
from undercount.disclosure.protector import Protector
from undercount.estimation.result.figures import FitFigures, Size
from undercount.population.rounding import stratum_persons
from undercount.report.disclosure.as_linked import AsLinked
from undercount.report.disclosure.cell_keys import CellKeys, Levels, summed
from undercount.report.disclosure.leverage import leverage
from undercount.report.disclosure.noise import Noise


class Cell(NamedTuple):
    observed: int
    estimate: int
    se: float
    lower: float
    upper: float
    is_small: bool


class Protection:
    """Manual: disclosure.md#in-the-report"""

    def __init__(
        self,
        figures: FitFigures,
        linked: AsLinked | None,
        protector: Protector,
        sums: KeySums | None,
        seed: int,
    ) -> None:
        self._figures, self.linked, self._protector = figures, linked, protector
        self.rules, self.noise, self.notes = protector.rules, Noise(protector), protector.notes
        self.registers = figures.lists[: -1 if figures.survey else None]
        self._keys = CellKeys(protector, sums, self.registers)
        self._strata = pd.DataFrame([stratum.levels for stratum in figures.strata] or [()], dtype=object)
        self._strata = self._strata.add_prefix("c").assign(persons=stratum_persons(figures, seed))
        self.total = self.cells((), {(): figures})[0]

        counts, fitted = np.zeros((2, 2 ** len(figures.lists)))
        for entry in figures.patterns:
            pattern = int(entry.pattern[::-1], 2)
            counts[pattern], fitted[pattern] = entry.count, entry.fitted
        self.exact = self._by_overlap(np.array([counts, linked.by_pattern] if linked else [counts]))
        """The true overlaps: after correction and, if that is known, before."""
        everyone = np.arange(self.exact.shape[1])
        self.overlaps = np.array([self.counted(everyone == each) for each in everyone]).T
        # A zero may stand for a few people.
        may_be_few = (self.overlaps == 0) & self.noise.is_on & (self.rules.min_cell > 1)
        self._few = (self.rules.small(self.overlaps) | may_be_few) & (everyone > 0)
        self.is_sparse = bool(self._few.any())
        self._slope = self._leaning_slope(0, fitted, figures.estimate - counts.sum())
        self.leans = self._slope > 0
        self.has_estimate = not (self.leans or self.total.is_small or not self.total.estimate)

    def _columns(self, covariates: Sequence[str]) -> list[str]:
        return [f"c{self._figures.covariates.index(name)}" for name in covariates]

    def exact_cells(self, covariates: Sequence[str], sizes: dict[Levels, Size]) -> pd.DataFrame:
        """The figures of `sizes`, with each one's whole `count` and its `key`."""
        columns, levels = self._columns(covariates), list(sizes)
        exact = pd.DataFrame(
            [(each.observed, each.estimate, each.se, *each.interval) for each in sizes.values()],
            columns=["observed", "estimate", "se", "lower", "upper"],
            dtype=float,
        )
        keys = self._keys.of_parts(covariates, levels, exact["observed"].to_numpy())
        return exact.assign(count=summed(self._strata, columns, "persons", levels), key=keys)

    def cells(self, covariates: Sequence[str], sizes: dict[Levels, Size]) -> list[Cell]:
        """Each is a sum of whole strata, and so the same cell as in any other table."""
        columns, levels, exact = self._columns(covariates), list(sizes), self.exact_cells(covariates, sizes)
        noisy = self._protector.perturb(exact, self._figures.level, is_total=not covariates)
        estimates = noisy["count"].to_numpy(np.int64)
        shifts = self._observed_noise(exact, estimates)
        observed = np.clip(exact["observed"].round().to_numpy(np.int64) + shifts, 0, estimates)
        small = self.rules.small(estimates) | ((estimates > 0) & self.rules.small(np.maximum(observed, 1)))
        if self.linked:
            # A few records stay a few people, however much they weigh.
            rows = summed(self.linked.rows, columns, "people", levels) + shifts
            small |= (estimates > 0) & self.rules.small(np.maximum(rows, 1))
        figures = (observed, estimates, noisy["se"], noisy["lower"], noisy["upper"], small)
        return [Cell(*row) for row in zip(*(column.tolist() for column in figures), strict=True)]

    def _observed_noise(self, exact: pd.DataFrame, estimates: np.ndarray) -> np.ndarray:
        """The unobserved get noise of their own, as their exact number would give the cell's size away."""
        table = self._protector.table
        unobserved = (exact["estimate"] - exact["observed"]).clip(lower=0).round().to_numpy(np.int64)
        keys = self._own_keys("unobserved", exact["key"])
        noise = estimates - exact["count"].to_numpy() - table.noise(unobserved, keys)
        return np.clip(noise, -table.max_noise, table.max_noise)

    def _own_keys(self, label: str, keys: pd.Series) -> np.ndarray:
        return self._protector.secret.keys([label, key] for key in keys.tolist())[:, 0]

    def of_cells(self, label: str, people: np.ndarray, keys: pd.Series) -> np.ndarray:
        """Another whole number of each cell, or a difference, with noise of its own."""
        noise = self._protector.table.noise(abs(people), self._own_keys(label, keys))
        return people + np.sign(people) * noise

    def widened(self, label: str, errors: np.ndarray, estimates: np.ndarray, keys: pd.Series) -> np.ndarray:
        """Another standard error of each cell, widened in secret like its own, but without the noise."""
        if not self.noise.is_on:
            return errors
        columns, level = np.outer(errors, [1, 0, 0]), self._figures.level
        wider = self._protector.widened(columns, estimates, self._own_keys(label, keys), level)[:, 0]
        return np.sqrt(np.maximum(wider**2 - self.noise.deviation**2, 0))

    def _by_overlap(self, by_pattern: np.ndarray) -> np.ndarray:
        people = by_pattern.reshape(len(by_pattern), -1, 2 ** len(self.registers)).sum(axis=1)
        people[:, 0] = 0
        return people

    def counted(self, overlaps: np.ndarray) -> list[int]:
        """The people in the marked overlaps: after correction and, if that is known, before."""
        exact = self.exact[:, overlaps].sum(axis=1)
        marked = np.flatnonzero(overlaps & (self.exact > 0).any(axis=0))
        return self.with_before(self.noise.keyed(exact[0], self._keys.of_overlaps(marked, exact[-1])), exact)

    def with_before(self, after: int, exact: np.ndarray) -> list[int]:
        """The count before correction is the protected one after it, less the protected change."""
        if len(exact) == 1:
            return [after]
        change = self.noise.tally("correction", round(exact[0]) - round(exact[1]))
        return [after, max(self.noise.within(after - change, exact[1]), 0) if round(exact[1]) else 0]

    def _leaning_slope(self, version: int, expected: np.ndarray, unobserved: float) -> float:
        """How far one person in a small overlap moves the estimate, or 0 if the noise can hide that."""
        few = self._few[version] & (self.exact[version] > 0)
        if not (self.noise.is_on and few.any()):
            return 0
        slopes = abs(1 + leverage(self._figures, expected, unobserved)).reshape(-1, len(few))
        steepest = float(slopes[:, few].max())
        # The limit is secret to within a person, or passing it would tell the count.
        return steepest if steepest > self.noise.most + 2 * self.noise.draw("leaning") - 1 else 0

    @property
    def leaning_total(self) -> tuple[float | None, float, float]:
        """A rough estimate if one can be given, and its limits. Manual: disclosure.md#a-leaning-estimate"""
        figures, observed, most = self._figures, self.total.observed, self.noise.most
        unobserved, lower, upper = (
            max(each - figures.observed, 0) for each in (figures.estimate, *figures.interval)
        )
        window = min(2 * most * self._slope / max(unobserved, 1), math.log(self.rules.min_cell))
        down, up, aside = (self.noise.draw(f"range {side}") for side in ("down", "up", "aside"))
        lower = max(observed - most, 0) + lower * math.exp(-down * window)
        upper = observed + most + upper * math.exp(up * window)
        if math.exp(window / 2) > tuning.ROUGHEST:
            return None, lower, upper
        estimate = observed + unobserved * math.exp((aside - 0.5) * window)
        return estimate, min(lower, estimate), max(upper, estimate)

    @property
    def uncorrected(self) -> int | None:
        estimate, linked = self._figures.uncorrected_estimate, self.linked
        if estimate is None:
            return None
        if linked:
            before = linked.by_pattern
            if self._leaning_slope(1, np.maximum(before, 1), estimate - before.sum()):
                return None
        return self.close_beside("uncorrected", estimate)

    def close_beside(self, label: str, estimate: float | None) -> int | None:
        """An estimate under the same model: the protected one, plus the protected difference."""
        if estimate is None or not self.has_estimate:
            return None
        change = self.noise.tally(label, round(estimate) - round(self._figures.estimate))
        return self.rules.count(max(self.noise.within(self.total.estimate + change, estimate), 0))

    def beside(self, label: str, estimate: float | None) -> int | None:
        """As `close_beside`, but blurred: these are so many that their noise would average out."""
        if estimate is None or not self.has_estimate:
            return None
        distance = self.noise.blurred(label, round(estimate) - round(self._figures.estimate))
        return self.rules.count(max(self.total.estimate + distance, 0))

    def range_beside(self, label: str, estimates: Sequence[float | None] | None) -> list[int] | None:
        known = [each for each in estimates or () if each is not None]
        ends = [self.beside(f"{label} {n}", each) for n, each in enumerate(known)]
        return [end for end in ends if end is not None] if ends and None not in ends else None

    def interval_beside(self, label: str, ends: tuple[float, float]) -> tuple[float, float]:
        """Another interval about the estimate, widened as its own is."""
        figures, total = self._figures, self.total
        if not self.noise.is_on:
            return ends
        if np.allclose(ends, figures.interval, rtol=0, atol=1):
            return total.lower, total.upper
        middle = min(max(figures.estimate, ends[0]), ends[1])
        errors, key = np.array([[0, middle - ends[0], ends[1] - middle]]), self._protector.secret.key(label)
        _, below, above = self._protector.widened(
            errors, np.array([total.estimate]), np.array([key]), figures.level
        )[0]
        centre = total.estimate + self.noise.blurred(label, middle - figures.estimate)
        return max(centre - below, 0), centre + above
