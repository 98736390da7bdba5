"""The most that a pair can score, from cheap tests alone. It spares chance pairs their comparisons."""

from itertools import groupby

from undercount.matching.comparisons import cheap_tests
from undercount.matching.model import Comparison, Model, Slots, level_weight, match_weight, scored_levels
from undercount.profiles.layout import Item, Layout

_ROUNDING = 1e-6


def ceiling_sql(model: Model, slots: Slots, layout: Layout) -> str | None:
    """Over the columns of blocked pairs. None if a comparison given in full leaves the weight open.

    Manual: linkage.md#the-match-weight
    """
    items = {item.column: item for item in layout.fields}
    terms = [_number(match_weight(model.prior) + _ROUNDING)]
    for comparison in model.comparisons:
        item = items[comparison["output_column_name"]]
        if not layout.config.fields[item.name].comparison:
            terms.append(_of_field(item, comparison, slots[item.column]))
        elif any("tf_adjustment_column" in level for level in comparison["comparison_levels"]):
            return None
        else:
            terms.append(_number(max(0, *_weights(comparison))))
    return " + ".join(terms)


def _of_field(item: Item, comparison: Comparison, slots: list[str]) -> str:
    weights, same, right = _weights(comparison), scored_levels(comparison)[-1], f"{item.column}_r"
    # A pair that passes a level's test may still be at any lower level.
    ceilings = [_number(max(weights[n:])) for n in range(len(weights))]
    if "tf_adjustment_column" in same:
        ceilings[0] = f"greatest(log2({_number(same['m_probability'])} / tf_{right}), {ceilings[1]})"
    if item.separator:
        return f"CASE WHEN {right} IS NULL THEN {_number(0)} ELSE greatest({ceilings[0]}, {_number(0)}) END"
    cases = [
        f"WHEN {right} IS NULL OR coalesce({', '.join(f'{s}_l' for s in slots)}) IS NULL THEN {_number(0)}"
    ]
    tests = cheap_tests(item.kind)
    for test, _ in groupby(tests):
        passed = " OR ".join(f"({test.format(l=f'{slot}_l', r=right)})" for slot in slots)
        cases.append(f"WHEN {passed} THEN {ceilings[tests.index(test)]}")
    return f"CASE {' '.join(cases)} ELSE {ceilings[len(tests)]} END"


def _weights(comparison: Comparison) -> list[float]:
    """The best level's first."""
    return [level_weight(level) for level in reversed(scored_levels(comparison))]


def _number(value: float) -> str:
    return f"double('{value:.17g}')"
