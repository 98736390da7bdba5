"""Splink's comparison and prediction queries, run on Spark over pairs that stream out of the blocking join.

`Linker.predict` would store every blocked pair and then join both sides onto it again. Giving the same
queries the join itself means that a pair which scores low is never shuffled or written. The terms for fields
that go together and for relatives are added to those queries, as `linkage.model.factors` does in training.
"""

from collections.abc import Callable, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from undercount.engines.frames import UNUSABLE_SQL, analysed, first_line, kept_apart, with_columns
from undercount.engines.shallow import all_of
from undercount.errors import InputError
from undercount.linkage.model.fellegi_sunter import Comparison, Model, level_weight, scored_levels, sql_number
from undercount.linkage.model.splink_sql import splink_selections

Agreement = Callable[[Comparison], Column]
_ZERO, _ONE = sql_number(0), sql_number(1)


def with_probabilities(scored: DataFrame, model: Model) -> DataFrame:
    """Adds `m_<column>` and `u_<column>` where they differ from Splink's. Both are 1 for a missing value."""
    values = {f"m_{column}": _m(model, column) for column in model.among_matches}
    values |= {f"u_{column}": _u_given(model, column) for column in model.among_strangers}
    return with_columns(scored, {name: F.expr(sql) for name, sql in values.items()})


def joint_weight(model: Model) -> str:
    ratios = [f"m_{column} / {_by_level(column, _own_m(model, column))}" for column in model.among_matches]
    ratios += [f"{_u(model, column)} / u_{column}" for column in model.among_strangers]
    return f"match_weight + log2(({') * ('.join(ratios)}))" if ratios else "match_weight"


def relatives_odds(model: Model) -> str:
    """S: how much likelier the pair is as relatives of any class than as strangers.

    Manual: linkage.md#relatives
    """

    def factor(column: str, inherited: list[float]) -> str:
        u = f"u_{column}" if column in model.among_strangers else _u(model, column)
        share = sum(inherited)
        return f"({_by_level(column, inherited, share)} / {u} + {sql_number(max(1 - share, 0))})"

    return " + ".join(
        " * ".join([sql_number(each.prior), *(factor(*entry) for entry in each.inherited.items())])
        for each in model.relatives
    )


def _by_level(column: str, values: Sequence[float | str], if_missing: float | str = 1.0) -> str:
    """The best level is tested first, as most pairs that come this far are at it."""
    texts = [each if isinstance(each, str) else sql_number(each) for each in (*values, if_missing)]
    cases = (f"WHEN gamma_{column} = {gamma} THEN {texts[gamma]}" for gamma in reversed(range(len(values))))
    return f"CASE {' '.join(cases)} ELSE {texts[-1]} END"


def _own_m(model: Model, column: str) -> list[float]:
    return [level["m_probability"] for level in model.levels(column)]


def _m(model: Model, column: str, *, best: bool = False) -> str:
    """At the pair's level, or at the `best`."""

    def of_row(m: list[float]) -> str:
        return sql_number(m[-1]) if best else _by_level(column, m)

    own = of_row(_own_m(model, column))
    if conditional := model.among_matches.get(column):
        return _by_level(conditional.parent, list(map(of_row, conditional.m)), own)
    return own


def _share(model: Model, column: str) -> str:
    """What takes the place of u at the best level, under Splink's options."""
    level = model.levels(column)[-1]
    if "tf_adjustment_column" not in level:
        return sql_number(level["u_probability"])
    share, weight = f"tf_{level['tf_adjustment_column']}_r", level.get("tf_adjustment_weight", 1)
    if least := level.get("tf_minimum_u_value"):
        share = f"greatest({share}, {sql_number(least)})"
    if weight != 1:
        share = f"pow({share}, {sql_number(weight)}) * {sql_number(level['u_probability'] ** (1 - weight))}"
    return f"({share})"


def _u(model: Model, column: str) -> str:
    return _by_level(
        column, [*(each["u_probability"] for each in model.levels(column)[:-1]), _share(model, column)]
    )


def _u_given(model: Model, column: str) -> str:
    parent, own = model.among_strangers[column].parent, _share(model, column)
    m = _own_m(model, parent)
    ratios = [level["m_probability"] / m[-1] / level["u_probability"] for level in model.levels(parent)[:-1]]
    near = [f"least({sql_number(ratio)} * {_share(model, parent)}, {_ONE})" for ratio in ratios]
    equal, more = _by_level(parent, [*near, 1.0], 0.0), f"greatest(tf_{column}_given_r - {own}, {_ZERO})"
    share = f"({own} + {equal} * {more})"
    given = f"greatest({_u(model, column)}, {share} * {_m(model, column)} / {_m(model, column, best=True)})"
    return f"CASE WHEN gamma_{column} < 0 THEN {_ONE} ELSE {given} END"


def comparison_vectors(pairs: DataFrame, model: Model) -> DataFrame:
    """Splink's `gamma_` column for each comparison, beside the pair's keys and frequencies."""
    return _run(pairs, model, scored=False)


def score(pairs: DataFrame, model: Model, least: float, *, agreement: Agreement | None = None) -> DataFrame:
    """`record`, `row` and the `score`, for the pairs that reach `least`.

    It is W - log2(1 + S), the odds against a stranger or a relative, where W = log2(prior odds) + the sum
    of log2(m / u) (Fellegi and Sunter 1969). `agrees` says whether every field shows the `agreement`.
    Manual: linkage.md#the-match-weight
    """
    scored = with_probabilities(_run(pairs, model, scored=True), model)
    scored = scored.withColumn("score", kept_apart(F.expr(joint_weight(model))))
    if model.relatives:
        # Most pairs have gone by then, and are spared the longest sum.
        against = F.log2(1 + F.expr(relatives_odds(model)))
        scored = scored.where(F.col("score") >= least).withColumn(
            "score", kept_apart(F.col("score") - against)
        )
    ends = F.col("unique_id_r").alias("record"), F.col("unique_id_l").alias("row")
    more = [all_of(map(agreement, model.comparisons)).alias("agrees")] if agreement else []
    return scored.select(*ends, "score", *more).where(F.col("score") >= least)


def score_parts(pairs: DataFrame, model: Model) -> DataFrame:
    """`record`, `row`, and the terms of their `score`, in bits.

    Each field has `gamma_<column>` and `weight_<column>`. The latter has the value's frequency and the
    terms for fields that go together in it. The prior's weight and `relatives` make up the rest.
    """
    scored, terms = with_probabilities(_run(pairs, model, scored=True), model), []
    for column in (comparison["output_column_name"] for comparison in model.comparisons):
        weight = [name for name in (f"mw_{column}", f"mw_tf_adj_{column}") if name in scored.columns]
        if column in model.among_matches:
            weight.append(f"log2(m_{column} / {_by_level(column, _own_m(model, column))})")
        if column in model.among_strangers:
            weight.append(f"log2({_u(model, column)} / u_{column})")
        terms += [f"gamma_{column}", f"{' + '.join(weight)} AS weight_{column}"]
    against = f"log2(1 + {relatives_odds(model)})" if model.relatives else _ZERO
    return scored.selectExpr(
        "unique_id_r AS record",
        "unique_id_l AS `row`",
        f"{joint_weight(model)} - {against} AS score",
        f"-{against} AS relatives",
        *terms,
    )


def at_best(comparison: Comparison) -> Column:
    """The field is at its weightiest level."""
    best = max(map(level_weight, scored_levels(comparison)))
    return F.col(f"mw_{comparison['output_column_name']}") > best - 1e-6


def not_against(comparison: Comparison) -> Column:
    """The field is missing, or at a level that one person reaches more often than strangers do."""
    return F.col(f"mw_{comparison['output_column_name']}") >= 0


def _run(pairs: DataFrame, model: Model, *, scored: bool) -> DataFrame:
    settings = model.splink_settings()
    settings["additional_columns_to_retain"] = [f"tf_{column}_given" for column in model.among_strangers]
    try:
        for columns in splink_selections(settings, "spark", scored=scored):
            pairs = pairs.selectExpr(*columns)
        return analysed(pairs)
    except UNUSABLE_SQL as error:
        raise InputError(f"fields: Spark cannot run a comparison: {first_line(error)}") from None
