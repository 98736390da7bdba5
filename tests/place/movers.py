"""A country of households with perfect links, some of whose moves the registers have not caught up with."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.estimation.table.transfers import blocks_of
from undercount.place.checks import count_checks
from undercount.place.movers import draw_rates, transfer_of
from undercount.place.tallies import Tallies


@dataclass(frozen=True)
class Movers:
    """`old` is each register's share of old addresses, and `together` that of households as slow with all."""

    people: int = 20_000
    regions: int = 20
    old: tuple[float, ...] = (0.08, 0.048, 0.032)
    together: float = 0.6
    to_city: float = 0.6
    regional_lateness: float = 0.0
    household: float = 2.2

    def rows(self, random):
        """Each row's true region, each register's region (-1 off it), and an age."""
        homes, cities = round(self.people / self.household), max(self.regions // 5, 1)
        before = random.integers(self.regions, size=homes)
        reach = np.where(random.random(homes) < self.to_city, cities, self.regions)
        moves = random.random(homes) < np.where((before < cities) & (self.to_city > 0), 0.25, 0.5)
        true = np.where(moves, random.integers(reach), before)
        speed = np.exp(self.regional_lateness * random.normal(size=self.regions))[before]
        shared = random.random((homes, 1)) < self.together
        luck = np.where(shared, random.random((homes, 1)), random.random((homes, len(self.old))))
        is_late = luck / speed[:, None] < np.array(self.old) / (true != before).mean()
        values = np.where(is_late, before[:, None], true[:, None])
        home = np.repeat(np.arange(homes), 1 + random.poisson(self.household - 1, homes))
        on = random.random((len(home), len(self.old))) < np.array([0.95, 0.85, 0.6, 0.5])[: len(self.old)]
        home, on = home[on.any(axis=1)], on[on.any(axis=1)]
        return true[home], np.where(on, values[home], -1), random.integers(2, size=len(home))

    def measured(self, seed, audited=0, *, followed=False):
        """By region: the `truth`, the count by the `first` value, the `estimate` and its `se`."""
        random = np.random.default_rng(seed)
        true, values, age = self.rows(random)
        tallies = tallied(self.regions, true, values, age, audited, random)
        checks = count_checks(tallies.audited, tallies.signatures, tallies.levels)
        transfer = transfer_of(tallies, draw_rates(tallies, checks, random), random, followed=followed)
        block, people = blocks_of(tallies.strata, "region"), tallies.people
        sizes = np.array(
            [
                np.bincount(tallies.level, people + transfer.net(people, block, row))
                for row in range(len(transfer.leaving))
            ]
        )
        se = np.sqrt(((sizes[1:] - sizes[0]) ** 2).mean(axis=0))
        first = np.bincount(tallies.level, people)
        return pd.DataFrame({"truth": np.bincount(true), "first": first, "estimate": sizes[0], "se": se})


def tallied(regions, true, values, age, audited, random):
    def first_of(known):
        return np.where(known.any(axis=1), values[np.arange(len(values)), known.argmax(axis=1)], -1)

    own = first_of(values >= 0)
    other = first_of((values >= 0) & (values != own[:, None]))
    digits = np.select([values < 0, values == own[:, None], values == other[:, None]], [0, 1, 2], 3)
    codes, number = np.unique(digits @ 10 ** np.arange(values.shape[1])[::-1], return_inverse=True)
    signature = np.array([f"{code:0{values.shape[1]}}-" for code in codes], object)[number]
    names = np.array([*(f"{n:05}" for n in range(regions)), None], object)
    rows = pd.DataFrame({"stratum": 2 * own + age, "signature": signature, "is_other": False})
    others = rows.assign(stratum=2 * other + age, is_other=True)[other >= 0]
    counts = pd.concat([rows, others]).value_counts().rename("rows").reset_index()
    density = np.where(other >= 0, 2.7, 1)
    chance = np.minimum(audited * density / density.sum(), 1)
    drawn = np.flatnonzero(random.random(len(rows)) < chance)
    sample = rows.iloc[drawn].assign(
        row=drawn, cluster=drawn, rows=1, people=1.0, weight=1 / chance[drawn], pattern=1, covariate=0
    )
    sample = sample.assign(own=names[own[drawn]], other=names[other[drawn]], true=names[true[drawn]])
    strata = pd.DataFrame({"region": names[:-1].repeat(2), "age": ["old", "young"] * regions})
    return Tallies(strata, "region", counts.assign(people=counts["rows"], pattern=1, covariate=0), sample)


def scores(table):
    """The share of intervals that hold, the root mean square error, and the width over what that needs."""
    error = table["estimate"] / table["truth"] - 1
    rmse, se = np.sqrt((error**2).mean()), table["se"] / table["truth"]
    return (abs(error) <= 1.96 * se).mean(), rmse, se.mean() / rmse
