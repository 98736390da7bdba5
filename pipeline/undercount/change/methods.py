"""How much of a change comes from the way in which the two tables were fitted."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from undercount.change.year import WHOLE, Domain, Year, domains_of, table_alone
from undercount.errors import InputError
from undercount.estimation.fitting import fit_with
from undercount.estimation.result.figures import FitFigures

# The options that move the estimate of a table whose model is given.
_MOVING = ("separate", "heterogeneity", "bias_correction", "covers", "dependence", "survey")
_CHOOSING = ("model", "max_order", "random_effects")


def by_software(old: Year, new: Year) -> tuple[float, Year, Year]:
    """The part that goes if this release fits both tables, and the years as it fits them."""
    if old.software == new.software:
        return 0.0, old, new
    try:
        again = [fit_with(year.table, interval="lognormal", self_check=False).figures for year in (old, new)]
    except InputError:
        return 0.0, old, new
    moved = (new.figures.estimate - again[1].estimate) - (old.figures.estimate - again[0].estimate)
    return moved, replace(old, figures=again[0]), replace(new, figures=again[1])


def has_same_settings(old: Year, new: Year) -> bool:
    return _settings(old, (*_MOVING, *_CHOOSING)) == _settings(new, (*_MOVING, *_CHOOSING))


def by_model(old: Year, new: Year, domains: list[Domain]) -> np.ndarray:
    """By domain, the part that goes if one table is fitted as the other was.

    If neither table has the other's columns, both are fitted in the simplest way, for the total alone.
    """
    effects = np.zeros(len(domains))
    if bool(old.figures.random_effects) != bool(new.figures.random_effects):
        for sign, year in ((-1, old), (1, new)):
            effects += sign * _gap(year.refit.figures, _fitted(year, like=year), domains)
    if old.figures.model == new.figures.model and _settings(old, _MOVING) == _settings(new, _MOVING):
        return effects
    for sign, year, other in ((1, new, old), (-1, old, new)):
        if year.figures.lists == other.figures.lists:
            with suppress(InputError):
                return effects + sign * _gap(_fitted(year, like=year), _fitted(year, like=other), domains)
    with suppress(InputError):
        before, after = (_fitted(year, like=year).estimate - _simplest(year) for year in (old, new))
        effects[domains.index(WHOLE)] += after - before
    return effects


def _settings(year: Year, names: tuple[str, ...]) -> list[object]:
    options = [year.table.fit_options.get(name) or None for name in names]
    listed = [list(each) if isinstance(each, tuple) else each for each in options]
    return [year.figures.lists, year.figures.covariates, *listed]


def _fitted(year: Year, *, like: Year) -> FitFigures:
    table = replace(year.table, fit_options=like.table.fit_options, replicates=None)
    return table_alone(table, model=like.figures.model, covariates=like.figures.covariates).figures


def _simplest(year: Year) -> float:
    table = replace(year.table, fit_options={}, replicates=None)
    return table_alone(table, model="independence", covariates=[]).estimate


def _gap(one: FitFigures, other: FitFigures, domains: list[Domain]) -> np.ndarray:
    first, second = domains_of(one), domains_of(other)
    return np.array(
        [first[d].estimate - second[d].estimate if d in first and d in second else 0 for d in domains]
    )
