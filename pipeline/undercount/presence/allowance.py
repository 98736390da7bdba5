"""Takes out the non-residents among people whom no history covers, by the rates among those whom one does."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.correction.local_rates.shrinkage import Evidence, LocalRates
from undercount.correction.replication import rows_by_step
from undercount.correction.tuning import COVARIATE_SCALE
from undercount.correction.weights import Correction, row_weights, rowless_cells
from undercount.presence import tuning
from undercount.presence.dates import Dates, Window
from undercount.registers.layout import IN_SCOPE
from undercount.review.tuning import REPLICATES
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.night import LATER, LEFT, NIGHT, captures, is_absent


class Source(NamedTuple):
    """One kind of non-resident. Both tables are by pattern and group of like people.

    A cell's rate is that of the `seen` among the `exposed`, and each of the `seen` stands for `scale` people.
    """

    seen: np.ndarray
    exposed: np.ndarray
    scale: np.ndarray


class Allowance:
    """A(h, g) = n(h, g) r(h) f(g), for people off the histories with the pattern h and the covariates g.

    Manual: night.md#people-on-no-history

    Attributes:
        people: The sum of A in the estimate, and then in each replicate.
        deviations: Replicate by pattern: the part of the replicates' error that is the allowance's.
    """

    def __init__(
        self,
        counts: LinkageCounts,
        corrected: Correction,
        turnover: pd.DataFrame,
        dates: Dates,
        unaudited: int | None,
        seed: int,
    ) -> None:
        """`turnover` has `pattern`, `stratum`, `late_arrival`, `early_exit` and `rows`.

        If an audit measures non-residents, `unaudited` is the pattern of the registers that it leaves alone.
        """
        self._counts, self._corrected, self._dates, self._unaudited = counts, corrected, dates, unaudited
        like = counts.strata.drop(columns=[IN_SCOPE, NIGHT]).assign(**{NIGHT: ""})
        self._group = like.groupby(list(like), dropna=False).ngroup().to_numpy()
        groups = like.iloc[np.unique(self._group, return_index=True)[1]]
        levels = (pd.factorize(groups[name], use_na_sentinel=False)[0] for name in groups)
        self._terms = [(level, COVARIATE_SCALE) for level in levels if level.any()]
        self._shape = (1 << len(counts.registers), len(groups))
        self._in_scope = (counts.strata[IN_SCOPE] == "1").to_numpy()

        cells, random = corrected.cells, np.random.default_rng([seed, 12])
        size = REPLICATES if corrected.replicates is None else len(corrected.replicates)
        self._chosen = chosen = np.flatnonzero(self._is_chosen(cells))
        people, at = cells["count"].to_numpy(float)[chosen], self._place(cells.iloc[chosen])
        self._rate, drawn = np.zeros(self._shape), np.zeros((size, len(chosen)))
        for source in self._sources(turnover):
            rate, ratio = self._rates(source, at, size, random)
            self._rate += rate
            drawn += rate[at] * ratio
        self._rate = np.minimum(self._rate, 1)
        self._gone = people * self._rate[at]
        # Even at a known rate, chance decides who has gone.
        luck = random.normal(size=drawn.shape) * np.sqrt(self._gone * (1 - self._rate[at]))
        errors = people * np.minimum(drawn, 1) + luck
        self._errors = errors - errors.mean(axis=0)
        self.people = self._gone.sum() + np.append(0, self._errors.sum(axis=1))
        self.deviations = -self._errors @ np.eye(self._shape[0])[cells["pattern"].to_numpy()[chosen]]

    def residents(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Any corrected `cells`, less the non-residents at the estimated rates."""
        rate = self._rate[self._place(cells)] * self._is_chosen(cells)
        return cells.assign(count=cells["count"] * (1 - rate))

    def correction(self) -> Correction:
        """The correction with the allowance as one more step."""
        counts, corrected = self._counts, self._corrected
        cells, replicates = self.residents(corrected.cells), corrected.replicates
        if replicates is None:
            replicates = np.tile(corrected.cells["count"].to_numpy(float), (len(self._errors), 1))
        replicates = replicates.copy()
        replicates[:, self._chosen] -= self._gone + self._errors
        rows = rows_by_step(counts, len(counts.strata))[-1]
        table = np.zeros(rows.shape)
        table[cells["pattern"], cells["stratum"]] = cells["count"]
        weights = pd.concat(
            [corrected.weights, row_weights(len(counts.registers), table, rows)], ignore_index=True
        )
        return replace(
            corrected,
            weights=weights,
            adjustments=rowless_cells(table, rows),
            cells=cells,
            replicates=replicates,
        )

    def _is_off_history(self, cells: pd.DataFrame) -> np.ndarray:
        is_off = cells["pattern"].to_numpy() & self._dates.history_pattern == 0
        return is_off & self._in_scope[cells["stratum"]] & (self._place(cells)[0] > 0)

    def _is_chosen(self, cells: pd.DataFrame) -> np.ndarray:
        if self._unaudited is None:
            return self._is_off_history(cells)
        return self._is_off_history(cells) & (cells["pattern"].to_numpy() & self._unaudited > 0)

    def _place(self, cells: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's pattern on the other registers, and its group."""
        others = captures(self._counts.strata, cells) & ~self._dates.history_pattern
        return others, self._group[cells["stratum"]]

    def _table(self, cells: pd.DataFrame, people: pd.Series, registers: int = -1) -> np.ndarray:
        """The `people` by their pattern on these `registers`, and by group. Those on none are left out."""
        table, (pattern, group) = np.zeros(self._shape), self._place(cells)
        np.add.at(table, (pattern & registers, group), people.to_numpy(float))
        table[0] = 0
        return table

    def _sources(self, turnover: pd.DataFrame) -> Iterator[Source]:
        cells, strata, dates = self._corrected.cells, self._counts.strata, self._dates
        wanted = self._in_scope | is_absent(strata)
        on = cells[(cells["pattern"] & dates.history_pattern > 0) & wanted[cells["stratum"]]]
        covered, status = self._table(on, on["count"]), strata[NIGHT].to_numpy()[on["stratum"]]
        # Apart, since the old die and the young arrive.
        for kind in (LEFT, LATER):
            yield Source(self._table(on, on["count"] * (status == kind)), covered, np.ones(self._shape[0]))

        off = cells[self._is_off_history(cells)]
        uncovered, turnover = self._table(off, off["count"]), turnover[wanted[turnover["stratum"]]]
        for flag, window, way in (("late_arrival", dates.last_year, 1), ("early_exit", dates.first_year, -1)):
            if window is None:
                continue
            seen, people = np.zeros(self._shape), np.zeros(self._shape[0])
            for registers, days in self._beyond(window, way):
                own = self._table(turnover, turnover["rows"] * turnover[flag], registers)
                on_them = np.arange(len(people)) & registers > 0
                # The history has only so many of the people on these registers.
                coverage = covered[on_them].sum() / max((covered + uncovered)[on_them].sum(), 1)
                seen += own
                people += own.sum(axis=1) * days / window.days / max(coverage, 1e-9)
            if seen.any():
                yield Source(seen, uncovered, people / np.maximum(seen.sum(axis=1), 1))

    def _beyond(self, window: Window, way: int) -> Iterator[tuple[int, int]]:
        """The stretches of days past one end of the histories, each with the snapshots that lie further."""
        reached = max(window.last if way > 0 else -window.first, 0)
        days = {n: way * day for n, day in self._dates.snapshots.items()}
        for day in sorted({day for day in days.values() if day > reached}):
            yield sum(1 << n for n, own in days.items() if own >= day), day - reached
            reached = day

    def _rates(
        self, source: Source, at: tuple[np.ndarray, np.ndarray], size: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rate by pattern and group, and for the cells `at` its ratio to that in each replicate."""
        seen, exposed = source.seen.sum(axis=1, keepdims=True), source.exposed

        def rate_given(factor: np.ndarray) -> np.ndarray:
            return seen * factor / np.maximum(exposed @ factor, 1e-9)[:, None]

        def evidence(factor: np.ndarray) -> tuple[Evidence, Evidence]:
            mean = (exposed * rate_given(factor)).sum(axis=0)
            found = source.seen[exposed.any(axis=1)].sum(axis=0)
            return Evidence(*np.zeros((4, len(mean)))), Evidence(found, mean, mean, 0 * mean)

        local = LocalRates(self._shape[1], self._terms, evidence, telling=True)
        rate, by_group = rate_given(local.rate) * exposed.any(axis=1, keepdims=True), local.draw(size, random)
        # The groups' errors cancel within a pattern, whose total has an error of its own.
        expected = exposed * rate + 1e-300
        overall = by_group @ expected.T / expected.sum(axis=1)
        events = np.maximum(seen[:, 0], 1)
        by_pattern = random.gamma(events, 1 / events, (size, len(events))) / overall
        unlike = random.gamma(tuning.UNLIKE_CV**-2, tuning.UNLIKE_CV**2, (size, 1))
        return rate * source.scale[:, None], unlike * by_pattern[:, at[0]] * by_group[:, at[1]]
