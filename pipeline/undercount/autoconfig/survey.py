"""Recognises a weighted survey among the registers, and the columns of its design."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from undercount.autoconfig import tuning
from undercount.autoconfig.columns.column import Column
from undercount.autoconfig.columns.heads import Head
from undercount.autoconfig.columns.roles import words_of
from undercount.autoconfig.columns.variables import Variable

OF_DESIGN = "is part of the survey's design"

# Matched against a name's letters.
_WEIGHT = r"(weight|wgt|wght|wt|gewicht|weging|poids|peso|vikt|vekt|paino|waga)"
_OF_SAMPLE = r"(design|sampl(e|ing)|survey|base|final|person|pers|p|expansion|raising)"
_NUMBER = r"(id|code|no|nr|num|number)?"
_STRATUM = rf"(design|sampl(e|ing))?(strat(um|a|e|o)?|estrato|schicht|zone){_NUMBER}"
_CLUSTER = (
    r"(design|sampl(e|ing))?(cluster|psu|(primary)?samplingunit|(enumeration)?area|ea|block|segment|tract"
    rf"|grappe|klumpen|conglomerado){_NUMBER}"
)
_SURVEY_FILES = {"survey", "sample", "pes", "ccs", "enquete", "encuesta", "stichprobe", "steekproef"}


@dataclass(frozen=True)
class Design:
    weight: Column
    stratum: Column | None
    cluster: Column | None

    @property
    def columns(self) -> dict[str, Column]:
        every = {"weight": self.weight, "stratum": self.stratum, "cluster": self.cluster}
        return {key: column for key, column in every.items() if column}


def find_design(
    register: int, head: Head, variables: list[Variable], people: float, household: str | None
) -> Design | None:
    """The design, if a column of weights raises the register's rows to about as many `people` as the others.

    A body's weight can do that by chance, so a name must point to a sample too.
    """
    own = [variable.columns[register] for variable in variables if register in variable.columns]
    stratum, cluster = _named(_STRATUM, own), _named(_CLUSTER, own)
    weight = _named(f"{_OF_SAMPLE}({_WEIGHT}|factor)|{_WEIGHT}{_OF_SAMPLE}", own)
    if stratum or cluster or _SURVEY_FILES.intersection(words_of(Path(head.path).name)):
        weight = weight or _named(_WEIGHT, own)
    if not (weight and _expands(weight, head.size, people)):
        return None
    # A survey reaches or misses a household as a whole.
    cluster = cluster or next((column for column in own if column.name == household), None)
    if stratum and cluster and head.size == len(head.rows):
        # A run refuses a stratum with one cluster. Without strata its variance errs on the safe side.
        stratum = stratum if cluster.cells.groupby(stratum.cells).nunique().min() > 1 else None
    return Design(weight, stratum, cluster)


def set_design_apart(design: Design, variables: list[Variable]) -> None:
    """Its columns tell reviewers nothing, and are nothing to make tables by."""
    for variable in variables:
        if len(variable.columns) == 1 and variable.first in design.columns.values():
            variable.reason, variable.shown = OF_DESIGN, False


def _named(pattern: str, columns: list[Column]) -> Column | None:
    usable = (column for column in columns if not (column.obstacle or column.shape or column.is_listed))
    return next((column for column in usable if re.fullmatch(pattern, "".join(column.words))), None)


def _expands(weight: Column, rows: int, people: float) -> bool:
    weights = pd.to_numeric(weight.filled.str.replace(",", "."), errors="coerce")
    if weights.empty or weights.isna().any() or weights.min() < 0 or weights.mean() < tuning.LEAST_WEIGHT:
        return False
    return 1 / tuning.WEIGHTS_OFF_BY < weights.mean() * rows / people < tuning.WEIGHTS_OFF_BY
