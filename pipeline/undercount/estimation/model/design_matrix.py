"""Builds a model's design matrix: 0/1 coding of lists, and each covariate against its first level."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from undercount.estimation.model.terms import Model, members
from undercount.estimation.table.layout import Layout, distinct, without_covariates

# A numpy array while that is small, and a scipy CSR array beyond.
Matrix = Any
_DENSE_ENTRIES = 120_000
# Beyond this many strata, a term that varies freely over them gets a column for each, which keeps it sparse.
_CONTRASTED_STRATA = 64
_GROUPS_PER_CELL = 128
# In place of a set of covariates: one column for each stratum.
_EACH_STRATUM = -1
# In place of a set of lists: the strata that only one list covers. Each has one column of its own, so it
# takes its share of the people with unknown covariates but has no effect on the other coefficients.
_ONE_LIST = -1


@dataclass(frozen=True)
class Design:
    # One row for each cell, and one for each stratum's people on no list.
    observed: Matrix
    unobserved: Matrix


def build_design(layout: Layout, model: Model) -> Design:
    blocks = [(values, *_contrasts(layout, *term)) for _, values, term in _blocks(layout, model)]
    values = np.column_stack([values for values, _, _ in blocks])
    if not layout.covariates:
        return Design(values[1:], values[:1])
    *firsts, width = np.cumsum([0, *(len(levels) for _, _, levels in blocks)]).tolist()
    columns = np.column_stack([column for _, column, _ in blocks])
    columns = np.where(columns < 0, -1, columns + firsts).astype(np.int32)
    small = len(columns) * len(values) * width <= _DENSE_ENTRIES
    return Design(*(_rows(part, columns, width, small) for part in (values[1:], values[:1])))


def _rows(values: np.ndarray, columns: np.ndarray, width: int, small: bool) -> Matrix:
    """A row for each stratum and pattern, from the terms' `values` by pattern and `columns` by stratum."""
    pattern, term = np.nonzero(values)
    shape, inside = (len(columns) * len(values), width), columns >= 0
    kept = inside.take(term, axis=1)
    entries = np.broadcast_to(values[pattern, term], kept.shape)[kept]
    indices = columns.take(term, axis=1)[kept]
    lengths = (inside.astype(np.float32) @ (values != 0).T).astype(np.int32).ravel()
    if small:
        matrix = np.zeros(shape)
        matrix[np.arange(shape[0]).repeat(lengths), indices] = entries
        return matrix
    from scipy import sparse

    return sparse.csr_array((entries, indices, np.insert(lengths.cumsum(dtype=np.int32), 0, 0)), shape=shape)


def ones_at(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], *, small: bool) -> Matrix:
    """A 0/1 matrix. Importing scipy for a small one would take longer than its fit."""
    if small:
        matrix = np.zeros(shape)
        matrix[rows, columns] = 1
        return matrix
    from scipy import sparse

    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)


def has_small_sums(layout: Layout) -> bool:
    """Whether sums over its strata can be numpy arrays. Those of groups are always sparse."""
    return layout.incidence is None and len(layout.strata) <= _CONTRASTED_STRATA


def spanning_groups(layout: Layout) -> np.ndarray:
    """The few groups that span many cells, as they lack the covariate with most levels. See `Information`.

    Many small groups, like those of an unknown town in a known district, are not among them.
    """
    lacking = layout.groups[:, 1 + np.argmax([len(levels) for levels in layout.levels])] < 0
    cells = np.diff(layout.incidence.indptr) * lacking
    as_large = len(cells) - np.searchsorted(np.sort(cells), cells)
    return as_large <= _GROUPS_PER_CELL * cells


def column_names(layout: Layout, model: Model) -> list[str]:
    names = []
    for name, _, (lists, term) in _blocks(layout, model):
        for codes in _contrasts(layout, lists, term)[1]:
            pairs = zip(range(len(codes)) if term == _EACH_STRATUM else members(term), codes, strict=True)
            levels = [f"{layout.covariates[i]}[{layout.levels[i][code]}]" for i, code in pairs]
            names.append(":".join(filter(None, [name, *levels])) or "intercept")
    return names


def column_count(layout: Layout, model: Model) -> int:
    return sum(len(_contrasts(layout, *term)[1]) for _, _, term in _blocks(layout, model))


def empty_margins(layout: Layout, model: Model, occupied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells, and the strata, inside a term that holds nobody. Such a term goes to minus infinity."""
    occupied = occupied.reshape(len(layout.strata), layout.patterns)
    modelled = layout.estimable[:, None]
    cells, strata = ~occupied & ~modelled, np.zeros(len(occupied), bool)
    if occupied.all():
        return cells.ravel(), strata
    occupied = occupied & modelled
    patterns = np.arange(1, layout.patterns + 1)
    for term in model.terms:
        lists = term & model.all_lists
        if model.equal and lists:
            continue
        on, margin = patterns & lists == lists, _margins(layout, term >> len(layout.lists))[1]
        empty = np.bincount(margin, occupied[:, on].any(axis=1))[margin] == 0
        cells |= empty[:, None] & on & modelled
        if not lists:
            strata |= empty
    return cells.ravel(), strata


def heterogeneity_terms(kind: str, lists: int) -> tuple[str, ...]:
    """For j lists: j^2 / 2 (Darroch et al. 1993), 2^j - 1, or Chao's (Rivest and Baillargeon 2007)."""
    return tuple(f"chao{times}" for times in range(3, lists + 1)) if kind == "chao" else (kind,)


def _blocks(layout: Layout, model: Model) -> list[tuple[str, np.ndarray, tuple[int, int]]]:
    """For each term: its lists' name, its value on every pattern (0 included), its lists and covariates."""
    patterns = np.arange(layout.patterns + 1)
    times = _times_listed(len(layout.lists))
    blocks = []
    if not layout.estimable.all():
        blocks.append(("", (patterns > 0).astype(float), (_ONE_LIST, _EACH_STRATUM)))
    for term in sorted(model.terms, key=lambda term: (term.bit_count(), members(term))):
        lists, covariates = term & model.all_lists, term >> len(layout.lists)
        if len(layout.strata) > _CONTRASTED_STRATA and lists | model.all_covariates in model.terms:
            if covariates:
                continue
            covariates = _EACH_STRATUM
        if not (model.equal and lists):
            name = ":".join(layout.lists[i] for i in members(lists))
            blocks.append((name, (patterns & lists == lists).astype(float), (lists, covariates)))
        elif lists == 1:
            blocks.append(("lists", times, (0, covariates)))
    for name in model.heterogeneity:
        if name.startswith("chao"):
            blocks.append((name, np.maximum(times - int(name[4:]) + 1, 0), (0, 0)))
        else:
            blocks.append((name, times**2 / 2 if name == "darroch" else 2**times - 1, (0, 0)))
    return blocks


@lru_cache
def _times_listed(lists: int) -> np.ndarray:
    return np.array([pattern.bit_count() for pattern in range(1 << lists)], float)


@lru_cache(maxsize=256)
def _margins(layout: Layout, covariates: int) -> tuple[np.ndarray, np.ndarray]:
    """The combinations of these covariates' levels that occur, and each stratum's combination."""
    return distinct(layout.strata[:, members(covariates)])


def _contrasts(layout: Layout, lists: int, covariates: int) -> tuple[np.ndarray, np.ndarray]:
    """Each stratum's column in a term (-1 at a first level or outside its lists), and the columns' levels."""
    return _cached_contrasts(layout, 0 if layout.covers is None else lists, covariates)


@lru_cache(maxsize=256)
def _cached_contrasts(layout: Layout, lists: int, covariates: int) -> tuple[np.ndarray, np.ndarray]:
    if lists == _ONE_LIST:
        inside = ~layout.estimable & (layout.covering > 0)
    else:
        inside = layout.estimable & (layout.covering & lists == lists)
    if covariates == _EACH_STRATUM or not inside.any():
        return np.where(inside, inside.cumsum() - 1, -1), layout.strata[inside]
    levels, margin = _margins(layout, covariates)
    occurs = np.bincount(margin[inside], minlength=len(levels)) > 0
    has_column = occurs & (levels > levels[occurs].min(axis=0)).all(axis=1)
    column = np.where(has_column, has_column.cumsum() - 1, -1)[margin]
    return np.where(inside, column, -1), levels[has_column]


def chapman_additions(layout: Layout, model: Model) -> np.ndarray:
    """What to add to each entry before fitting: max(-w, 0), for the intercept's row w of X's pseudo-inverse.

    This generalises Chapman (1951), after Zult, van der Heijden and Bakker (2025). Strata must be fitted
    separately; those that the same lists cover get the same.
    """
    of_lists = replace(model, covariates=(), terms=frozenset(term & model.all_lists for term in model.terms))
    design = build_design(without_covariates(layout.lists), of_lists).observed
    additions = np.zeros((len(layout.strata), layout.patterns))
    for cover in np.unique(layout.covering[layout.estimable]):
        possible = np.arange(1, layout.patterns + 1) & ~cover == 0
        weights = np.linalg.pinv(design * possible[:, None])[0].round(12)
        additions[layout.covering == cover] = np.maximum(-weights, 0)
    return np.append(additions, np.zeros(len(layout.groups)))
