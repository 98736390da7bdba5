"""Bands of link certainty, and how often the linker is expected to be wrong in each."""

import math
from typing import Any

TRUSTED = "trusted"
# The screen's scores are match weights in whole bits. The lowest stands for no candidate too.
LOWEST_SCORE, HIGHEST_SCORE = -24, 12
NOT_SCREENED = -99
# A class of links is sure if at most this share is expected to be false.
SURE_ERROR = 0.004
# The least certainty, in bits, of a link in each band above doubtful.
LEAST_CERTAINTY = {"firm": 8, "strong": 5, "likely": 2}

# A step with links made elsewhere has this further column in its decisions. It holds the band of such a link,
# whose `score` is the model's, and is null for every other record.
GIVEN_BAND = "given_band"
GIVEN_FIRM, GIVEN_UNLIKELY, GIVEN_UNSCORED = "given firm", "given unlikely", "given unscored"
# The least certainty of a given link in each band above unlikely. Of all pairs that score 11 bits, one in
# 2,000 is false, so no way of choosing among them can find many more.
GIVEN_CERTAINTY = {GIVEN_FIRM: 11, "given likely": 4, "given doubtful": -3}
# Their guessed shares of false links. A half says that nothing is known.
GIVEN_ERROR = {
    GIVEN_FIRM: 0.0005,
    "given likely": 0.01,
    "given doubtful": 0.15,
    GIVEN_UNLIKELY: 0.5,
    GIVEN_UNSCORED: 0.01,
}
# These are false too often to serve as decoys, or to keep the screen from their rows.
SUSPECT_BANDS = ("given doubtful", GIVEN_UNLIKELY)

# Guesses made before any review. They steer the sample and size the allowance for unseen errors; the
# corrected counts are unbiased whatever their values. Unlinked records with no candidate are not
# negligible: that is where the links lost to blocking are.
EXPECTED_ERROR = {
    **GIVEN_ERROR,
    TRUSTED: 0.0002,
    "firm": 0.0005,
    "strong": 0.002,
    "likely": 0.01,
    "doubtful": 0.25,
    "outbid": 0.3,
    "near miss": 0.45,
    "far miss": 0.2,
    "incomplete": 0.15,
    "remote": 0.12,
    "no candidate": 0.1,
}


def is_link_score(score: Any, threshold_weight: float) -> Any:
    """Whether a score of the screen, in whole bits, would have made a link. For arrays and Spark columns."""
    return score >= min(math.ceil(threshold_weight), HIGHEST_SCORE)


def band_sql(threshold_weight: float) -> str:
    """A SQL expression, for Spark and DuckDB alike, that gives a new record's band.

    It reads the columns `linked`, `trusted`, `incomplete`, `score` (the log2 match weight of the link, or
    of an unlinked record's best rejected pair) and `margin` (a link's lead over its best rival).
    Scores are log odds, so the cuts are absolute: a strict threshold does not make its links doubtful.
    """
    threshold = max(-1e6, min(1e6, threshold_weight))
    if math.isnan(threshold_weight):
        raise ValueError("the threshold's match weight is not a number")
    certainty = "LEAST(score, COALESCE(margin, score))"
    by_certainty = "".join(
        f" WHEN linked AND {certainty} >= {least} THEN '{band}'" for band, least in LEAST_CERTAINTY.items()
    )
    return (
        f"CASE WHEN linked AND trusted THEN '{TRUSTED}'"
        f"{by_certainty}"
        " WHEN linked THEN 'doubtful'"
        f" WHEN score >= {threshold:.17e} THEN 'outbid'"
        " WHEN score >= -2 THEN 'near miss'"
        " WHEN score >= -5 THEN 'far miss'"
        " WHEN incomplete THEN 'incomplete'"
        " WHEN score IS NOT NULL THEN 'remote'"
        " ELSE 'no candidate' END"
    )
