"""Tests whether linkage error differs between a covariate's levels (Zult et al. 2021, section 3.5)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from undercount.correction.errors import StepErrors
from undercount.correction.raking import FEW_LEVELS
from undercount.correction.weights import step_errors
from undercount.errors import InputError
from undercount.exchange.counts import LinkageCounts

SIGNIFICANCE = 0.05
FEWEST_ERRORS = 5
DRAWS = 4000
DRAWS_AT_ONCE = 200


def compare_error_rates(
    counts: LinkageCounts,
    design: pd.DataFrame,
    answers: pd.DataFrame,
    covariates: Sequence[str],
    *,
    seed: int = 0,
) -> list[dict[str, Any]]:
    """For each step, covariate and kind of error, whether the rate differs between known levels.

    Errors are few and their design weights unequal, so p-values come from simulating the design under
    equal rates, not from a chi-square table. Each result has `register`, `covariate`, `error`,
    `errors_found`, `rates` (by level), `p_value` (None with too few errors), `adjusted_p_value` (Holm's,
    over all of these tests), `differs` and `advice`.
    """
    if absent := [covariate for covariate in covariates if covariate not in counts.strata]:
        raise InputError(f"Error rates cannot be compared by {', '.join(absent)}: not among the covariates.")
    random = np.random.default_rng(seed)
    results = [
        {
            "register": errors.classes.register,
            "covariate": covariate,
            "error": "missed links" if missed else "false links",
            **_compare(errors, counts.strata[covariate], missed, random),
        }
        for errors in step_errors(counts, design, answers)
        for covariate in covariates
        for missed in (True, False)
    ]
    tested = sorted((r for r in results if r["p_value"] is not None), key=lambda result: result["p_value"])
    adjusted = 0.0
    for rank, result in enumerate(tested):
        adjusted = min(max(adjusted, result["p_value"] * (len(tested) - rank)), 1.0)
        result.update(adjusted_p_value=adjusted, differs=adjusted < SIGNIFICANCE)
    for result in results:
        result["advice"] = _advice(result, result["covariate"] in counts.groups)
    return results


def _compare(
    errors: StepErrors, values: pd.Series, missed: bool, random: np.random.Generator
) -> dict[str, Any]:
    classes, answers = errors.classes, errors.answers
    level_of, levels = pd.factorize(values, sort=True)
    weight = errors.records / np.maximum(errors.answered, 1)
    known = level_of[classes.row_stratum] >= 0
    records = np.zeros((len(weight), len(levels)))
    np.add.at(
        records, (errors.row_class[known], level_of[classes.row_stratum][known]), classes.row_records[known]
    )

    def tally(chosen: np.ndarray) -> np.ndarray:
        chosen = chosen & (level_of[answers.stratum] >= 0)
        table = np.zeros_like(records)
        np.add.at(table, (answers.review_class[chosen], level_of[answers.stratum[chosen]]), 1)
        return table

    found = tally(answers.missed_link if missed else answers.false_link)
    wrong, links = weight @ found, records[classes.linked].sum(axis=0)
    at_risk = np.maximum(links - weight @ tally(answers.false_link), 0) + wrong if missed else links
    rates = {str(level): float(w / n) for level, w, n in zip(levels, wrong, at_risk, strict=True) if n > 0}
    result = {"errors_found": int(found.sum()), "rates": rates, "p_value": None}
    result.update(adjusted_p_value=None, differs=False)
    possible = (records > 0) & (missed | classes.linked)[:, None] & (links > 0)
    if found.sum() >= FEWEST_ERRORS and possible.any(axis=0).sum() > 1:
        rate = (found.sum(axis=1) + classes.expected_error) / np.maximum(errors.answered, 1)
        result["p_value"] = _p_value(found * possible, weight, possible, rate * errors.records, links, random)
    return result


def _p_value(
    found: np.ndarray,
    weight: np.ndarray,
    possible: np.ndarray,
    class_errors: np.ndarray,
    links: np.ndarray,
    random: np.random.Generator,
) -> float:
    """With equal rates, the levels share the errors as they share the links."""
    kept = possible.any(axis=0)
    found, possible, share = found[:, kept], possible[:, kept], links[kept] / links[kept].sum()
    expected = possible * share
    expected *= (class_errors / np.maximum(expected.sum(axis=1), 1e-300))[:, None]
    expected *= share / expected.sum(axis=0)
    variance = weight @ expected
    review_class, level = np.nonzero(expected)
    chance = expected[review_class, level] / weight[review_class]

    def distance(errors: np.ndarray) -> np.ndarray:
        by_level = np.zeros((len(share), len(errors)))
        np.add.at(by_level, level, (errors * weight[review_class]).T)
        # Dividing by the total keeps a lucky heavy error from passing for a difference in rates.
        scale = errors @ weight[review_class] ** 2 + 1e-300
        return ((by_level.T - np.outer(by_level.sum(axis=0), share)) ** 2 / variance).sum(axis=1) / scale

    seen = distance(found[None, review_class, level])[0]
    as_far = sum(
        (
            distance(random.multinomial(int(found.sum()), chance / chance.sum(), DRAWS_AT_ONCE))
            >= seen - 1e-12 * seen
        ).sum()
        for _ in range(DRAWS // DRAWS_AT_ONCE)
    )
    return float((as_far + 1) / (DRAWS + 1))


def _advice(result: dict[str, Any], grouped: bool) -> str:
    covariate, subject = result["covariate"], f"{result['error']} of {result['register']}"
    if result["p_value"] is None:
        return f"Too few {subject} were found, with {covariate} known, to compare its levels."
    if not result["differs"]:
        return f"The {subject} give no reason to make {covariate} a correction group."
    finding = f"The rate of {subject} differs by {covariate}"
    if grouped:
        return f"{finding}: keep it as a correction group."
    if len(result["rates"]) > FEW_LEVELS:
        return f"{finding}: make a coarser version of it, with a few levels, a correction group."
    return f"{finding}: make it a correction group, so that each level is sampled and corrected by itself."
