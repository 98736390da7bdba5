"""Everything that the report says. The page and the table see this alone, never the estimate."""

from collections.abc import Callable
from functools import partial
from typing import Any

from undercount.classical.what_if import SHARES
from undercount.estimation.columns import Columns
from undercount.estimation.describe import MOST_RESIDUALS
from undercount.report.audit import anonymous, audit_trail
from undercount.report.counts import Overlaps, registers_of, strata_sizes, total_size
from undercount.report.rules import Rules
from undercount.report.steps import registers, steps

_MODEL_FACTS = ("model", "formula", "selection", "heterogeneity", "bias_correction", "separate")


def correction_of(estimate: dict[str, Any]) -> str:
    """`none`, the correction's name, or `supplied` for a table that came corrected by other means."""
    named = estimate.get("correction")
    # A run's table can be fitted on its uncorrected column, and then the run's setting does not apply.
    if "uncorrected" not in estimate and not estimate["variance"]["replicates"]:
        return "none"
    before = estimate.get("uncorrected")
    unchanged = before is not None and abs(before - estimate["estimate"]) < 1e-6 * before
    return named or ("none" if unchanged else "supplied")


def content(
    estimate: dict[str, Any], linked: Columns | None, manifest: dict[str, Any] | None, rules: Rules
) -> dict[str, Any]:
    """`linked` holds the counts before correction. None in place of a figure means that it is withheld."""
    overlaps = Overlaps(estimate, linked, rules)
    total = total_size(estimate, overlaps, rules)
    nothing = total["estimate"] is None
    own_registers = registers(estimate, overlaps, total["estimate"], rules)
    strata = strata_sizes(estimate, linked, rules, all_withheld=nothing)
    names = [*estimate["lists"], *estimate["covariates"]]
    safe = partial(rules.sentence, names=names, withheld=overlaps.withheld_totals())
    review, goodness = estimate.get("review") or {}, _goodness(estimate, overlaps)
    warnings = [anonymous(text, manifest) for text in dict.fromkeys(estimate["warnings"])]
    if goodness["coarse"]:
        exact = f"{goodness['name']} {estimate['goodness_of_fit']['statistic']:,.1f} on"
        warnings = [text.replace(exact, f"{goodness['name']} on") for text in warnings]

    def other(value: float | None) -> int | None:
        return None if nothing else rules.count(value)

    comparable = None if nothing else overlaps.comparison_rules()
    return {
        "rules": rules,
        **{key: estimate[key] for key in ("lists", "covariates", "level", "interval_method", "variance")},
        "correction": correction_of(estimate),
        "awaiting": bool(estimate.get("awaiting_review")),
        "review_source": review.get("source"),
        "unsure": [other(value) for value in (review.get("unsure") or {}).values() if value is not None],
        "total": total,
        "observed_before": overlaps.observed()[1],
        "has_before": linked is not None,
        "has_uncorrected": estimate.get("uncorrected") is not None,
        "uncorrected": other(estimate.get("uncorrected")),
        "warnings": [safe(text) for text in warnings],
        "registers": own_registers,
        "has_scope": bool(estimate.get("scope")),
        "overlaps": overlaps.rows(),
        "strata": strata,
        "steps": steps(estimate, overlaps, own_registers, rules),
        "fit": {key: estimate[key] for key in _MODEL_FACTS} | goodness,
        "models": [
            {
                "name": entry["model"],
                "estimate": other(entry["estimate"]),
                "delta": round(entry["delta"], None if overlaps.any_withheld else 1),
                "share": entry["bootstrap_share"],
            }
            for entry in estimate["models"]
        ],
        "residuals": _residuals(estimate, overlaps, strata, rules),
        "comparisons_withheld": not comparable and bool(estimate.get("estimators")),
        "comparisons_rounding": comparable and comparable.rounding,
        "estimators": _others(estimate.get("estimators", []), comparable, safe),
        "scenarios": _others(estimate.get("scenarios", []), comparable, safe),
        "audit": manifest and audit_trail(manifest),
    }


def _goodness(estimate: dict[str, Any], overlaps: Overlaps) -> dict[str, Any]:
    test = estimate["goodness_of_fit"]
    # Every digit of the statistic narrows down the withheld cells, the more so the fewer there are.
    digits = 1 if overlaps.any_withheld and test["df"] < 20 else 3
    figures = {key: test[key] and float(f"{test[key]:.{digits}g}") for key in ("statistic", "p")}
    return test | figures | {"coarse": overlaps.any_withheld}


def _others(
    entries: list[dict[str, Any]], rules: Rules | None, safe: Callable[[str], str]
) -> list[dict[str, Any]]:
    if rules is None:
        return []
    return [
        {
            "name": entry["name"],
            "exists": entry["estimate"] is not None,
            "estimate": rules.count(entry["estimate"]),
            "note": safe(entry.get("note") or ""),
            "shares": [entry[share] for share in SHARES if share in entry],
        }
        for entry in entries
    ]


def _residuals(
    estimate: dict[str, Any], overlaps: Overlaps, strata: list[dict[str, Any]], rules: Rules
) -> list[dict[str, Any]]:
    """Largest first, without their counts, and coarse wherever the count behind one could be of use."""
    cells, lists = estimate["residuals"], estimate["lists"]
    if not estimate["df"]:
        return []
    shown = {tuple(stratum["levels"]) for stratum in strata if stratum["estimate"] is not None}
    patterns = {row["pattern"] for row in overlaps.rows() if row["count"] is not None}
    small = [rules.small(cell["count"]) or rules.small(cell["fitted"]) for cell in cells]
    may_hide = any(small) or (len(cells) >= MOST_RESIDUALS and rules.min_cell > 1)
    digits = None if may_hide or rules.rounding > 1 else 1
    rows = [
        {
            "name": registers_of(cell["pattern"], lists),
            "levels": levels,
            "residual": round(cell["residual"], digits) + 0,
        }
        for cell, is_small in zip(cells, small, strict=True)
        if not is_small and cell["pattern"] in patterns
        if not (levels := tuple(cell["stratum"].values())) or (levels in shown and None not in levels)
    ]
    return sorted(rows, key=lambda row: -abs(row["residual"]))
