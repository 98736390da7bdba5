"""What a caller can ask of a fit."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from undercount.errors import InputError, whole_number
from undercount.estimation.intervals.domains import margin_sets
from undercount.estimation.model.formula import criterion_of, parse_model
from undercount.estimation.model.terms import check_survey_model
from undercount.estimation.table.covers import read_covers
from undercount.estimation.table.known_figures import check_known
from undercount.files.names import match_name
from undercount.fit_options import FitOptions

if TYPE_CHECKING:
    from undercount.estimation.table.conditions import Condition


@dataclass(frozen=True)
class Options(FitOptions):
    """Checked against each other, and against a table's columns."""

    def __post_init__(self) -> None:
        self.check_values()
        whole_number("seed", self.seed, least=0)
        if self.heterogeneity and criterion_of(str(self.model)):
            raise InputError("Heterogeneity terms need a stated model, such as independence, not bic or aic.")
        if criterion_of(str(self.against)):
            raise InputError("A test needs a stated model to compare with, not bic or aic.")
        if self.separate and (self.heterogeneity or str(self.model).strip().lower() == "equal"):
            raise InputError("Separate fits take neither heterogeneity terms nor the model equal.")
        if self.dependence is not None:
            read_dependence(self.dependence)
        if not isinstance(self.covers, Mapping) or not _are_texts([*self.covers, *self.covers.values()]):
            raise InputError('covers must give lists their conditions, as in {"pension": "age >= 65"}.')
        if not isinstance(self.margins, list | tuple) or not all(n and _are_texts(n) for n in self.margins):
            raise InputError('margins must be sets of covariates, as in [["region", "sex"]].')

    def check_columns(
        self, lists: Sequence[str], covariates: Sequence[str], unknown: Sequence[str] = ()
    ) -> dict[int, "Condition"]:
        """Gives the conditions of `covers`, which it had to read, by their lists' positions."""
        conditions = read_covers(self.covers, lists, [*covariates, *unknown])
        margin_sets(self.margins, covariates, unknown)
        check_known(self.known, covariates)
        if self.bias_correction and covariates and not self.separate:
            raise InputError("The bias correction needs a table without covariates, or separate fits.")
        if self.heterogeneity and len(lists) < 3:
            raise InputError("Heterogeneity terms need at least three lists.")
        if self.survey is not None:
            self._check_survey(lists)
        return conditions

    def _check_survey(self, lists: Sequence[str]) -> None:
        if match_name(str(self.survey), lists) != lists[-1]:
            raise InputError(f"The survey {self.survey!r} must be the last of the lists {', '.join(lists)}.")
        if self.heterogeneity or self.bias_correction or (self.max_order or len(lists)) < len(lists) - 1:
            raise InputError(
                f"The design of the survey {lists[-1]!r} supports neither heterogeneity terms, the bias "
                "correction, nor a max_order below the number of registers."
            )

    def covers_of(self, lists: Sequence[str]) -> dict[str, str]:
        return {name: sql for name, sql in self.covers.items() if match_name(name, lists)}

    @property
    def criterion(self) -> str | None:
        return criterion_of(self.model)

    @property
    def assumed(self) -> str | tuple[float, float]:
        """`auto`, `none`, or the lowest and the highest factor. Outside figures need room to act."""
        if self.dependence is None:
            return "auto" if self.criterion or self.known else "none"
        return read_dependence(self.dependence)

    @property
    def method(self) -> str:
        if self.interval != "auto":
            return self.interval
        return "bootstrap" if self.criterion else "lognormal"


def read_dependence(given: object) -> str | tuple[float, float]:
    if isinstance(given, str) and (word := given.strip().lower()) in ("auto", "none"):
        return word
    with suppress(TypeError, ValueError):
        lower, upper = map(
            float, given.strip("[] ").split(",") if isinstance(given, str) else cast(Any, given)
        )
        if 0 < lower <= upper < math.inf:
            return lower, upper
    raise InputError(
        "dependence must be auto, none, or the lowest and the highest factor on the people on no list, both "
        f"above zero, as in 0.8,2; not {given!r}."
    )


def _are_texts(values: object) -> bool:
    return isinstance(values, list | tuple) and all(isinstance(value, str) for value in values)


def check_model(model: str, lists: Sequence[str], covariates: Sequence[str] = (), **options: Any) -> None:
    """Raises InputError unless `fit` takes this model, and these further options, for such columns."""
    named = parse_model(model, lists, covariates)
    asked = Options(model=model, **{key: value for key, value in options.items() if value is not None})
    asked.check_columns(lists, covariates)
    if asked.survey and not asked.criterion:
        check_survey_model(named)
