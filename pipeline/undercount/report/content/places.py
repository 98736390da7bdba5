"""How often the registers disagree on each covariate, and what was done about it."""

from typing import NamedTuple

from undercount.estimation.result.run_figures import RunFigures
from undercount.report.disclosure.rules import Rules
from undercount.schemas.places import uncompared


class PublishedPair(NamedTuple):
    covariate: str
    registers: tuple[str, str]
    share: float | None


class PublishedPlaced(NamedTuple):
    covariate: str
    basis: str
    wrong: float | None
    wrong_se: float


class PublishedPlaces:
    """Only shares are published, and none that stands for a small count."""

    def __init__(self, run: RunFigures, rules: Rules) -> None:
        found, placed = run.disagreement or [], run.places or []
        self.pairs = [
            PublishedPair(
                each.covariate,
                each.registers,
                None if rules.small(each.differ) or rules.small(each.compared - each.differ) else each.share,
            )
            for each in found
        ]
        self.placed = [
            PublishedPlaced(
                each.covariate,
                each.basis,
                None if rules.small(each.wrong * run.observed) else each.wrong,
                each.wrong_se,
            )
            for each in placed
        ]
        self.uncompared = uncompared(run.covariates, found, placed)
