"""The other estimators and the default scenarios, for a run's own results.

They are side notes to the run's figure, so a failure becomes a note and never an exception.
"""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from undercount.classical.inversion import ROUNDING_ERROR, add_matches, corrected_entries, invert
from undercount.classical.linked_table import Completed, LinkedTable
from undercount.classical.review_rates import ReviewedLinks
from undercount.classical.transition import ErrorModel, Stepwise, effort
from undercount.classical.unlinked import Unlinked
from undercount.classical.what_if import BAKKER, refit
from undercount.errors import InputError, NoEstimateError
from undercount.estimation.model.formula import criterion_of
from undercount.estimation.result.run_figures import Comparison, Scenario
from undercount.estimation.table.stored import own_table
from undercount.schemas.step_summaries import StepQuality

logger = logging.getLogger(__name__)

# Limits on work, in array entries, so that a run's results never depend on the machine's speed.
MOST_ENTRIES = 60_000
MOST_CONDITIONAL_EFFORT = 70_000
CONDITIONAL_ITERATIONS = 30

Outcome = tuple[float, str]


def compare_estimators(
    table: pd.DataFrame,
    *,
    lists: Sequence[str],
    covariates: Sequence[str],
    model: str,
    steps: Sequence[StepQuality],
) -> list[Comparison]:
    """Each estimator that applies.

    They start from the column `uncorrected`, use the run's fitted `model`, and take their rates from each
    step's `precision` and `recall`. Without those, only the estimators that need no review are given.
    """
    try:
        run = _Run(LinkedTable.read(own_table(table, lists, covariates), lists, covariates), model, steps)
        return [_attempt(name, estimator) for name, estimator in run.estimators()]
    except Exception as error:
        return [Comparison(name="Other estimators", estimate=None, note=_explain(error))]


def default_scenarios(
    table: pd.DataFrame,
    unlinked: pd.DataFrame,
    *,
    lists: Sequence[str],
    covariates: Sequence[str],
    model: str,
) -> list[Scenario | Comparison]:
    """The baseline and eight scenarios of Bakker et al. for the last register, under the run's fitted model.

    If they cannot be run at all, the one entry is a note.
    """
    try:
        linked = LinkedTable.read(own_table(table, lists, covariates), lists, covariates)
        _check_size(linked, model, "scenarios")
        records = Unlinked.of(linked, None, unlinked, "The table of unlinked records")
        return list(refit(records, linked.model(model), BAKKER, intervals=False))
    except Exception as error:
        return [Comparison(name="Baseline", estimate=None, note=_explain(error))]


class _Run:
    def __init__(self, table: LinkedTable, model: str, steps: Sequence[StepQuality]) -> None:
        self.table, self.text = table, model
        by_register = {step.register: step for step in steps}
        shares = [
            [getattr(by_register.get(name), measure, None) for name in table.layout.lists[1:]]
            for measure in ("precision", "recall")
        ]
        self.precision, self.recall = np.array(shares, dtype=float)
        self.reviewed = any(step.reviewed for step in steps)

    def estimators(self) -> Iterator[tuple[str, Callable[[], Outcome]]]:
        two = len(self.table.layout.lists) == 2
        yield "Petersen", lambda: self._dual_system(0, 0, "The links as they are")
        yield "Chapman", lambda: self._dual_system(1, 0, "The links as they are")
        if not self.reviewed:
            return
        if two:
            yield "Ding and Fienberg", lambda: self._from_rates(self.links.with_false_links(1))
            yield "Di Consiglio and Tuoto", lambda: self._from_rates(self.links.with_false_links())
            yield "De Wolf et al.", lambda: self._from_rates(self.links.with_false_links(0.5))
            yield "D&F+", lambda: self._from_rematch([0, 0, 0, 1], "the links")
            yield (
                "Ra\u010dinskij",
                lambda: self._from_rematch([0, 0, 1, 1], "the reviewed register's records"),
            )
            return
        yield "D&F+", self._first_step
        yield "Transition matrix, missed links", lambda: self._from_rates(self.links.missed_only())
        yield (
            "Transition matrix, missed and false links",
            lambda: self._from_rates(self.links.with_false_links()),
        )
        yield "Fienberg and Ding", lambda: self._from_rates(self.links.one_step())

    @cached_property
    def links(self) -> ReviewedLinks:
        if not (self.precision > 0).all() or not (self.recall > 0).all():
            raise NoEstimateError("It needs a review that found correct links at every step.")
        return ReviewedLinks(self.table.totals, self.precision, self.recall)

    @cached_property
    def completed(self) -> Completed:
        _check_size(self.table, self.text, "correct")
        return Completed(self.table, self.table.model(self.text))

    def _dual_system(self, chapman: int, added: float, basis: str) -> Outcome:
        _, first, second, both = self.table.pooled(2).totals.tolist()
        names = " and ".join(self.table.layout.lists[:2])
        if not 0 < both + added + chapman <= both + min(first, second) + chapman + 1e-6:
            raise NoEstimateError(f"{names} cannot give an estimate from {both + added:,.0f} matches.")
        estimate = (first + both + chapman) * (second + both + chapman) / (both + added + chapman) - chapman
        return estimate, f"{basis}, for {names} as two independent lists without strata."

    def _first_step(self) -> Outcome:
        return self._dual_system(
            0, self.links.matches[0] - self.links.rows(0)[0], "The review's number of matches"
        )

    def _from_rates(self, errors: ErrorModel) -> Outcome:
        completed, model = self.completed, self.table.model(self.text)
        # False links need a new, and costlier, transition matrix at every iteration.
        per_pattern = completed.cells.size / 2 if errors.linear else effort(completed.cells)
        work = per_pattern * completed.cells.shape[1]
        note = f"Recall {_listed(errors.recall)}"
        if isinstance(errors, Stepwise) and not errors.linear:
            note += f"; false-link rate {_listed(errors.false_earlier)}"
            if not np.allclose(errors.false_earlier, errors.false_new, rtol=1e-9, atol=0):
                note += f" on the first list and {_listed(errors.false_new)} on the second"
        if work <= MOST_CONDITIONAL_EFFORT:
            counts, conditional = corrected_entries(completed, model, errors, CONDITIONAL_ITERATIONS)
            note += "; conditional likelihood." if conditional else "."
            return self.table.size(model, counts), note
        cells = invert(completed, errors)
        if -cells[cells < 0].sum() > 1e-4 * cells.sum():
            raise NoEstimateError(
                f"{note}. These leave negative cells, in a table too large for the conditional likelihood "
                "during a run; `undercount correct` fits it."
            )
        if cells.min() < -ROUNDING_ERROR:
            note += "; a few slightly negative cells were set to zero"
        return self.table.size(model, completed.entries(np.maximum(cells, 0))), f"{note}."

    def _from_rematch(self, cells: list[int], described: str) -> Outcome:
        net, base = self.links.matches[0] - self.links.rows(0)[0], self.completed.cells @ cells
        corrected, full = add_matches(self.completed, net * base / base.sum())
        note = f"{net:+,.1f} matches"
        if len(base) > 1:
            note += f", shared over the strata by {described}"
        if full:
            note += f"; {full:,} strata had too few records for their share"
        return self.table.size(self.table.model(self.text), self.completed.entries(corrected)), f"{note}."


def _check_size(table: LinkedTable, model: str, command: str) -> None:
    if criterion_of(model):
        raise InputError(f"It needs the model that {model} chose.")
    if table.layout.size > MOST_ENTRIES:
        raise InputError(f"The table is too large for this during a run; `undercount {command}` does it.")


def _attempt(name: str, estimator: Callable[[], Outcome]) -> Comparison:
    try:
        estimate, note = estimator()
        if not math.isfinite(estimate):
            raise NoEstimateError("It has no finite estimate.")
    except Exception as error:
        return Comparison(name=name, estimate=None, note=_explain(error))
    return Comparison(name=name, estimate=float(estimate), note=note)


def _explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    logger.warning("A comparison with another estimator failed with %s.", type(error).__name__)
    logger.debug("Its traceback:", exc_info=error)
    return "It could not be computed because of an internal error."


def _listed(rates: np.ndarray) -> str:
    return ", ".join(f"{rate:.4g}" for rate in rates)
