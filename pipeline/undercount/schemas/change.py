"""The change from one run to another. None of it is a personal value."""

from typing import Any, Literal, Self

from undercount.files.stored import Stored

Account = Literal[
    "entered", "left", "registers", "linkage", "overcoverage", "unobserved", "model", "settings", "software"
]
ACCOUNTS: dict[Account, str] = {
    "entered": "People who entered the registers",
    "left": "People who left the registers",
    "registers": "People on the registers, net",
    "linkage": "Linkage and its correction",
    "overcoverage": "Non-residents taken out",
    "unobserved": "People on no register",
    "model": "Another model was chosen",
    "settings": "Changed settings of the fit",
    "software": "Another release of the software",
}


class Difference(Stored):
    old: float
    new: float
    change: float
    se: float
    interval: tuple[float, float]
    independent_se: float
    """The standard error if the two runs shared nothing."""


class MarginChange(Difference):
    levels: dict[str, str]
    """By covariate. In JSON each stands under its own name, as in the margins of an estimate."""
    old_observed: float


class SharedError(Stored):
    """One source's `variance` of the change, and the sum of its variances in the two runs."""

    variance: float
    independent: float


class Change(Difference):
    level: float
    margins: list[MarginChange]
    accounts: dict[Account, float]
    """They add up to `change`."""
    variance: dict[str, SharedError]
    changed_settings: list[str]
    assumptions: list[str]
    old_is_ready: bool
    new_is_ready: bool
    old_least_overlap: float
    """The fewest people on one set of registers that has any, for disclosure control."""

    def to_dict(self) -> dict[str, Any]:
        stored = super().to_dict()
        stored["margins"] = [
            {_key(name): level for name, level in row.pop("levels").items()} | row
            for row in stored["margins"]
        ]
        return stored

    @classmethod
    def from_dict(cls, stored: object) -> Self:
        return super().from_dict(with_levels(stored))


def with_levels(stored: Any) -> Any:
    """A change's JSON, with each margin's covariates gathered under `levels` again."""

    def levels(row: dict[str, object]) -> dict[str, object]:
        return {
            key.removesuffix(_MARK): row[key] for key in row if key not in MarginChange.__dataclass_fields__
        }

    return {**stored, "margins": [{**row, "levels": levels(row)} for row in stored["margins"]]}


_MARK = " (covariate)"


def _key(covariate: str) -> str:
    return covariate + _MARK if covariate in MarginChange.__dataclass_fields__ else covariate
