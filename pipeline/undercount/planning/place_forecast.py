"""What an audit of a covariate's true values would do for its margins."""

from typing import NamedTuple

import numpy as np

from undercount.estimation.table.transfers import Transfer
from undercount.place import tuning
from undercount.place.checks import Checks
from undercount.place.evidence import Evidence
from undercount.place.movers import Rates, draw_rates, transfer_of
from undercount.place.tallies import Tallies


class PlaceWay(NamedTuple):
    covariate: str
    rows: int
    """The further rows whose true value the audit would give."""
    error: float
    """The median level's standard error from wrong values, as a share of its people."""
    error_after: float


def forecast_places(evidence: Evidence, rows: int, seed: int) -> PlaceWay | None:
    """Draws the transfers again with the answers that are expected. Manual: place.md#planning"""
    if (present := evidence.placement(seed)) is None:
        return None
    tallies, random = evidence.tallies, np.random.default_rng(seed)
    rows = min(rows, round(tallies.own.people.sum()))
    rates = draw_rates(tallies, evidence.checks + _expected(tallies, present.rates, rows), random)
    rates = rates._replace(level_errors=present.rates.level_errors)
    after = transfer_of(tallies, rates, random, followed=False)
    return PlaceWay(tallies.covariate, rows, _error(tallies, present.transfer), _error(tallies, after))


def _expected(tallies: Tallies, rates: Rates, rows: int) -> Checks:
    guess = np.take(tuning.GUESSED_WRONG, tallies.disagree.astype(int))
    need = tallies.by_level_and_class(tallies.everyone).sum(axis=0) * np.sqrt(guess * (1 - guess))
    drawn = rows * need / need.sum()
    other, neither, origins, destinations = (each.mean(axis=0) for each in rates[:4])
    seen = drawn * (1 - neither)
    moves = drawn @ neither + seen @ tallies.disagree
    net, gross = moves * (destinations - origins), moves * (destinations + origins)
    return Checks(seen * (1 - other), seen * other, drawn * neither, net, gross)


def _error(tallies: Tallies, transfer: Transfer) -> float:
    rows, people = range(len(transfer.leaving)), np.bincount(tallies.level, tallies.people)
    gains = np.array(
        [np.bincount(tallies.level, transfer.net(tallies.people, tallies.block, n)) for n in rows]
    )
    return float(np.median(np.sqrt(((gains[1:] - gains[0]) ** 2).mean(axis=0)) / np.maximum(people, 1)))
