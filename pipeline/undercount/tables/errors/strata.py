"""The covariance of the strata's errors, in a few columns that a run stores for its tables."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from undercount.estimation.analysis import Analysis, Table
from undercount.estimation.intervals.domains import Population
from undercount.estimation.options import Options
from undercount.estimation.result.figures import FitFigures
from undercount.estimation.select.random_effects import shrink
from undercount.estimation.solve.delta_method import deviations_in_chunks
from undercount.estimation.table.reading import open_table
from undercount.estimation.table.stored import StoredTable
from undercount.estimation.table.transfers import Transfers, blocks_of
from undercount.files.cells import level_text
from undercount.ratios import ratio
from undercount.tables import tuning
from undercount.tables.groups import positions

_DRAWS_AT_ONCE = 20


@dataclass(frozen=True)
class StrataErrors:
    """The covariance is F F' + T T' + diag(D), for `figures.strata`. Manual: tables.md#the-strata

    `gains` are the people on the registers whom the transfers add to each stratum, less those they take.
    """

    of_fit: np.ndarray
    of_transfers: np.ndarray
    independent: np.ndarray
    gains: np.ndarray

    def to_frame(self) -> pd.DataFrame:
        parts = {"fit": self.of_fit, "transfers": self.of_transfers}
        frames = [
            pd.DataFrame(part.astype(np.float32)).add_prefix(f"{name}_") for name, part in parts.items()
        ]
        return pd.concat(frames, axis=1).assign(independent=self.independent, gains=self.gains)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Self:
        of_fit, of_transfers = (frame.filter(like=name).to_numpy(float) for name in ("fit_", "transfers_"))
        return cls(of_fit, of_transfers, frame["independent"].to_numpy(), frame["gains"].to_numpy())


def strata_of(figures: FitFigures) -> pd.DataFrame:
    """The levels as `c0`, `c1`, ... A fit without covariates has one stratum."""
    return pd.DataFrame([each.levels for each in figures.strata] or [()], dtype=object).add_prefix("c")


def strata_errors(figures: FitFigures, stored: StoredTable) -> StrataErrors:
    """Under the model of `figures`, whose standard errors it keeps."""
    if len(figures.strata) < 2:
        return StrataErrors(np.zeros((1, 0)), np.zeros((1, 0)), np.array([figures.se**2]), np.zeros(1))
    random, (table, population) = np.random.default_rng(0), _fitted(figures, stored)
    estimates, observed, se = np.array([(each.estimate, each.observed, each.se) for each in figures.strata]).T
    layout, strata = table.rows.reported, strata_of(figures)
    fitted = {
        f"c{figures.covariates.index(name)}": np.array(levels, object)[codes]
        for name, levels, codes in zip(layout.covariates, layout.levels, layout.strata.T, strict=True)
    }
    # A row of zeros, for a stratum that an earlier release listed and this one does not.
    draws = np.vstack([(own := _fit_draws(table, population, random)), np.zeros(own.shape[1])])
    of_fit = _reduced(draws[positions(strata, pd.DataFrame(fitted))], se, *tuning.FIT_FACTORS, random)
    of_transfers, gains = np.zeros((len(strata), 0)), np.zeros(len(strata))
    if transfers := stored.transfers:
        levels = transfers.strata[figures.covariates].map(level_text).set_axis(strata.columns, axis=1)
        place = positions(levels, strata)
        gains += np.bincount(place + 1, transfers.net(transfers.people), len(strata) + 1)[1:]
        moved = _transfer_draws(transfers, place, estimates)
        of_transfers = _reduced(moved, se, *tuning.TRANSFER_FACTORS, random)
    drawn = (of_fit**2).sum(axis=1) + (of_transfers**2).sum(axis=1)
    # The number of unobserved people varies as a Poisson count, in each stratum by itself.
    shared = np.clip(se**2 - np.maximum(estimates - observed, 0), 0, drawn)
    scale = np.sqrt(ratio(shared, drawn))[:, None]
    return StrataErrors(of_fit * scale, of_transfers * scale, se**2 - shared, gains)


def _fitted(figures: FitFigures, stored: StoredTable) -> tuple[Table, Population]:
    """No search and no bootstrap: what those add is taken from the figures' own intervals."""
    own = {key: value for key, value in stored.fit_options.items() if value is not None}
    own = {key: value for key, value in own.items() if key not in ("correction", "known", "margins")}
    options = replace(Options(**own), model=figures.model, interval="lognormal")
    columns, replicates = open_table(stored, None, None, None)[1], stored.replicates
    if replicates is not None and not len(replicates):
        replicates = None
    listed = np.zeros(len(columns.counts), bool) if replicates is None else replicates.any(axis=0)
    if columns.uncorrected is not None:
        listed |= columns.uncorrected > 0
    table, survey = Table(columns, replicates, options, also=np.asarray(listed)), bool(options.survey)
    analysis = Analysis(table, options)
    if figures.random_effects and (shrunk := shrink(analysis.chosen, table.replicates, survey=survey)):
        return table, Population(shrunk.solution, table.counts, table.sums, table.apart, survey=survey)
    return table, analysis.population


def _fit_draws(table: Table, population: Population, random: np.random.Generator) -> np.ndarray:
    """Strata by draws, scaled so that their products add up to the covariance."""
    solution, draws = population.solution, []
    point, strata = solution.point, slice(1, 1 + len(table.rows.reported.strata))
    penalty = point.likelihood.pull(np.ones(len(point.coefficients)))
    for _ in range(tuning.MODEL_DRAWS // _DRAWS_AT_ONCE):
        of_counts, of_effects = (
            np.sqrt(variances)[:, None] * random.standard_normal((len(variances), _DRAWS_AT_ONCE))
            for variances in (point.expected, penalty)
        )
        shift = solution.information.solve(point.columns_times(of_counts) + of_effects)
        unseen = population.sums @ (population.linearisation.unobserved_slopes @ shift)
        if population.borrowing[0]:
            unseen += np.outer(population.borrowing, population.ratio_slope @ shift)
        draws.append(unseen[strata] / np.sqrt(tuning.MODEL_DRAWS))
    if table.replicates is not None and (apart := table.apart.replicates) is not None:
        apart = apart - apart.mean(axis=0)
        for chunk, deviations in deviations_in_chunks(table.replicates):
            seen, unseen = population.changes(deviations, apart[chunk])
            draws.append((seen + unseen)[strata] / np.sqrt(len(apart) - 1))
    return np.hstack(draws)


def _transfer_draws(transfers: Transfers, place: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """`place` is the position of each of the transfers' strata among the `estimates`, or -1."""
    people, draws = np.append(estimates, 0)[place], []
    for own in transfers.each:
        block, replicates = blocks_of(transfers.strata, own.covariate), len(own.leaving) - 1
        gains = own.net(people, block)
        for row in range(1, replicates + 1):
            error = (own.net(people, block, row) - gains) / np.sqrt(replicates)
            draws.append(np.bincount(place + 1, error, len(estimates) + 1)[1:])
    return np.reshape(draws, (-1, len(estimates))).T


def _reduced(
    draws: np.ndarray, se: np.ndarray, leading: int, mixed: int, random: np.random.Generator
) -> np.ndarray:
    """Sums of the lesser directions with random signs have their covariance on average."""
    relative = ratio(draws, se[:, None])
    directions = np.linalg.eigh(relative.T @ relative)[1][:, ::-1][:, : len(draws)]
    if (lesser := directions.shape[1] - leading) <= mixed:
        return draws @ directions
    signs = np.eye(mixed)[np.arange(lesser) % mixed] * random.choice([-1, 1], (lesser, 1))
    return draws @ np.hstack([directions[:, :leading], directions[:, leading:] @ signs])
