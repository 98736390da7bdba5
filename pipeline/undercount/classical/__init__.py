"""The earlier published estimators: from error rates, a rematch study or scenarios. Needs no Spark."""

from undercount.classical.correction import correct
from undercount.classical.estimators import (
    chapman,
    de_wolf,
    df_plus,
    di_consiglio_tuoto,
    ding_fienberg,
    petersen,
    racinskij,
    review_size,
    transition_matrix,
)
from undercount.classical.result import CorrectedEstimate
from undercount.classical.what_if import Scenarios, scenarios

__all__ = [
    "CorrectedEstimate",
    "Scenarios",
    "chapman",
    "correct",
    "de_wolf",
    "df_plus",
    "di_consiglio_tuoto",
    "ding_fienberg",
    "petersen",
    "racinskij",
    "review_size",
    "scenarios",
    "transition_matrix",
]
