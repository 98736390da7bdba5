"""`correct`: a population size from a capture table and what is known of its linkage errors."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from undercount.classical import tuning
from undercount.classical.assumptions import RATES, Assumptions, find_method
from undercount.classical.inversion import ROUNDING_ERROR, FromRates, add_matches, corrected_entries, invert
from undercount.classical.linked_table import Completed, LinkedTable
from undercount.classical.rates import Given, as_list, number
from undercount.classical.rematch import records_to_review
from undercount.classical.result import AssumedErrors, CorrectedEstimate, CorrectedFigures, SensitivityPoint
from undercount.classical.transition import Stepwise, sides
from undercount.errors import InputError, NoEstimateError, whole_number
from undercount.estimation import Estimate, fit
from undercount.estimation.model.formula import criterion_of
from undercount.estimation.result.figures import Estimated, FitFigures
from undercount.estimation.table.layout import name_stratum
from undercount.estimation.table.reading import TableSource
from undercount.estimation.table.stored import own_table

E = TypeVar("E", bound=Estimated)
MULTIPLES = (0, 0.5, 1, 1.5, 2)
REPLICATE_ENTRIES = 1_000_000
# These figures come from the inverted table, since a model fits its own fitted values perfectly.
ABOUT_THE_FIT = ("deviance", "df", "aic", "bic", "goodness_of_fit", "residuals", "selection", "models")


def with_choice_of_model(stated: FitFigures, chosen: FitFigures) -> FitFigures:
    """The stated model's fit, with intervals widened to allow for its having been selected."""

    def reaching(own: E, other: Estimated) -> E:
        def limits(name: str) -> tuple[float, float]:
            lower, upper = (limit * own.estimate / (other.estimate or 1) for limit in getattr(other, name))
            return min(getattr(own, name)[0], lower), max(getattr(own, name)[1], upper)

        return replace(own, interval=limits("interval"), sampling_interval=limits("sampling_interval"))

    others = {str(part.levels): part for parts in (chosen.strata, chosen.margins) for part in parts}
    return replace(
        reaching(stated, chosen),
        strata=[reaching(own, others.get(str(own.levels), own)) for own in stated.strata],
        margins=[reaching(own, others.get(str(own.levels), own)) for own in stated.margins],
        dependence_range=chosen.dependence_range,
    )


def sensitivity_grid(
    completed: Completed, text: str, rates: FromRates, given: bool | Given
) -> list[SensitivityPoint]:
    given = MULTIPLES if given is True else given
    multiples = sorted({number("multiple of a rate", value) for value in as_list(given)})
    if not multiples or multiples[0] < 0:
        raise InputError("The sensitivity grid needs multiples of the rates that are zero or more.")
    table, rows = completed.table, []
    model = table.model(text)
    for missed, false in itertools.product(
        multiples if (rates.recall.values < 1).any() else [1.0],
        multiples if rates.false_link.values.any() else [1.0],
    ):
        estimate, note = None, None
        try:
            estimate = table.size(model, corrected_entries(completed, model, rates.errors(missed, false))[0])
        except InputError as error:
            note = str(error)
        rows.append(
            SensitivityPoint(missed_times=missed, false_link_times=false, estimate=estimate, note=note)
        )
    return rows


def correct(
    table: TableSource,
    *,
    method: str,
    recall: Given | None = None,
    false_link: Given | None = None,
    rematch: Mapping[str, int | None] | None = None,
    by_stratum: TableSource | None = None,
    model: str | None = None,
    lists: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    sensitivity: bool | Given = False,
    target_se: float | None = None,
    seed: int = 0,
) -> CorrectedEstimate:
    """Corrects each stratum of a capture table for linkage errors, and estimates the population's size.

    Args:
        table: As for `fit`, with the lists in linkage order. Of a run's table, `uncorrected` is used.
        method: For two lists `petersen`, `chapman`, `ding-fienberg`, `di-consiglio-tuoto`, `de-wolf`,
            `df-plus` or `racinskij`; for any number `transition` or `fienberg-ding`.
        recall: The share of true matches that were linked: one rate, or one for each step. A rate written
            as counts (`"2667/2676"`) or with a standard error (`"0.95+-0.01"`) widens the interval.
        false_link: The share of records without a true match that were linked, 0 by default. It is not one
            minus the precision. `de-wolf` takes one for each list.
        rematch: For `racinskij`, a simple random sample of the first list: `reviewed`, `false_negatives`
            and `false_positives`. `df-plus` also needs `linked`, the number of them that had a link.
        by_stratum: A frame or file with some of the covariates and columns named as the rates or counts.
        model: As for `fit`. By default each stratum stands alone for the two-list methods; else `bic`.
        lists, covariates: The columns' names, inferred by default.
        sensitivity: Multiples of the missed-link and false-link rates to refit at; True for 0 to 2.
        target_se: For the rematch methods: adds the review size that gives this standard error, in people.
        seed: Fixes the bootstrap.

    Raises:
        NoEstimateError: The errors contradict the table, or the corrected table has no estimate.
        InputError: The table or an argument is wrong.

    Example:
        At a recall of 0.9, 360 links stand for 400 matches, and 800 * 500 / 400 is the population.

        >>> import pandas as pd
        >>> table = pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [360, 440, 140]})
        >>> round(correct(table, method="ding-fienberg", recall=0.9).estimate)
        1000
    """
    linked = LinkedTable.read(table, lists, covariates)
    chosen = find_method(method, linked)
    given = {"recall": recall, "false_link": false_link, **(rematch or {})}
    assumptions = Assumptions.gather(chosen, linked, given, by_stratum)
    seed = whole_number("seed", seed, least=0)
    if sensitivity is not False and chosen.takes != RATES:
        raise InputError(f"{chosen.name} takes no rates, so it has no sensitivity grid.")
    if target_se is not None and ("reviewed" not in chosen.takes or by_stratum is not None):
        raise InputError("A review size needs racinskij or df-plus, with one sample for all strata.")
    default = "independence" if chosen.two_lists else linked.run_model or "bic"
    separate = chosen.name == "chapman" or (chosen.two_lists and not model)
    job = _Correction(linked, model or default, separate, seed)
    try:
        if chosen.takes == RATES:
            estimate = job.from_rates(assumptions, sensitivity)
        elif chosen.takes:
            estimate = job.from_rematch(assumptions, target_se)
        else:
            estimate = job.fit(linked.counts, None, bias_correction=chosen.name == "chapman")
    except NoEstimateError as error:
        if not separate or len(linked.layout.strata) == 1:
            raise
        raise NoEstimateError(
            f"{error} Each stratum was estimated on its own; the model independence, or fewer covariates, "
            "would pool them."
        ) from None
    fitted = replace(
        estimate.figures,
        correction=chosen.name if chosen.takes else "none",
        inferred=list(linked.inferred),
        warnings=list(dict.fromkeys([*linked.warnings, *job.warnings, *estimate.warnings])),
    )
    figures = CorrectedFigures(
        **vars(fitted),
        method=chosen.name,
        errors=job.errors,
        conditional_likelihood=job.conditional_likelihood,
        sensitivity=job.sensitivity,
        review_size=job.review_size,
    )
    return CorrectedEstimate(figures, estimate.gradient)


@dataclass
class _Correction:
    table: LinkedTable
    model: str
    separate: bool
    seed: int
    errors: list[AssumedErrors] = field(default_factory=list)
    conditional_likelihood: bool = False
    sensitivity: list[SensitivityPoint] = field(default_factory=list)
    review_size: int | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def draws(self) -> int:
        return int(np.clip(REPLICATE_ENTRIES // self.table.layout.size, *tuning.RATE_DRAWS))

    def complete(self) -> Completed:
        return Completed(self.table, self.table.model(self.model, separate=self.separate))

    def fit(self, counts: np.ndarray, deviations: np.ndarray | None, **options: Any) -> Estimate:
        table, layout = self.table, self.table.layout
        stated = self.model if criterion_of(self.model) else table.model(self.model).text
        return fit(
            own_table(table.frame(count=counts, uncorrected=table.counts), layout.lists, layout.covariates),
            replicates=None if deviations is None else counts + deviations,
            **{"model": stated, "separate": self.separate, "seed": self.seed, **options},
        )

    def from_rates(self, assumptions: Assumptions, sensitivity: bool | Given) -> Estimate:
        rates, completed = assumptions.from_rates(len(self.table.layout.lists)), self.complete()
        cells = invert(completed, rates.errors())
        self._warn_about_rates(rates, np.maximum(cells, 0))
        negative = cells.min() < -ROUNDING_ERROR
        quick = negative and not criterion_of(self.model)
        try:
            estimate = self._bootstrap(rates, completed, np.maximum(cells, 0), quick=quick)
            if negative:
                estimate = self._conditional(rates, completed, cells, estimate)
        except NoEstimateError as error:
            if not negative:
                raise
            raise NoEstimateError(
                f"{self._negative_cells(cells)} The conditional likelihood puts such cells at zero. {error}"
            ) from None
        labelled = zip(assumptions.labels, rates.describe(), strict=True)
        self.errors = [AssumedErrors(stratum=label, given=values) for label, values in labelled]
        if sensitivity is not False:
            self.sensitivity = sensitivity_grid(completed, estimate.model, rates, sensitivity)
        return estimate

    def from_rematch(self, assumptions: Assumptions, target_se: float | None) -> Estimate:
        completed = self.complete()
        rematch = assumptions.from_rematch(completed)
        cells, full = add_matches(completed, rematch.added)
        if full:
            self.warnings.append(
                f"In {full:,} of {len(cells):,} strata the rematch implies more matches than records, or "
                "fewer than none; they were held at that limit. Pool the strata, or give counts for each."
            )
        sample = rematch.sample
        if ((sample.false_negatives + sample.false_positives < 5) & (sample.reviewed < rematch.first)).any():
            self.warnings.append(
                "A rematch sample has fewer than five errors, so its variance is poorly estimated, and with "
                "none it is zero. Rates given as counts to ding-fienberg allow for errors not seen."
            )
        deviations = rematch.deviations(tuning.REMATCH_DRAWS, np.random.default_rng(self.seed))
        estimate = self.fit(completed.entries(cells), completed.entries(deviations))
        self.errors = [
            AssumedErrors(
                stratum=label, given={name: int(float(as_list(n)[0])) for name, n in values.items()}
            )
            for label, values in zip(assumptions.labels, assumptions.given, strict=True)
        ]
        if target_se is not None:
            variance, first = estimate.figures.variance, rematch.first[0]
            if not variance.review:
                raise InputError("A review size needs a sample, of less than the whole list, with errors.")
            unit_variance = variance.review / (1 / sample.reviewed[0] - 1 / first)
            target = number("target standard error", target_se)
            self.review_size = records_to_review(first, variance.capture, unit_variance, target)
        return estimate

    def _bootstrap(self, rates: FromRates, completed: Completed, cells: np.ndarray, quick: bool) -> Estimate:
        deviations = rates.deviations(cells, self.draws, np.random.default_rng(self.seed))
        if deviations is None:
            return self.fit(self.table.counts, None)
        interval = "lognormal" if quick else "bootstrap"
        return self.fit(completed.entries(cells), completed.entries(deviations), interval=interval)

    def _conditional(
        self, rates: FromRates, completed: Completed, cells: np.ndarray, floored: Estimate
    ) -> Estimate:
        """Selects the model on the inverted table floored at zero, then fits it by conditional likelihood."""
        counts, _ = corrected_entries(completed, self.table.model(floored.model), rates.errors())
        deviations = rates.deviations(np.maximum(cells, 0), self.draws, np.random.default_rng(self.seed))
        entries = None if deviations is None else completed.entries(deviations)
        self.conditional_likelihood = True
        self.warnings.append(
            f"{self._negative_cells(cells)} The model was fitted by conditional likelihood instead. Small "
            "cells can do this by chance; a large negative count means that the rates do not suit the table."
        )
        self.warnings += [warning for warning in floored.warnings if "model" in warning.lower()]
        estimate = self.fit(counts, entries, model=floored.model, interval="bootstrap")
        figures = replace(estimate.figures, **{key: getattr(floored.figures, key) for key in ABOUT_THE_FIT})
        if criterion_of(self.model):
            figures = with_choice_of_model(figures, floored.figures)
        return Estimate(figures, estimate.gradient)

    def _negative_cells(self, cells: np.ndarray) -> str:
        stratum, pattern = np.unravel_index(cells.argmin(), cells.shape)
        negative = (cells < -ROUNDING_ERROR).sum()
        layout = self.table.layout
        name = layout.entry(int(pattern) - 1)[0]
        if layout.covariates:
            name += f" {name_stratum(layout, int(stratum), layout.by_stratum(self.table.counts))}"
        return (
            f"Undoing the errors leaves {negative:,} of {cells[:, 1:].size:,} cells negative, "
            f"the lowest {cells.min():,.2f} in {name}."
        )

    def _warn_about_rates(self, rates: FromRates, true: np.ndarray) -> None:
        errors = rates.errors()
        if not rates.uncertain and ((errors.recall < 1).any() or not errors.linear):
            self.warnings.append(
                "The interval takes the rates as exact. Give estimated rates as counts (950/1000) "
                "or with standard errors (0.95+-0.01)."
            )
        if not isinstance(errors, Stepwise):
            return
        for step, name in enumerate(self.table.layout.lists[1:]):
            earlier, new = (side.sum((-2, -1)) for side in sides(true, step)[1:3])
            false = errors.false_earlier[:, step] @ earlier + errors.false_new[:, step] @ new
            if false > (room := min(earlier.sum(), new.sum())) + ROUNDING_ERROR:
                self.warnings.append(
                    f"Linking {name}, the rates imply {false:,.1f} false links, but one side has only "
                    f"{room:,.1f} records without a true match. The error model does not suit the table."
                )
