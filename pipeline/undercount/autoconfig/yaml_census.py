"""Writes the parts of a guessed configuration that are about counting: strata, a survey and the samples."""

import datetime
from dataclasses import dataclass

from undercount.autoconfig.columns.variables import TRUTH, Variable
from undercount.autoconfig.covariates import Covariates
from undercount.autoconfig.sample_sizes import Sizes
from undercount.autoconfig.survey import OF_DESIGN, Design
from undercount.autoconfig.yaml_syntax import comment, flow, scalar
from undercount.config.settings import ADDED_COLUMNS, LINKED_COLUMNS
from undercount.files.names import match_name

# Of a column that is suggested for tables.
_MOST_LEVELS, _LEAST_ROWS_A_LEVEL = 500, 20


@dataclass(frozen=True)
class Census:
    night: datetime.date | None
    covariates: Covariates
    survey: Design | None
    score: Variable | None
    """A sign of life for the audit."""
    sizes: Sizes


def register_keys(position: int, census: Census) -> list[str]:
    if census.survey and census.survey.weight.register == position:
        columns = {key: column.name for key, column in census.survey.columns.items()}
        return [f"    survey: {flow(columns)}  # A guess: check it against the design."]
    ages = census.covariates.ages
    if not ages or position not in ages.covered:
        return []
    youngest, oldest = ages.covered[position]
    limits = [f"{ages.name} {sign} {age}" for sign, age in ((">=", youngest), ("<=", oldest)) if age]
    return [
        f"    covers: {scalar(' AND '.join(limits))}  # A guess, as it has next to nobody else: check it."
    ]


def covariates(chosen: Covariates) -> list[str]:
    sex, ages = chosen.sex, chosen.ages
    lines = comment("Columns with few levels that affect who gets registered, such as sex or age band.")
    if sex and sex.levels > 2:
        lines += comment(f"List any level of {sex.name} that means unknown under its `missing_values`.")
    listed: list[object] = [variable.name for variable in chosen.columns]
    if not ages:
        return [*lines, f"covariates: {flow(listed)}"]
    listed.append({"name": ages.name, "bands": ages.bands})
    return [*lines, "covariates:", *(f"  - {flow(each)}" for each in listed)]


def audit(census: Census) -> list[str]:
    advice = (
        "The office checks whether a sample of the people still live here, and the run waits for that too. "
        "With `audit: null`, people who have died or left count as residents."
    )
    lines = [*comment(advice), "audit:", f"  size: {census.sizes.audit}"]
    if census.score:
        lines.append(f"  score: {scalar(census.score.name)}  # A sign of life: check that higher means more.")
    # A survey has far more true values, and takes no rows away from the search for non-residents.
    if (region := census.covariates.region) and not census.survey:
        lines.append(
            f"  covariates: {flow([region.name])}  # Auditors also find out where each resident lives."
        )
    return [*lines, "  # answers: audit-answers/*.csv"]


def for_tables(variables: list[Variable], census: Census) -> list[str]:
    """Only suggested: whether a column may be published by is the office's to say."""
    others = [v for v in variables if v not in census.covariates.columns and v is not census.score]
    if not (names := [variable.name for variable in others if _classifies_people(variable)]):
        return []
    advice = "Columns to make tables by, outside the model. Adding one later relinks and refits nothing."
    return [*comment(advice), f"# variables: {flow(names)}"]


def _classifies_people(variable: Variable) -> bool:
    if variable.role not in (None, "town") or variable.reason in (TRUTH, OF_DESIGN) or variable.several:
        return False
    columns = [column for column in variable.columns.values() if len(column.filled)]
    if not columns or match_name(variable.name, [*LINKED_COLUMNS, *ADDED_COLUMNS]):
        return False
    return variable.levels > 1 and all(
        not (column.obstacle or column.is_date or column.shape)
        and len(column.counts) <= min(_MOST_LEVELS, len(column.filled) / _LEAST_ROWS_A_LEVEL)
        for column in columns
    )


def review(size: int, shared_ids: list[Variable], shown: list[Variable]) -> list[str]:
    lines = [
        *comment("`undercount run` writes the review's tasks and waits (exit code 3) until it has answers."),
        "review:",
        f"  size: {size}",
        "  # answers: answers/*.csv",
    ]
    if shown:
        lines += comment("Not compared, but they may help reviewers. Remove any that they must not see.", 2)
        lines.append(f"  show: {flow(variable.name for variable in shown)}")
    if shared_ids:
        widest = max(shared_ids, key=lambda variable: len(variable.columns))
        lines += [
            *comment(
                "A shared id can stand in for reviewers, and is then not compared. Where it is known:",
                2,
            ),
            f"  # identifier: {scalar(shared_ids[0].name)}",
            *comment("Or, in test data where it is complete and without error:", 2),
            f"  # truth: {scalar(widest.name)}",
        ]
    return lines
