"""Solves with an information matrix X'WX + M'GM, where M holds the groups' mean design rows."""

from typing import Any

import numpy as np

from undercount.estimation.design import Matrix


def scale_rows(matrix: Matrix, factors: np.ndarray) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return (matrix.T * factors).T
    scaled = matrix.tocsr(copy=True)
    scaled.data *= factors.repeat(np.diff(scaled.indptr))
    return scaled


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Information:
    """Scaled to a unit diagonal and given a tiny ridge, so that a singular matrix can still be probed."""

    def __init__(
        self,
        design: Matrix,
        weights: np.ndarray,
        means: Matrix | None = None,
        group_weights: np.ndarray | None = None,
        ridge: float = 1e-14,
    ) -> None:
        self._ridge = ridge
        self._factor: Any = None
        matrix = design.T @ scale_rows(design, weights)
        border = None if group_weights is None else scale_rows(means, np.sqrt(group_weights))
        if isinstance(design, np.ndarray):
            matrix = matrix if border is None else matrix + border.T @ border
            self._scale = _unit_scale(matrix.diagonal())
            self._matrix = matrix * self._scale * self._scale[:, None]
            self._matrix.flat[:: len(matrix) + 1] += ridge
        else:
            self._factorise(matrix, border)

    def _factorise(self, matrix: Matrix, border: Matrix | None) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        size, diagonal, entries = matrix.shape[0], matrix.diagonal(), matrix.tocoo()
        # M'GM would be dense; as a border of the matrix it stays sparse.
        edge = sparse.coo_array((0, size)) if border is None else border.tocoo()
        self._scale = _unit_scale(abs(diagonal) + np.bincount(edge.col, edge.data**2, size))
        off = entries.row != entries.col
        inner = (entries.data * self._scale[entries.row] * self._scale[entries.col])[off]
        outer, every = edge.data * self._scale[edge.col], np.arange(size + edge.shape[0])
        # A bordered matrix can have a singular corner: hence a larger ridge, which `solve` takes out again.
        self._surplus = 0.0 if border is None else max(1e-9 - self._ridge, 0)
        pivots = np.append(diagonal * self._scale**2 + self._ridge + self._surplus, -np.ones(edge.shape[0]))
        rows = np.concatenate([entries.row[off], edge.row + size, edge.col, every])
        columns = np.concatenate([entries.col[off], edge.col, edge.row + size, every])
        # Eliminating each stratum's own terms before the shared ones causes next to no fill.
        self._place = np.argsort(np.argsort(np.bincount(rows), kind="stable"))
        values = np.concatenate([inner, outer, outer, pivots])
        ordered = sparse.coo_array((values, (self._place[rows], self._place[columns])))
        # No entry repeats. Saying so saves a sort that costs more than the factorisation.
        ordered.has_canonical_format = True
        self._factor = splu(
            ordered.tocsr().tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def solve(self, right: np.ndarray) -> np.ndarray:
        return scale_rows(self._solve_scaled(scale_rows(right, self._scale)), self._scale)

    def quadratic(self, rows: Matrix) -> np.ndarray:
        """d' I^-1 d for each row d: the variance of a figure with these slopes."""
        chunks = (dense(rows[first : first + 200]).T for first in range(0, rows.shape[0], 200))
        return np.concatenate([np.maximum((d * self.solve(d)).sum(axis=0), 0) for d in chunks])

    def _solve_scaled(self, right: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return np.linalg.solve(self._matrix, right)
        own = self._place[: len(right)]
        padded = np.zeros((len(self._place), *right.shape[1:]), order="F")
        padded[own] = right
        solution = self._factor.solve(padded)[own]
        if self._surplus:
            padded[own] = self._surplus * solution
            solution += self._factor.solve(padded)[own]
        return solution

    def independent_columns(self) -> np.ndarray:
        """Marks a largest set of columns of which none is a combination of the others."""
        if self._factor is None:
            return np.linalg.cholesky(self._matrix).diagonal() ** 2 > 1e-7
        return self._factor.U.diagonal()[self._factor.perm_c][self._place] > 1e-7

    def null_direction(self) -> np.ndarray:
        """A generic change of the coefficients that the data cannot see; next to zero if there is none."""
        direction = 1 + np.random.default_rng(0).random(len(self._scale))
        for _ in range(3):
            direction = self._ridge * self._solve_scaled(direction)
        return direction * self._scale


def _unit_scale(diagonal: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(np.where(diagonal > 1e-200, diagonal, 1.0))
