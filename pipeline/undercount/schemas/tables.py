"""The tables that pass between Spark and the statistics. Whoever takes one in checks its columns.

A pattern is a bit mask: bit i is set for the register at position i. A step is the position of the register
that it adds, so the first step is 1. A stratum is a position in `LinkageCounts.strata`.
"""

from dataclasses import dataclass

import pandas as pd

_DTYPE_KINDS = {int: "iu", float: "iuf", str: "OU", bool: "b"}


@dataclass(frozen=True)
class Schema:
    """The columns that a table must have. It may have more."""

    name: str
    columns: dict[str, type]
    nullable: tuple[str, ...] = ()

    def check(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns the table. A wrong one is a bug and not bad input, so it raises TypeError."""
        for column, kind in self.columns.items():
            if column not in table:
                raise TypeError(f"the table of {self.name} lacks the column {column}")
            missing = table[column].isna()
            if missing.any() and column not in self.nullable:
                raise TypeError(f"the table of {self.name} has missing values of {column}")
            if not missing.all() and table[column].dtype.kind not in _DTYPE_KINDS[kind]:
                raise TypeError(f"the table of {self.name} needs {column} as {kind.__name__}")
        return table


_CELL: dict[str, type] = {"pattern": int, "stratum": int}
# `observed` is the earlier pattern of the row that a record was linked to, or 0.
_RECORD: dict[str, type] = {"step": int, "observed": int, "stratum": int}

# From records to tables: the combined file after the last step, and each step's new records.
ROWS = Schema("rows", _CELL | {"rows": int})
RECORDS = Schema("records", _RECORD | {"band": str, "records": int})
# The screened records by their best candidate's score, and the decoys by what they score among the rows that
# a record with the `observed` pattern could join.
SCREENED = Schema("screened records", RECORDS.columns | {"score": int})
DECOYS = Schema("decoys", {"step": int, "observed": int, "score": int, "records": int})
# A survey's respondents by cluster and cell of the design, with their summed `weight`.
RESPONDENTS = Schema(
    "respondents", SCREENED.columns | {"design_stratum": int, "cluster": int, "weight": float}
)
# The duplicates among a `fraction` of each register's records, by their person's pattern and their own
# stratum. `error` is the relative standard error of the register's total.
DUPLICATES = Schema("duplicates", _CELL | {"step": int, "records": float, "fraction": float, "error": float})
# One row for each sampled record, or several whose `share`s add up to one.
# A column `own:<name>` for each column of the strata gives the record's own value; without it, a falsely
# linked record is taken to share the value of its row. With a survey, `survey_weight` is the record's own.
# `link_score` and `free_score` are its scores, where the sample was drawn with them.
ANSWERS = Schema(
    "answers",
    _RECORD | {"review_class": int, "true_pattern": int, "link_correct": bool},
    nullable=("true_pattern", "link_correct"),
)
# Each independent answer to a sampled record, in the form of `schemas.verdicts`. Look 0 came first.
LOOKS = Schema("looks", {"task": int, "look": int, "partner": int})
# Looks, the audit's too, may have this column: a number for each person who gave a name.
AUTHOR, NO_NAME = "author", -1

# From tables to records: which records to draw, and the weight of a row after each step (the audit is one
# more). With a screen the design also has `score` and `screen_class`, and the records that it passed over are
# in NO_CLASS.
NO_CLASS = -1
DESIGN = Schema(
    "the design",
    RECORDS.columns | {"review_class": int, "class_name": str, "class_records": int, "class_sample": int},
)
SCREEN_RATES = Schema("the screen's rates", _RECORD | {"decoy": bool, "rate": float})
WEIGHTS = Schema("weights", _CELL | {"step": int, "weight": float})
# The rows that the audit may draw, by the `band` of their score and their `group`. Its design adds the rest.
NO_BAND = -1
AUDITABLE = Schema("auditable rows", _CELL | {"band": int, "group": str, "rows": int})
AUDIT_DESIGN = Schema(
    "the audit's design",
    AUDITABLE.columns | {"audit_class": int, "class_name": str, "class_rows": int, "class_sample": int},
)
# One row for each audited row. A column `found_<step>` has the pattern of an earlier row that the search
# would join that step's record to.
AUDITED = Schema("audited rows", _CELL | {"row": int, "audit_class": int})
# Each independent answer to an audited row: the registers whose records it calls gone, or missing if
# unresolved.
AUDIT_LOOKS = Schema("the audit's looks", {"row": int, "look": int, "gone": int}, nullable=("gone",))
# Cells of the last step that have people but no row.
ADJUSTMENTS = Schema("adjustments", _CELL | {"weight": float})

# A covariate, given by its position, whose values the registers may disagree on. Here a stratum is a position
# in a table of the covariates' levels, and `place.signatures` explains the signature. Each row is counted in
# its own stratum, and if it has another value, once more with `is_other` in the stratum that this would give.
_VALUES: dict[str, type] = _CELL | {"covariate": int, "signature": str}
VALUE_COUNTS = Schema("counts of values", _VALUES | {"is_other": bool, "rows": int})
# The audited rows, with their `own` and `other` value and their design `weight`.
AUDITED_VALUES = Schema(
    "audited values", _VALUES | {"row": int, "own": str, "other": str, "weight": float}, nullable=("other",)
)
# Rows whose `true` value an audit or a survey gives, with their summed `weight`.
CHECKED = Schema(
    "checked rows",
    {"signature": str, "own": str, "other": str, "true": str, "cluster": int, "rows": int, "weight": float},
    nullable=("other",),
)

# From year to year. A `lot` is the lasting number whose hash decides whether a record or a row is sampled.
# One row for each answered unit of a check: its second phase's `weight`, the first phase's `expansion`, the
# `risk` of error that its class was given, and the pattern that it was `observed` with.
UNITS = Schema(
    "answered units",
    dict.fromkeys(("lot", "of_class", "screen_class", "observed"), int)
    | dict.fromkeys(("weight", "expansion", "risk"), float),
)
# The rows of two runs by their cell in each. The pattern is 0 in a run that has no such row. `relinked` marks
# a row that only one run has although its records are in both.
TRANSITIONS = Schema(
    "transitions", _CELL | {"earlier_pattern": int, "earlier_stratum": int, "relinked": bool, "rows": float}
)
