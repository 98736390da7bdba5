"""A step's Fellegi-Sunter model, as Splink settings that can be saved and used again."""

import copy
import json
import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, NotRequired, Required, TypedDict

from undercount.errors import InputError
from undercount.files.stored import refuse_newer
from undercount.linkage.model.associations import Association, joined_up
from undercount.schemas.step_summaries import MatchWeight

# Pairs this far below the threshold, in bits, are kept: they tell the review where links were nearly made.
NEAR_MISS_RANGE = 12
NEAR_YEARS = "years at most one apart"
# Splink refuses a file with a key that it does not know, but discards this one unread.
UNREAD_KEY, OWN_KEY = "sql_dialect", "undercount"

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
    additional_columns_to_retain: NotRequired[list[str]]


def match_weight(probability: float) -> float:
    """W = log2(p / (1 - p)), the match weight at a match probability. Manual: linkage.md#the-match-weight"""
    return math.log2(probability / (1 - probability))


def sql_number(value: float) -> str:
    """Spark would read a plain literal as a decimal."""
    return f"double('{float(value)!r}')"


def scored_levels(comparison: Comparison) -> list[ComparisonLevel]:
    """A comparison's levels without the missing one, indexed by Splink's gamma: 0 is the worst."""
    return comparison["comparison_levels"][:0:-1]


def level_weight(level: ComparisonLevel) -> float:
    return math.log2(level["m_probability"] / level["u_probability"])


def add_tf_adjustment(level: ComparisonLevel, column: str) -> None:
    # Splink would not recognise a condition over several slots as an exact match.
    level.update({"tf_adjustment_column": column, "disable_tf_exact_match_detection": True})


class Relatives(NamedTuple):
    prior: float
    """Their number for each stranger, among pairs."""
    inherited: dict[str, list[float]]
    """By column, the chance of each level other than by a stranger's luck. The worst comes first."""


class Conditional(NamedTuple):
    parent: str
    m: list[list[float]]
    """A row for each level of the parent. The worst levels come first."""


@dataclass(frozen=True)
class Model:
    """Splink's model, in which fields are independent, and the terms that correct it. Keys are columns."""

    comparisons: list[Comparison]
    prior: float = 1e-4
    among_strangers: dict[str, Association] = field(default_factory=dict)
    among_matches: dict[str, Conditional] = field(default_factory=dict)
    relatives: list[Relatives] = field(default_factory=list)

    def levels(self, column: str) -> list[ComparisonLevel]:
        return next(scored_levels(each) for each in self.comparisons if each["output_column_name"] == column)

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

    def frozen_as(self, data: bytes, path: str) -> "Model":
        """These comparisons, with the probabilities and terms of a saved model."""
        try:
            saved = json.loads(data)
            if "splink" not in saved:
                # Since format 3 the file is Splink's settings, and the rest lies inside them.
                saved = {**saved[UNREAD_KEY][OWN_KEY], "splink": saved}
            refuse_newer(saved, path)
            theirs = {c["comparison_description"].casefold(): c for c in saved["splink"]["comparisons"]}
            comparisons = [_with_saved(copy.deepcopy(own), theirs, path) for own in self.comparisons]
            ours = {
                theirs[own["comparison_description"].casefold()]["output_column_name"]: own[
                    "output_column_name"
                ]
                for own in comparisons
            }
            return _with_terms(comparisons, saved, ours)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not a linkage model saved by undercount") from None

    def groups(self) -> list[list[str]]:
        """The names of the fields that parents join."""
        names = {each["output_column_name"]: each["comparison_description"] for each in self.comparisons}
        edges = [
            (c, each.parent) for own in (self.among_strangers, self.among_matches) for c, each in own.items()
        ]
        return [[name for column, name in names.items() if column in group] for group in joined_up(edges)]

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


def _with_terms(comparisons: list[Comparison], saved: dict[str, Any], ours: dict[str, str]) -> Model:
    """`ours` has the present column for each saved one. Terms of fields that have gone are dropped."""

    def with_parents(key: str) -> list[tuple[str, str, dict[str, Any]]]:
        terms = saved.get(key, {}).items()
        return [(ours[c], ours[each["parent"]], each) for c, each in terms if {c, each["parent"]} <= {*ours}]

    def inherited(each: dict[str, Any]) -> dict[str, list[float]]:
        return {ours[c]: list(map(float, own)) for c, own in each["inherited"].items() if c in ours}

    return Model(
        comparisons,
        float(saved["splink"]["probability_two_random_records_match"]),
        {c: Association(parent, float(t["agreement"])) for c, parent, t in with_parents("among_strangers")},
        {
            c: Conditional(parent, [list(map(float, row)) for row in t["m"]])
            for c, parent, t in with_parents("among_matches")
        },
        [Relatives(float(each["prior"]), inherited(each)) for each in saved.get("relatives", [])],
    )


def _with_saved(own: Comparison, saved: dict[str, Comparison], path: str) -> Comparison:
    name = own["comparison_description"]
    levels = scored_levels(own)
    theirs = scored_levels(saved[name.casefold()]) if name.casefold() in saved else []
    if len(levels) == len(theirs) + 1 and levels[1]["label_for_charts"] == NEAR_YEARS:
        # Formats 1 and 2 scored such dates as different.
        theirs.insert(1, theirs[0] | {"label_for_charts": NEAR_YEARS})
    if [level["label_for_charts"] for level in levels] != [level["label_for_charts"] for level in theirs]:
        raise InputError(f"{path} does not compare {name!r} as this configuration does; train it afresh")
    for level, frozen in zip(levels, theirs, strict=True):
        level["m_probability"] = float(frozen["m_probability"])
        level["u_probability"] = float(frozen["u_probability"])
        if "tf_adjustment_column" not in frozen:
            level.pop("tf_adjustment_column", None)
            level.pop("disable_tf_exact_match_detection", None)
    return own
