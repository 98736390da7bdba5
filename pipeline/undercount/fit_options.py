"""The options of `fit`, each with its type, default and flag. The command and the configuration read them.

It imports nothing heavy, so that the command starts quickly.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Annotated, Literal, get_args

from undercount.errors import InputError, whole_number

Interval = Literal["auto", "lognormal", "profile", "bootstrap"]
Heterogeneity = Literal["chao", "darroch", "poisson2"]
# The defaults of every report, with those of `Noise`.
MIN_CELL, ROUNDING = 10, 1


@dataclass(frozen=True)
class Flag:
    """How the command offers an option. Without a `metavar` it is a switch, which also has a --no- form."""

    help: str
    metavar: str | None = None
    read: Callable[[str], object] = str


@dataclass(frozen=True)
class RunOptions:
    """Those under `estimation` in a configuration. Stored fingerprints depend on their order."""

    interval: Annotated[
        Interval, Flag("lognormal, profile or bootstrap (the default for a selected model)", "KIND")
    ] = "auto"
    level: Annotated[float, Flag("the interval's level (default: 0.95)", "P", float)] = 0.95
    bootstrap: Annotated[int | None, Flag("tables to resample (default: up to 2000)", "B", int)] = None
    separate: Annotated[bool, Flag("give every stratum its own coefficients")] = False
    heterogeneity: Annotated[Heterogeneity | None, Flag("chao, darroch or poisson2", "KIND", str.lower)] = (
        None
    )
    bias_correction: Annotated[bool, Flag("Chapman-type, for small samples")] = False
    max_order: Annotated[int | None, Flag("most lists in one term of a selected model", "K", int)] = None
    dependence: Annotated[
        str | Sequence[float] | None,
        Flag("auto (default for a selected model), none, or factors on the unobserved, as in 0.8,2", "RANGE"),
    ] = None
    random_effects: Annotated[bool, Flag("shrink coverage that varies (default: yes)")] = True

    def check_values(self) -> None:
        if self.interval not in get_args(Interval):
            raise InputError(f"The interval must be one of {_listed(Interval)}, not {self.interval!r}.")
        if self.heterogeneity not in (None, *get_args(Heterogeneity)):
            raise InputError(
                f"Heterogeneity must be one of {_listed(Heterogeneity)}, not {self.heterogeneity!r}."
            )
        if not isinstance(self.level, Real) or not 0.5 <= self.level <= 0.9999:
            raise InputError(
                f"The level must lie between 0.5 and 0.9999, as 0.95 does; {self.level!r} does not."
            )
        for name, least in (("bootstrap", 100), ("max_order", 1)):
            if (value := getattr(self, name)) is not None:
                whole_number(name, value, least=least)


@dataclass(frozen=True)
class FitOptions(RunOptions):
    """With those that a configuration has elsewhere, or not at all."""

    model: Annotated[
        str, Flag("bic (default), aic, independence, equal, brackets like [12,3], or a formula", "M")
    ] = "bic"
    seed: Annotated[int, Flag("fixes the bootstrap (default: 0)", "S", int)] = 0
    against: Annotated[str | None, Flag("test against this nested model", "M")] = None
    known: Annotated[
        Sequence[dict[str, str | float]], Flag("outside figures: covariates, total or sex_ratio, se", "FILE")
    ] = ()
    self_check: Annotated[bool, Flag("with four lists or more, estimate each from the others")] = False
    survey: str | None = None
    covers: Mapping[str, str] = field(default_factory=dict)
    margins: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class Noise:
    """What a perturbation table is built from."""

    max_noise: int = 5
    variance: float = 3
    threshold: int = 2

    def check_beside_ptable(self) -> None:
        """They would have no effect, except that a `max_noise` of 0 switches the file's noise off."""
        changed = [each.name for each in fields(self) if getattr(self, each.name) != each.default]
        if self.max_noise and changed:
            raise InputError(f"give either ptable or {changed[0]}: the file holds the whole table")


def _listed(choices: object) -> str:
    return ", ".join(get_args(choices))
