"""Division in which the whole may be empty."""

import numpy as np
from numpy.typing import ArrayLike


def ratio(parts: ArrayLike, wholes: ArrayLike) -> np.ndarray:
    """Zero wherever the whole is not above zero. The two are broadcast against each other."""
    parts, wholes = np.asarray(parts, float), np.asarray(wholes, float)
    return np.divide(parts, wholes, out=np.zeros(np.broadcast(parts, wholes).shape), where=wholes > 0)
