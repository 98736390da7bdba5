"""A linkage as small tables of counts, with no record in them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from undercount.schemas.bands import SUSPECT_BANDS
from undercount.schemas.tables import (
    ADJUSTMENTS,
    DECOYS,
    DUPLICATES,
    RECORDS,
    RESPONDENTS,
    ROWS,
    SCREENED,
    WEIGHTS,
)


@dataclass(frozen=True)
class RowWeights:
    """The weights that the correction gives to the rows of the combined file."""

    cells: pd.DataFrame
    adjustments: pd.DataFrame

    def __post_init__(self) -> None:
        WEIGHTS.check(self.cells)
        ADJUSTMENTS.check(self.adjustments)


@dataclass(frozen=True)
class Screen:
    """The scores from the screen, the automatic search that comes before the review's sample is drawn.

    Attributes:
        thresholds: By register, the match weight that a link needed.
        incomplete: By register, the share of all its records that leave a compared field empty.
    """

    records: pd.DataFrame
    decoys: pd.DataFrame
    thresholds: tuple[float, ...]
    incomplete: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        SCREENED.check(self.records)
        DECOYS.check(self.decoys)

    def to_dict(self) -> dict[str, object]:
        tables = {"records": self.records.to_dict("list"), "decoys": self.decoys.to_dict("list")}
        return {**tables, "thresholds": list(self.thresholds), "incomplete": list(self.incomplete)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Screen":
        decoys = pd.DataFrame(stored["decoys"], dtype="int64")
        thresholds, incomplete = tuple(stored["thresholds"]), tuple(stored.get("incomplete", ()))
        return cls(pd.DataFrame(stored["records"]), decoys, thresholds, incomplete)


@dataclass(frozen=True)
class LinkageCounts:
    """The combined file, counted.

    Attributes:
        registers: Names in linkage order.
        strata: One row per stratum, indexed 0, 1, ..., with one text column (None where unknown) per
            covariate, correction group or other attribute that weights must be kept apart by. A row's
            stratum comes from all of its registers, so it is the same at every step.
        groups: The columns of `strata` that are correction groups.
        respondents: Of the last register, if it is a survey. They are stored apart from the rest.
        duplicates: Of the registers that are likely to have some.
    """

    registers: tuple[str, ...]
    strata: pd.DataFrame
    groups: tuple[str, ...]
    rows: pd.DataFrame
    records: pd.DataFrame
    screen: Screen | None = None
    respondents: pd.DataFrame | None = None
    duplicates: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        ROWS.check(self.rows)
        RECORDS.check(self.records)
        if self.respondents is not None:
            RESPONDENTS.check(self.respondents)
        if self.duplicates is not None:
            DUPLICATES.check(self.duplicates)

    @property
    def steps(self) -> range:
        return range(1, len(self.registers))

    def mean_weight(self, step: int) -> float:
        """The mean number of people that a record of this step represents: 1, except in a survey."""
        if self.respondents is None or step != self.steps[-1]:
            return 1.0
        return float(self.respondents["weight"].sum() / self.respondents["records"].sum())

    def free_rows(self, step: int) -> int:
        """The earlier rows that the step left unlinked, or under a suspect link made elsewhere."""
        pattern = self.rows["pattern"] % (2 << step)
        suspect = (self.records["step"] == step) & self.records["band"].isin(SUSPECT_BANDS)
        unlinked = self.rows.loc[pattern.between(1, (1 << step) - 1), "rows"].sum()
        return int(unlinked + self.records.loc[suspect, "records"].sum())

    def is_screened(self, step: int) -> bool:
        return self.screen is not None and step in self.screen.records["step"].to_numpy()

    def pattern_name(self, pattern: int) -> str:
        return "+".join(name for bit, name in enumerate(self.registers) if pattern >> bit & 1)

    def keys_of(self, cells: pd.DataFrame, covariates: list[str]) -> pd.DataFrame:
        """A capture table's columns of lists and covariates, for cells given by `pattern` and `stratum`."""
        pattern = cells["pattern"].to_numpy()
        lists = pd.DataFrame({name: pattern >> bit & 1 for bit, name in enumerate(self.registers)})
        return pd.concat(
            [lists, self.strata[covariates].iloc[cells["stratum"]].reset_index(drop=True)], axis=1
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain lists that JSON can hold."""
        strata = self.strata.astype(object).where(self.strata.notna(), None)
        return {
            "registers": list(self.registers),
            # Kept apart from the values, because without covariates there is one stratum and no column.
            "stratum_count": len(strata),
            "strata": {column: strata[column].tolist() for column in strata},
            "groups": list(self.groups),
            "rows": self.rows.to_dict("list"),
            "records": self.records.to_dict("list"),
            **({"screen": self.screen.to_dict()} if self.screen else {}),
            **({} if self.duplicates is None else {"duplicates": self.duplicates.to_dict("list")}),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "LinkageCounts":
        return cls(
            registers=tuple(stored["registers"]),
            strata=pd.DataFrame(stored["strata"], index=range(stored["stratum_count"]), dtype=object),
            groups=tuple(stored["groups"]),
            rows=pd.DataFrame(stored["rows"]),
            records=pd.DataFrame(stored["records"]),
            screen=Screen.from_dict(stored["screen"]) if "screen" in stored else None,
            duplicates=pd.DataFrame(stored["duplicates"]) if "duplicates" in stored else None,
        )

    def group_of_stratum(self) -> "pd.Series[int]":
        """Numbers the correction groups in the order of their values. Unknown is a value like any other."""
        if not self.groups:
            return pd.Series(0, index=range(max(len(self.strata), 1)))
        return self.strata.groupby(list(self.groups), dropna=False).ngroup()
