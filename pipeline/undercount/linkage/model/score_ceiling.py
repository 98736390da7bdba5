"""The most that a pair can score, from cheap tests alone. It spares chance pairs their comparisons."""

import copy
from itertools import groupby

from undercount.linkage.model.comparisons import AN_END, cheap_tests, level_rank
from undercount.linkage.model.fellegi_sunter import (
    Comparison,
    Model,
    Slots,
    level_weight,
    match_weight,
    scored_levels,
    sql_number,
)
from undercount.registers.layout import ColumnSpec, Layout

_ROUNDING = 1e-6
_ZERO = sql_number(0)


def ceiling_sql(model: Model, slots: Slots, layout: Layout) -> str | None:
    """Over the columns of blocked pairs. None if a comparison given in full leaves the weight open.

    Manual: linkage.md#the-match-weight
    """
    items = {item.column: item for item in layout.fields}
    terms = [sql_number(match_weight(model.prior) + _ROUNDING)]
    for comparison in model.comparisons:
        item = items[comparison["output_column_name"]]
        comparison = _at_most(comparison, model)
        if not item.compared.comparison:
            terms.append(_of_field(item, comparison, slots[item.column]))
        elif any("tf_adjustment_column" in level for level in comparison["comparison_levels"]):
            return None
        else:
            terms.append(sql_number(max(0, *_weights(comparison))))
    return " + ".join(terms)


def _at_most(comparison: Comparison, model: Model) -> Comparison:
    """With the highest m that any level of its parent gives. The model's other terms only lower a score."""
    comparison = copy.deepcopy(comparison)
    if conditional := model.among_matches.get(comparison["output_column_name"]):
        for level, *given in zip(scored_levels(comparison), *conditional.m, strict=True):
            level["m_probability"] = max(level["m_probability"], *given)
    return comparison


def _of_field(item: ColumnSpec, comparison: Comparison, slots: list[str]) -> str:
    weights, same, right = _weights(comparison), scored_levels(comparison)[-1], f"{item.column}_r"
    # A pair that passes a level's test may still be at any lower level.
    ceilings = [sql_number(max(weights[n:])) for n in range(len(weights))]
    if "tf_adjustment_column" in same:
        ceilings[0] = f"greatest(log2({sql_number(same['m_probability'])} / tf_{right}), {ceilings[1]})"
    if item.several and not item.part and len(slots) == 1:
        return _of_list(item, f"{slots[0]}_l", right, ceilings)
    if item.separator:
        return f"CASE WHEN {right} IS NULL THEN {_ZERO} ELSE greatest({ceilings[0]}, {_ZERO}) END"
    cases = [f"WHEN {right} IS NULL OR coalesce({', '.join(f'{s}_l' for s in slots)}) IS NULL THEN {_ZERO}"]
    tests = cheap_tests(item.kind)
    for test, _ in groupby(tests):
        passed = " OR ".join(f"({test.format(l=f'{slot}_l', r=right)})" for slot in slots)
        cases.append(f"WHEN {passed} THEN {ceilings[tests.index(test)]}")
    return f"CASE {' '.join(cases)} ELSE {ceilings[len(tests)]} END"


def _of_list(item: ColumnSpec, left: str, right: str, ceilings: list[str]) -> str:
    """Two lone values get their own level. A search among several would cost as much as the comparison."""
    cases = [
        f"WHEN {right} IS NULL OR {left} IS NULL THEN {_ZERO}",
        f"WHEN contains({left}, {right}) OR contains({right}, '|') THEN {ceilings[0]}",
    ]
    lone = level_rank(item.kind, left, right, ceilings)
    if cheap_tests(item.kind)[1:] != [AN_END]:
        return f"CASE {' '.join(cases)} WHEN contains({left}, '|') THEN {ceilings[1]} ELSE {lone} END"
    half = f"int(length({right}) / 2)"
    cases.append(f"WHEN NOT contains({left}, '|') THEN {lone}")
    has_an_end = " OR ".join(f"contains({left}, {end}({right}, {half}))" for end in ("left", "right"))
    cases.append(f"WHEN {has_an_end} THEN {ceilings[1]}")
    return f"CASE {' '.join(cases)} ELSE {ceilings[2]} END"


def _weights(comparison: Comparison) -> list[float]:
    """The best level's first."""
    return [level_weight(level) for level in reversed(scored_levels(comparison))]
