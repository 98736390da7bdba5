"""What a run found of covariates on which its registers disagree."""

from collections.abc import Sequence
from typing import Literal

from undercount.files.stored import Stored

PLACE_SHARE = "place_share"
"""In linked/, the part of a combined row that is on this line."""
DIFFERING = "values differ"
"""Ends the audit's `group` of the rows whose registers disagree on a covariate that it asks for."""

Basis = Literal["registers", "from", "audit", "survey", "audit and survey"]


class Disagreement(Stored):
    """Of the rows in scope that have the covariate on both registers, those whose two values differ."""

    covariate: str
    registers: tuple[str, str]
    compared: int
    differ: int
    share: float


class Placed(Stored):
    """A covariate whose strata and margins allow for wrong values."""

    covariate: str
    basis: Basis
    """What the figures rest on. With `from`, nobody is moved and only the errors grow."""
    checked: int
    """The rows whose true value is known."""
    wrong: float
    """The estimated share of people whose value in the table is wrong."""
    wrong_se: float


def uncompared(
    covariates: Sequence[str], found: Sequence[Disagreement], placed: Sequence[Placed]
) -> list[str]:
    """The covariates of which nothing tells how often they are wrong."""
    known = {each.covariate for each in found} | {each.covariate for each in placed}
    return [name for name in covariates if name not in known]
