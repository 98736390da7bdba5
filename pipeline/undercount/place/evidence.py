"""All that a run knows of one covariate's wrong values, and what it makes of that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.estimation.table.transfers import Transfer
from undercount.place.checks import Checks, count_checks
from undercount.place.level_errors import measure_level_errors
from undercount.place.movers import Rates, draw_rates, transfer_of
from undercount.place.strata import People
from undercount.place.tallies import Tallies
from undercount.schemas.places import Basis, Placed


class Placement(NamedTuple):
    rates: Rates
    transfer: Transfer
    summary: Placed


@dataclass(frozen=True)
class Evidence:
    """`surveyed` is the covariate's `CHECKED` from a survey. It is `ordered` if it has a `from`."""

    tallies: Tallies
    surveyed: pd.DataFrame | None
    ordered: bool

    @property
    def checks(self) -> Checks:
        tallies = self.tallies
        audited = tallies.audited.assign(cluster=tallies.audited["row"], rows=1)
        checks = count_checks(audited, tallies.signatures, tallies.levels)
        if self.surveyed is None:
            return checks
        sizes = np.bincount(tallies.level, tallies.people)
        return checks + count_checks(self.surveyed, tallies.signatures, tallies.levels, sizes)

    @property
    def basis(self) -> Basis:
        if len(self.tallies.audited):
            return "audit" if self.surveyed is None else "audit and survey"
        return "from" if self.ordered else "registers" if self.surveyed is None else "survey"

    def placement(self, seed: int) -> Placement | None:
        """None if nothing shows any value to be wrong."""
        tallies, checks = self.tallies, self.checks
        if len(tallies.levels) < 2 or not (tallies.disagree.any() or checks.neither.any()):
            return None
        random = np.random.default_rng([seed, list(tallies.strata).index(tallies.covariate)])
        rates = draw_rates(tallies, checks, random)
        if self.surveyed is not None:
            rates = rates._replace(level_errors=measure_level_errors(self.surveyed))
        transfer = transfer_of(tallies, rates, random, followed=self.basis == "from")
        wrong = transfer.leaving[1:] @ tallies.people / tallies.people.sum()
        summary = Placed(
            covariate=tallies.covariate,
            basis=self.basis,
            checked=len(tallies.audited) + (0 if self.surveyed is None else int(self.surveyed["rows"].sum())),
            wrong=float(wrong.mean()),
            wrong_se=float(wrong.std(ddof=1)),
        )
        return Placement(rates, transfer, summary)


def weighted_tallies(
    strata: pd.DataFrame, covariate: str, counts: pd.DataFrame, audited: pd.DataFrame, people: People
) -> Tallies:
    """A row's weight goes by its own stratum. Counted under its other value, it gets its pattern's mean."""
    weights = np.where(counts["is_other"], people.per_row_anywhere(counts), people.per_row(counts))
    counts = counts.assign(people=counts["rows"] * weights)
    return Tallies(strata, covariate, counts, audited.assign(people=people.per_row(audited)))
