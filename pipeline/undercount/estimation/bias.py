"""The Chapman-type correction for small samples."""

from dataclasses import replace

import numpy as np

from undercount.estimation.design import build_design
from undercount.estimation.layout import Layout, without_covariates
from undercount.estimation.model import Model


def chapman_additions(layout: Layout, model: Model) -> np.ndarray:
    """What to add to each entry before fitting: max(-w, 0), for the intercept's row w of X's pseudo-inverse.

    This generalises Chapman (1951), after Zult, van der Heijden and Bakker (2025). Strata must be fitted
    separately; each gets the same.
    """
    of_lists = replace(model, covariates=(), terms=frozenset(term & model.all_lists for term in model.terms))
    design = build_design(without_covariates(layout.lists), of_lists).observed
    additions = np.maximum(-np.linalg.pinv(design)[0].round(12), 0)
    return np.concatenate([np.tile(additions, len(layout.strata)), np.zeros(len(layout.groups))])
