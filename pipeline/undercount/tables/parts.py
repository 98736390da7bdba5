"""The driver's side of the sums by stratum and pattern: what Spark's later queries look up in them."""

import numpy as np
import pandas as pd

from undercount.estimation.result.figures import FitFigures
from undercount.files.cells import level_text
from undercount.population.weights import GAP
from undercount.ratios import ratio
from undercount.tables.donors import Pools, pools_of
from undercount.tables.errors.domains import Domains
from undercount.tables.errors.strata import StrataErrors, strata_of
from undercount.tables.groups import positions


class Parts:
    """For the rows of `tables.spark.sums.part_sums`. `levels` are their covariates, spelled as in the fit."""

    def __init__(self, sums: pd.DataFrame, figures: FitFigures) -> None:
        self.sums, self._figures = sums, figures
        self._number, keys = pd.factorize(sums["key"])
        count = len(figures.covariates)
        levels = [[level_text(level) for level in key.split(GAP)][:count] for key in keys]
        self._by_key = pd.DataFrame(levels, keys, [f"c{n}" for n in range(count)], object)
        self.levels = self._by_key.iloc[self._number].reset_index(drop=True)

    def by_domain(self, domains: Domains) -> pd.DataFrame:
        """`count`, `records` and `keys`. A line with an unknown covariate is in no domain that names one."""
        domain = positions(self.levels, domains.levels)
        sums = self.sums[["count", "records", "keys"]].groupby(domain).sum()
        return sums.reindex(domains.levels.index, fill_value=0)

    def scaling(self, gains: np.ndarray) -> pd.DataFrame:
        """By `key`, the share of the weight that is `scaling`: the strata's `gains` that no row carries."""
        stratum = positions(self._by_key, strata_of(self._figures))
        seen, pinned = (np.bincount(self._number, self.sums[name]) for name in ("seen", "pinned"))
        scaling = ratio(np.append(gains, 0)[stratum] - pinned, seen)
        return pd.DataFrame({"key": self._by_key.index, "scaling": scaling})[scaling != 0]

    def partly_unknown(self, columns: list[str]) -> list[str]:
        """Those of the covariates' columns in which some people have no value."""
        return [column for column in columns if self.sums["records"][self.levels[column].isna()].any()]

    def pools(self, column: str, fixed: list[str]) -> Pools:
        own = {name: self.sums[f"{column}_{name}"] for name in ("donors", "recipients", "wanting")}
        return pools_of(self.sums[["key", "pattern", "registers"]].assign(**own), self.levels, fixed)

    def expected_overlaps(self, column: str) -> pd.DataFrame:
        """By `key`, the shares on each register alone and on two, among those whose value is known."""
        sums, lists = self.sums, len(self._figures.lists) - bool(self._figures.survey)
        overlaps = {
            f"expected_{n}": (sums["registers"] == 1) & (sums["pattern"].str[n] == "1") for n in range(lists)
        }
        overlaps["expected_two"] = sums["registers"] == 2
        known = sums[f"{column}_known"]
        everyone = np.bincount(self._number, known)
        own = {name: ratio(np.bincount(self._number, known * on), everyone) for name, on in overlaps.items()}
        return pd.DataFrame({"key": self._by_key.index, **own})

    @property
    def design_effect(self) -> float:
        """That of a survey on the number of the missed is taken to hold for their make-up too."""
        unclustered = self.sums.loc[self.sums["registers"] == 0, "unseen_squared"].sum()
        return max(float(ratio(np.array(self._figures.variance.survey), unclustered)), 1.0)

    def strata(self, sums: pd.DataFrame, domains: Domains, covariance: StrataErrors) -> pd.DataFrame:
        """What `tables.spark.sums.cell_sums` looks up, from the rows of `stratum_sums`."""
        levels = self._by_key.loc[sums["key"]]
        stratum = positions(levels, strata_of(self._figures))
        errors = covariance.to_frame().astype(float).reindex(stratum, fill_value=0.0).set_axis(sums.index)
        table = sums[["key"]].assign(
            domain=positions(levels, domains.levels),
            lines=np.maximum(ratio(sums["roots"] ** 2, sums["doubt"]), 1),
            **{f"all_{name}": sums[name] for name in ("weight", "estimated", "doubt")},
        )
        return pd.concat([table, errors], axis=1)[table["domain"] >= 0]
