"""How linked/ shares a row between its possible values of one covariate."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.estimation.epsilons import NEGLIGIBLE
from undercount.place.movers import Rates
from undercount.place.tallies import Tallies

_SWEEPS = 30


class Shares(NamedTuple):
    """Each table has the `covariate`'s position.

    Attributes:
        odds: The `log_odds` of the other value, by `signature`.
        pulls: By `stratum`, the `pull` of its level: the log of its share of arrivals over that of leavers.
        known: The `true` value of each audited `row`.
    """

    odds: pd.DataFrame
    pulls: pd.DataFrame
    known: pd.DataFrame


def shares_of(tallies: Tallies, rates: Rates) -> Shares:
    chance, differ = rates.other.mean(axis=0)[tallies.disagree], tallies.disagree
    pull = np.log(rates.destinations.mean(axis=0) / rates.origins.mean(axis=0))
    tables = (
        pd.DataFrame(
            {"signature": np.array(tallies.signatures)[differ], "log_odds": np.log(chance / (1 - chance))}
        ),
        pd.DataFrame({"stratum": tallies.strata.index, "pull": pull[tallies.level]}),
        tallies.audited[["row", "true"]],
    )
    return Shares(
        *(table.assign(covariate=list(tallies.strata).index(tallies.covariate)) for table in tables)
    )


def raked(cells: pd.DataFrame, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors on the cells' `weight` that give each `stratum` its people, and leave each `pattern` its own.

    With them come the strata that want people but have no weight to scale.
    """
    stratum, pattern = cells["stratum"].to_numpy(), pd.factorize(cells["pattern"])[0]
    weights, factors = cells["weight"].to_numpy(), np.ones(len(cells))
    by_pattern = np.bincount(pattern, weights)
    for _ in range(_SWEEPS):
        for group, totals in ((pattern, by_pattern), (stratum, wanted)):
            present = np.bincount(group, weights * factors, len(totals))
            factors *= np.divide(totals, present, out=np.ones(len(totals)), where=present > NEGLIGIBLE)[group]
    return factors, (np.bincount(stratum, weights, len(wanted)) <= NEGLIGIBLE) & (wanted > NEGLIGIBLE)
