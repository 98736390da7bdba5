"""Splink's own queries for comparing and scoring pairs. Only this module knows Splink's SQL generator."""

from typing import cast

from splink import SettingsCreator
from splink.internals.dialects import SplinkDialect
from splink.internals.predict import _combine_prior_and_mws
from splink.internals.settings import Settings

from undercount.linkage.model.fellegi_sunter import SplinkSettings


def splink_selections(settings: SplinkSettings, dialect: str, *, scored: bool) -> list[list[str]]:
    """What to select from the pairs, then from that result, and so on.

    The last gives the comparison vectors and, if `scored`, `match_weight` and its terms.
    """
    built = SettingsCreator(**cast(dict, settings)).get_settings(dialect)
    selections = [built._columns_to_select_for_comparison_vector_values]
    if scored:
        selections += _scoring(built, dialect)
    # Splink writes float8 for a double, and leaves it to a slow rewrite that we can do without.
    return [[sql.replace("as float8)", "as double)") for sql in columns] for columns in selections]


def splink_sql(settings: SplinkSettings, dialect: str, pairs: str) -> str:
    """A query that scores the query `pairs`."""
    query = pairs
    for columns in splink_selections(settings, dialect, scored=True):
        query = f"SELECT {', '.join(columns)} FROM ({query})"
    return query


def _scoring(built: Settings, dialect: str) -> list[list[str]]:
    """The weight of each comparison, and then their sum."""
    ids, model = built.column_info_settings.unique_id_input_columns, built.core_model_settings
    weights = Settings.columns_to_select_for_match_weight_parts(
        ids,
        model.comparisons,
        retain_matching_columns=False,
        retain_intermediate_calculation_columns=True,
        additional_columns_to_retain=built._additional_columns_to_retain,
    )
    terms = [name for comparison in model.comparisons for name in comparison._match_weight_columns_to_sum]
    total, _ = _combine_prior_and_mws(
        model.probability_two_random_records_match, terms, SplinkDialect.from_string(dialect)
    )
    return [weights, ["*", f"{total} AS match_weight"]]
