"""A step's Fellegi-Sunter model, as Splink settings that can be saved and used again."""

import copy
import json
import math
from dataclasses import dataclass
from typing import Literal, NotRequired, Required, TypedDict

from undercount.errors import InputError
from undercount.exchange.summaries import MatchWeight
from undercount.files.formats import json_bytes, refuse_newer, stamped

# Pairs this far below the threshold, in bits, are kept: they tell the review where links were nearly made.
NEAR_MISS_RANGE = 12

Slots = dict[str, list[str]]
"""Each field's column, to the columns that hold its spellings on the earlier side."""


class ComparisonLevel(TypedDict, total=False):
    sql_condition: Required[str]
    label_for_charts: Required[str]
    is_null_level: bool
    m_probability: float
    u_probability: float
    fix_m_probability: bool
    fix_u_probability: bool
    tf_adjustment_column: str
    tf_adjustment_weight: float
    tf_minimum_u_value: float
    disable_tf_exact_match_detection: bool


class Comparison(TypedDict):
    output_column_name: str
    comparison_description: str
    comparison_levels: list[ComparisonLevel]


class SplinkSettings(TypedDict):
    link_type: Literal["dedupe_only"]
    probability_two_random_records_match: float
    comparisons: list[Comparison]
    retain_matching_columns: bool
    retain_intermediate_calculation_columns: NotRequired[bool]


def match_weight(probability: float) -> float:
    """W = log2(p / (1 - p)), the match weight at a match probability. Manual: linkage.md#the-match-weight"""
    return math.log2(probability / (1 - probability))


def scored_levels(comparison: Comparison) -> list[ComparisonLevel]:
    """A comparison's levels without the missing one, indexed by Splink's gamma: 0 is the worst."""
    return comparison["comparison_levels"][:0:-1]


def level_weight(level: ComparisonLevel) -> float:
    return math.log2(level["m_probability"] / level["u_probability"])


def add_tf_adjustment(level: ComparisonLevel, column: str) -> None:
    # Splink would not recognise a condition over several slots as an exact match.
    level.update({"tf_adjustment_column": column, "disable_tf_exact_match_detection": True})


@dataclass(frozen=True)
class Relatives:
    prior: float
    """The chance that two random records are relatives."""
    inherited: dict[str, float]
    """By column, how often a relative has the person's own value."""


@dataclass(frozen=True)
class Model:
    comparisons: list[Comparison]
    prior: float = 1e-4
    relatives: Relatives | None = None
    """Only the search for duplicates scores against them, so they are not saved."""

    def splink_settings(self) -> SplinkSettings:
        return {
            # Every record has a key of its own, so Splink need not tell the two sides apart.
            "link_type": "dedupe_only",
            "probability_two_random_records_match": self.prior,
            "comparisons": copy.deepcopy(self.comparisons),
            "retain_matching_columns": False,
        }

    @property
    def tf_columns(self) -> set[str]:
        levels = (level for comparison in self.comparisons for level in comparison["comparison_levels"])
        return {level["tf_adjustment_column"] for level in levels if "tf_adjustment_column" in level}

    def to_json(self, register: str) -> bytes:
        return json_bytes(stamped({"register": register, "splink": self.splink_settings()}))

    def frozen_as(self, data: bytes, path: str) -> "Model":
        """These comparisons, with the probabilities of a saved model."""
        try:
            saved = json.loads(data)
            refuse_newer(saved, path)
            theirs = {c["comparison_description"].casefold(): c for c in saved["splink"]["comparisons"]}
            comparisons = [_with_saved(copy.deepcopy(own), theirs, path) for own in self.comparisons]
            return Model(comparisons, float(saved["splink"]["probability_two_random_records_match"]))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not a linkage model saved by undercount") from None

    def weights(self) -> list[MatchWeight]:
        """Each level's partial match weight, log2(m / u), for the report."""
        return [
            MatchWeight(
                field=comparison["comparison_description"],
                level=level["label_for_charts"],
                m=level["m_probability"],
                u=level["u_probability"],
                match_weight=level_weight(level),
            )
            for comparison in self.comparisons
            for level in reversed(scored_levels(comparison))
        ]


def _with_saved(own: Comparison, saved: dict[str, Comparison], path: str) -> Comparison:
    field = own["comparison_description"]
    levels = scored_levels(own)
    theirs = scored_levels(saved[field.casefold()]) if field.casefold() in saved else []
    if [level["label_for_charts"] for level in levels] != [level["label_for_charts"] for level in theirs]:
        raise InputError(f"{path} does not compare {field!r} as this configuration does; train it afresh")
    for level, frozen in zip(levels, theirs, strict=True):
        level["m_probability"] = float(frozen["m_probability"])
        level["u_probability"] = float(frozen["u_probability"])
    return own
