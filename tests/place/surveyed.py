"""A large country with perfect links and old addresses, and a survey of its areas. Only movers get a row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.estimation.table.transfers import blocks_of
from undercount.place.evidence import Evidence
from undercount.place.level_errors import LevelErrors
from undercount.place.movers import transfer_of
from undercount.place.tallies import Tallies
from undercount.schemas.tables import AUDITED_VALUES

COVERAGE, OLD = np.array([0.92, 0.82, 0.56]), np.array([0.08, 0.048, 0.032])
HOUSEHOLD, AREA, CITY, MOVED = 2.2, 40, 0.15, 0.3
OVERSAMPLING = 3
ON = np.arange(1, 8)[:, None] >> np.arange(3) & 1 > 0


@dataclass(frozen=True)
class Surveyed:
    """The standard deviations are between regions: of the log of the delay, and of the log odds that a
    household is as slow with all registers. The second makes unseen moves stray from the seen ones.
    """

    people: int = 17_000_000
    regions: int = 350
    survey: float = 0.01
    regional_lateness: float = 0.3
    regional_together: float = 0.0
    to_city: float = 0.7
    to_neighbours: bool = False

    def late_people(self, random):
        """The true region, the area within it, and each register's region (-1 off it)."""
        homes = round(self.people / HOUSEHOLD * MOVED)
        before = random.integers(self.regions, size=homes)
        speed = np.exp(self.regional_lateness * random.normal(size=self.regions))
        odds = 1.5 * np.exp(self.regional_together * random.normal(size=self.regions))
        together = random.random(homes) < (odds / (1 + odds))[before]
        luck = random.random((homes, 3), np.float32)
        luck[together] = luck[together, :1]
        is_late = luck < speed[before, None] * OLD / MOVED
        before, is_late = before[is_late.any(axis=1)], is_late[is_late.any(axis=1)]
        if self.to_neighbours:
            true = (before + random.choice([-2, -1, 1, 2], len(before))) % self.regions
        else:
            to_city = random.random(len(before)) < self.to_city
            true = random.integers(np.where(to_city, round(CITY * self.regions), self.regions))
        area = random.integers(self.areas, size=len(true))
        home = np.repeat(np.arange(len(true)), 1 + random.poisson(HOUSEHOLD - 1, len(true)))
        on = ON[random.choice(len(ON), len(home), p=_pattern_chances())]
        values = np.where(is_late, before[:, None], true[:, None])[home]
        return true[home], area[home], np.where(on, values, -1)

    @property
    def areas(self):
        """In each region, of which the survey takes the first few, and more in the city."""
        return self.people // self.regions // AREA

    def evidence(self, random):
        """With the true counts."""
        true, area, values = self.late_people(random)
        density = np.where(np.arange(self.regions) < round(CITY * self.regions), OVERSAMPLING, 1)
        sampled = np.round(self.survey * self.areas * density / density.mean()).astype(int)
        late = _classed(true, values).assign(area=np.minimum(area, sampled[true]), rows=1)
        # The others are in their true region on every register. Area `sampled` is all that was not.
        grid = np.indices((self.regions, sampled.max() + 1, len(ON))).reshape(3, -1)
        last = sampled[grid[0]]
        areas = np.select([grid[1] < last, grid[1] == last], [1, self.areas - last], 0)
        rows = random.poisson(0.9 * AREA * areas * _pattern_chances()[grid[2]])
        rest = _classed(grid[0], np.where(ON[grid[2]], grid[0][:, None], -1)).assign(area=grid[1], rows=rows)
        everyone = pd.concat([late, rest]).query("rows > 0")
        names = np.array([*(f"{n:04}" for n in range(self.regions)), None], object)

        def counted(side):
            known = everyone[everyone[side] >= 0].groupby([side, "signature"], as_index=False)["rows"].sum()
            return known.rename(columns={side: "stratum"}).assign(is_other=side == "other")

        def named(table):
            return table.assign(signature=[f"{code:03}-" for code in table["signature"]])

        counts = named(pd.concat(map(counted, ("own", "other")))).assign(pattern=1, covariate=0)
        audited = pd.DataFrame(columns=[*AUDITED_VALUES.columns, "true", "people"])
        tallies = Tallies(
            pd.DataFrame({"region": names[:-1]}), "region", counts.eval("people = rows"), audited
        )
        met = everyone[everyone["area"] < sampled[everyone["true"]]]
        met = named(met.groupby(["signature", "own", "other", "true", "area"], as_index=False)["rows"].sum())
        met = met.assign(cluster=met["true"] * self.areas + met["area"])
        met = met.assign(weight=met["rows"] * self.areas / sampled[met["true"]])
        met = met.assign(**{side: names[met[side]] for side in ("own", "other", "true")})
        return Evidence(tallies, met, ordered=False), np.bincount(everyone["true"], everyone["rows"])

    def measured(self, seed):
        """By region: the `truth`, the `estimate`, its `se`, and that with the errors of levels as assumed."""
        evidence, truth = self.evidence(np.random.default_rng(seed))
        rates, transfer, _ = evidence.placement(seed)
        tallies, random = evidence.tallies, np.random.default_rng(seed)
        assumed = transfer_of(tallies, rates._replace(level_errors=LevelErrors()), random, followed=False)
        table = {"truth": truth, **rates.level_errors._asdict()}
        for name, each in (("assumed_se", assumed), ("se", transfer)):
            block = blocks_of(tallies.strata, "region")
            gains = np.array([each.net(tallies.people, block, row) for row in range(len(each.leaving))])
            table |= {
                name: np.sqrt(((gains[1:] - gains[0]) ** 2).mean(axis=0)),
                "estimate": tallies.people + gains[0],
            }
        return pd.DataFrame(table)


def _pattern_chances():
    chances = np.where(ON, COVERAGE, 1 - COVERAGE).prod(axis=1)
    return chances / chances.sum()


def _classed(true, values):
    def first_of(known):
        return np.where(known.any(axis=1), values[np.arange(len(values)), known.argmax(axis=1)], -1)

    own = first_of(values >= 0)
    other = first_of((values >= 0) & (values != own[:, None]))
    digits = np.select([values < 0, values == own[:, None]], [0, 1], 2)
    return pd.DataFrame({"true": true, "own": own, "other": other, "signature": digits @ [100, 10, 1]})
