"""Splits a table's rows into those that the model is fitted to, and those that are counted apart."""

from dataclasses import dataclass, replace

import numpy as np

from undercount.errors import NoEstimateError
from undercount.estimation.epsilons import TIE
from undercount.estimation.model.design_matrix import Matrix, has_small_sums, ones_at
from undercount.estimation.options import Options
from undercount.estimation.solve.information import scale_rows
from undercount.estimation.table.columns import Columns
from undercount.estimation.table.covers import with_covers
from undercount.estimation.table.layout import Layout, arrange, distinct, locate, name_strata
from undercount.estimation.table.reading import Arranged, arrange_counts
from undercount.estimation.table.sparse_strata import find_strays, thin_strata


@dataclass(frozen=True)
class Partition:
    # What the model sees: the table as it would be without the rows apart.
    fitted: Arranged
    # The strata of the result and the lists that cover them, and the place of each fitted one among them.
    reported: Layout
    positions: np.ndarray
    # The rows apart: their numbers, their patterns, whether they borrow, and each stratum's share of them.
    apart: np.ndarray
    patterns: np.ndarray
    borrows: np.ndarray
    spread: Matrix
    # By reported stratum, why it is left out of the fit: it is sparse and borrows the others' coverage, or
    # it has no overlap and chance cannot explain that.
    stray: np.ndarray
    unexplained: np.ndarray


def partition(columns: Columns, source: str, also: np.ndarray | bool, options: Options) -> Partition:
    """`also` marks rows to keep at a count of zero, as replicates or uncorrected counts fill them."""
    arranged = arrange_counts(columns, source, also)
    whole, places, unknown = arranged.layout, arranged.places, arranged.unknown
    conditions, survey = options.check_columns(whole.lists, whole.covariates, unknown), bool(options.survey)
    counts, used = arranged.gather(columns.counts), (columns.patterns > 0) & ((columns.counts > 0) | also)
    whole, of_covers = with_covers(whole, counts, conditions, survey=survey)
    layout = whole
    stray, unexplained = np.zeros((2, len(whole.strata)), bool)
    # A survey misses many strata by design, and the bias correction needs no overlap.
    if len(whole.strata) > 1 and not survey and not options.bias_correction:
        stray, unexplained = find_strays(whole, counts, separate=options.separate)
    leaving = _rows(
        whole.within(whole.possible) & ~whole.within(whole.cells_of(~stray & ~unexplained)), places
    )
    if (leaving & used).any():
        known = {name: columns.values[name] for name in whole.covariates}
        kept = used & ~leaving & _rows(whole.within(whole.possible), places)
        layout, inside = arrange(replace(columns, values=known), kept, source)
        arranged = replace(arranged, layout=layout, places=np.where(leaving, -1, inside))
        layout = with_covers(layout, arranged.gather(columns.counts), conditions, survey=survey)[0]
    codes = _in_levels_of(whole, layout)
    if (hollow := _rows(unexplained, locate(codes, whole.strata))).any():
        layout = replace(layout, covers=np.where(hollow, 0, layout.covering))
    if not layout.estimable.any():
        raise NoEstimateError(
            " ".join(["No two lists cover any stratum, so there is no estimate.", *of_covers])
        )
    in_fit = _rows(layout.within(layout.possible), arranged.places)
    apart = np.flatnonzero(~in_fit & (places >= 0) & (used | leaving | (arranged.places >= 0)))
    arranged = replace(arranged, places=np.where(in_fit, arranged.places, -1))
    if len(layout.strata) > 1:
        layout = replace(layout, thin=thin_strata(layout, arranged.gather(columns.counts)))

    spread = _spread(whole, counts, places[apart])
    held = np.flatnonzero(spread @ used[apart].astype(float))
    strata, positions = distinct(np.vstack([codes, whole.strata[held]]))
    origin, positions = locate(strata, whole.strata), positions[: len(codes)]
    covers = whole.covering[origin]
    covers[positions[~hollow]] = layout.covering[~hollow]
    unreached = np.zeros(len(strata), bool)
    unreached[positions] = layout.unreached
    reported = Layout(
        whole.lists, whole.covariates, whole.levels, strata, whole.groups[:0], None, covers, False, unreached
    )
    spread = scale_rows(spread[origin], (origin >= 0).astype(float))
    outside = np.flatnonzero(~leaving[apart])
    people = np.append(whole.by_stratum(counts), 0)[origin]
    warnings = _outside_warnings(reported, people, spread[:, outside], columns, apart[outside])
    return Partition(
        replace(arranged, layout=layout, warnings=arranged.warnings + of_covers + warnings),
        reported,
        positions,
        apart,
        columns.patterns[apart],
        (leaving & _rows(whole.within(whole.cells_of(stray)), places))[apart],
        spread,
        _rows(stray, origin),
        _rows(unexplained, origin),
    )


def _rows(marked: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Whether each place is a marked one; -1 is none."""
    return np.append(marked, False)[places]


def _in_levels_of(whole: Layout, part: Layout) -> np.ndarray:
    """The strata of a part of the table, by the level numbers of the whole."""
    codes = part.strata.copy()
    for column, own, all_levels in zip(codes.T, part.levels, whole.levels, strict=True):
        number = {level: code for code, level in enumerate(all_levels)}
        column[:] = np.array([number[level] for level in own])[column]
    return codes


def _spread(layout: Layout, counts: np.ndarray, entries: np.ndarray) -> Matrix:
    """Strata by these entries. A group follows its strata's known people, or else those of their levels."""
    strata = len(layout.strata)
    if (entries < layout.cells).all():
        where = entries // layout.patterns, np.arange(len(entries))
        return ones_at(*where, (strata, len(entries)), small=has_small_sums(layout))
    from scipy import sparse

    people, cells = layout.by_stratum(counts), layout.incidence.tocoo()
    shares = [(np.bincount(codes, people)[codes] + 1) / (people.sum() + 1) for codes in layout.strata.T]
    stratum = cells.col // layout.patterns
    weights = (people + TIE * np.prod(shares, axis=0))[stratum]
    weights /= np.bincount(cells.row, weights)[cells.row]
    of_groups = sparse.csr_array((weights, (cells.row, stratum)))
    spread = sparse.vstack([sparse.eye_array(strata, format="csr"), of_groups], format="csr")
    units = np.where(entries < layout.cells, entries // layout.patterns, entries - layout.cells + strata)
    return spread[units].T.tocsr()


def _outside_warnings(
    layout: Layout, observed: np.ndarray, spread: Matrix, columns: Columns, rows: np.ndarray
) -> list[str]:
    warnings = []
    for position, name in enumerate(layout.lists):
        listed = spread @ (columns.counts[rows] * (columns.patterns[rows] >> position & 1))
        listed *= (outside := layout.covering >> position & 1 == 0)
        if people := listed.sum():
            about = f"About {float(f'{people:.1g}'):,.0f}" if people >= 10 else "A few"
            # Scattered over thousands of strata, they are better named by all that the list leaves out.
            strata = min((name_strata(layout, own, observed) for own in (listed > 0, outside)), key=len)
            warnings.append(
                f"{about} people are on the list {name} in {strata}, "
                "which it does not cover. They were counted once each, and tell the model nothing. If they "
                "are many, check what the list covers, and their covariates."
            )
    return warnings
