"""Solves with an information matrix X'WX + M'GM, where M holds the groups' mean design rows."""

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
        self._ridge, self._factor, self._bordered = ridge, None, None
        matrix = design.T @ scale_rows(design, weights)
        border = None if group_weights is None else scale_rows(means, np.sqrt(group_weights))
        if isinstance(design, np.ndarray):
            matrix = matrix if border is None else matrix + border.T @ border
            self._scale = _unit_scale(matrix.diagonal())
            self._matrix = matrix * self._scale * self._scale[:, None]
            self._matrix.flat[:: len(matrix) + 1] += ridge
        else:
            self._factorise(matrix.tocsr(), border)

    def _factorise(self, matrix: Matrix, border: Matrix | None) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        size = matrix.shape[0]
        diagonal = matrix.diagonal()
        self._scale = _unit_scale(diagonal if border is None else abs(diagonal) + border.power(2).sum(axis=0))
        scale = sparse.diags_array(self._scale)
        matrix = scale @ matrix @ scale
        if border is not None:
            # M'GM would be dense. As a border it stays sparse, but the corner can be singular: hence a
            # larger ridge, which `solve` takes out again.
            border = border @ scale
            matrix = sparse.block_array([[matrix, border.T], [border, -sparse.eye_array(border.shape[0])]])
            self._bordered = (matrix + self._ridge * sparse.diags_array(_first(size, matrix))).tocsr()
        ridge = self._ridge if border is None else max(self._ridge, 1e-9)
        matrix = (matrix + ridge * sparse.diags_array(_first(size, matrix))).tocsr()
        # Eliminating each stratum's own terms before the shared ones causes next to no fill.
        self._order = np.argsort(np.diff(matrix.indptr), kind="stable")
        ordered = matrix[self._order][:, self._order].tocsc()
        self._factor = splu(
            ordered, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def solve(self, right: np.ndarray) -> np.ndarray:
        return scale_rows(self._solve_scaled(scale_rows(right, self._scale)), self._scale)

    def _solve_scaled(self, right: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return np.linalg.solve(self._matrix, right)
        padded = np.zeros((len(self._order), *right.shape[1:]))
        padded[: len(right)] = right
        solution = np.empty_like(padded)
        solution[self._order] = self._factor.solve(padded[self._order])
        if self._bordered is not None:
            solution[self._order] += self._factor.solve((padded - self._bordered @ solution)[self._order])
        return solution[: len(right)]

    def independent_columns(self) -> np.ndarray:
        """Marks a largest set of columns of which none is a combination of the others."""
        if self._factor is None:
            return np.linalg.cholesky(self._matrix).diagonal() ** 2 > 1e-7
        pivots = np.empty(len(self._order))
        pivots[self._order] = self._factor.U.diagonal()[self._factor.perm_c]
        return pivots > 1e-7

    def flat_direction(self) -> np.ndarray:
        """A generic change of the coefficients that the data cannot see; next to zero if there is none."""
        direction = 1 + np.random.default_rng(0).random(len(self._scale))
        for _ in range(3):
            direction = self._ridge * self._solve_scaled(direction)
        return direction * self._scale


def _unit_scale(diagonal: np.ndarray) -> np.ndarray:
    return 1 / np.sqrt(np.where(diagonal > 1e-200, diagonal, 1.0))


def _first(size: int, matrix: Matrix) -> np.ndarray:
    return (np.arange(matrix.shape[0]) < size).astype(float)
