"""The Chapman-type correction for small samples."""

from dataclasses import replace

import numpy as np

from undercount.estimation.design import build_design
from undercount.estimation.layout import Layout, without_covariates
from undercount.estimation.model import Model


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
