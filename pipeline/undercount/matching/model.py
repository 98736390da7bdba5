"""A step's Fellegi-Sunter model, as Splink settings that can be saved and used again."""

import copy
import json
import math
from dataclasses import dataclass
from typing import Any

from undercount.errors import InputError
from undercount.files.formats import json_bytes, refuse_newer, stamped

# Pairs this far below the threshold, in bits, are kept: they tell the review where links were nearly made.
NEAR_MISS_RANGE = 12

Slots = dict[str, list[str]]
"""Each field's column, to the columns that hold its spellings on the earlier side."""


def match_weight(probability: float) -> float:
    return math.log2(probability / (1 - probability))


def scored_levels(comparison: dict[str, Any]) -> list[dict[str, Any]]:
    """A comparison's levels without the missing one, indexed by Splink's gamma: 0 is the worst."""
    return comparison["comparison_levels"][:0:-1]


def frequency_adjustment(column: str) -> dict[str, Any]:
    # Splink would not recognise a condition over several slots as an exact match.
    return {"tf_adjustment_column": column, "disable_tf_exact_match_detection": True}


def adjusts_for_frequency(comparison: dict[str, Any]) -> bool:
    return "tf_adjustment_column" in scored_levels(comparison)[-1]


@dataclass(frozen=True)
class Relatives:
    prior: float
    """The chance that two random records are relatives."""
    inherited: dict[str, float]
    """By column, how often a relative has the person's own value."""


@dataclass(frozen=True)
class Model:
    comparisons: list[dict[str, Any]]
    prior: float = 1e-4
    relatives: Relatives | None = None
    """Only the search for duplicates scores against them, so they are not saved."""

    def splink_settings(self) -> dict[str, Any]:
        return {
            # Every record has a key of its own, so Splink need not tell the two sides apart.
            "link_type": "dedupe_only",
            "probability_two_random_records_match": self.prior,
            "comparisons": copy.deepcopy(self.comparisons),
            "retain_matching_columns": False,
        }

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

    def weights(self) -> list[dict[str, Any]]:
        """Each level's m, u and match weight, for the report."""
        return [
            {
                "field": comparison["comparison_description"],
                "level": level["label_for_charts"],
                "m": level["m_probability"],
                "u": level["u_probability"],
                "match_weight": math.log2(level["m_probability"] / level["u_probability"]),
            }
            for comparison in self.comparisons
            for level in reversed(scored_levels(comparison))
        ]


def _with_saved(own: dict[str, Any], saved: dict[str, Any], path: str) -> dict[str, Any]:
    field = own["comparison_description"]
    levels = scored_levels(own)
    theirs = scored_levels(saved[field.casefold()]) if field.casefold() in saved else []
    if [level["label_for_charts"] for level in levels] != [level["label_for_charts"] for level in theirs]:
        raise InputError(f"{path} does not compare {field!r} as this configuration does; train it afresh")
    for level, frozen in zip(levels, theirs, strict=True):
        level.update({key: float(frozen[key]) for key in ("m_probability", "u_probability")})
    return own
