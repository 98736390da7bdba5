"""The covariates that a run's audit asks for, and whether enough residents have a value."""

import pandas as pd

from undercount.clerical.answers.marks import UNSURE, marks_by_word
from undercount.clerical.audit.tasks import AUDIT
from undercount.clerical.questions import HELD, Question
from undercount.doubts import Doubt
from undercount.registers.profile.levels import table_levels
from undercount.runs.context import Run
from undercount.sampling.stratified import MOST_UNANSWERED


def questions_of(run: Run) -> list[Question]:
    unsure = [word for word, mark in marks_by_word(AUDIT).items() if mark == UNSURE]
    return [
        Question(
            item.name,
            table_levels(item, run.facts),
            item.attribute.recode,
            item.attribute.bands,
            [register.recode.get(item.name, {}) for register in run.config.registers],
            [*unsure, *run.config.missing_values],
        )
        for item in run.layout.asked_covariates
    ]


def questions_for_people(run: Run) -> list[Question]:
    """Those that no column of test data answers."""
    audit = run.config.audit
    return [each for each in run.once(questions_of, run) if audit and each.name not in audit.true_values]


def known_values(values: pd.DataFrame) -> pd.DataFrame:
    return values[values["value"].notna() & (values["value"] != UNSURE)].reset_index(drop=True)


def missing_value_doubts(values: pd.DataFrame, records: pd.DataFrame) -> list[Doubt]:
    """`values` has a row for each resident and question, and `records` are the audit's tasks."""
    doubts = []
    for name, own in values.groupby("covariate", sort=False):
        levels = records[f"{HELD}{name}"].astype("string").str.upper().groupby(records["row"]).nunique()
        disagrees = own["row"].map(levels) > 1
        if many := _too_many(own["value"].isna(), disagrees):
            text = (
                f"The audit has no true {name} for {many}. Have it filled in for every resident, also where "
                f"the registers are right, with ? where it is not known: in audit/audit.html, or under "
                f"true_{name} in the sheet."
            )
            doubts.append(Doubt("audit", text))
        elif many := _too_many(own["value"] == UNSURE, disagrees):
            text = (
                f"Auditors could not find out the true {name} of {many}. They are taken to be like the "
                f"others, but people who have moved are the hardest to trace, so figures by {name} may "
                "be off."
            )
            doubts.append(Doubt("unresolved", text))
    return doubts


def _too_many(lacks: pd.Series, disagrees: pd.Series) -> str | None:
    """The rows whose registers disagree are judged apart too, as they are few and tell the most."""
    for among, who in ((lacks, "residents"), (lacks[disagrees], "residents whose registers disagree on it")):
        if round(among.sum() - MOST_UNANSWERED * len(among), 9) > 0:
            return f"{among.sum():,} of {len(among):,} {who}"
    return None
