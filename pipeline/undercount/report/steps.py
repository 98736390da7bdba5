"""What may be published of the registers and of each linkage step."""

import math
from typing import Any

from undercount.report.counts import Overlaps, registers_of
from undercount.report.rules import Rules
from undercount.report.suppression import pooled_bins


def registers(
    estimate: dict[str, Any], overlaps: Overlaps, population: int | None, rules: Rules
) -> list[dict[str, Any]]:
    facts, rows = {entry["name"]: entry for entry in estimate.get("registers", [])}, []
    for position, name in enumerate(estimate["lists"]):
        count, before = overlaps.on_register(position)
        coverage = count / population if count is not None and population else None
        row: dict[str, Any] = {"name": name, "count": count, "before": before, "coverage": coverage}
        if own := facts.get(name):
            hidden = count is None or overlaps.small_remainder(own["records"], position)
            parts = [own["removed_by_filter"], own["merged_as_duplicates"]]
            filtered, merged = map(rules.count, parts)
            row |= {
                "read": None if hidden or None in (filtered, merged) else rules.count(own["rows_read"]),
                "filtered": filtered,
                "merged": merged,
                "records": None if hidden else rules.count(own["records"]),
            }
        rows.append(row)
    return rows


def steps(
    estimate: dict[str, Any], overlaps: Overlaps, published: list[dict[str, Any]], rules: Rules
) -> list[dict[str, Any]]:
    """The review's tallies by class stay out: most are small, and together they add up to the overlaps."""
    lists, rows = estimate["lists"], []
    linkages = {entry["register"]: entry for entry in estimate.get("linkage", [])}
    for step in estimate.get("steps", []):
        position, linkage = lists.index(step["register"]), linkages.get(step["register"], {})
        register = published[position]
        records_hidden = register.get("records", register["count"]) is None
        hidden = overlaps.links_withheld(position) or overlaps.small_remainder(
            step["links"], position, links=True
        )
        # Without the links, a count of errors beside its rate would give them back.
        counts = ("links", "missed_links", "false_links")
        nearly_all = rules.small(step["records"] - step["reviewed"]) or step["records"] == step["reviewed"]
        rows.append(
            {
                "register": step["register"],
                "earlier": lists[:position],
                "links_withheld": hidden,
                "rough_links": _rough_links(step["links"], overlaps.link_shifts(position), rules),
                "is_reviewed": step["reviewed"] > 0,
                "reviewed": None if records_hidden and nearly_all else rules.count(step["reviewed"]),
                **{key: None if hidden else rules.count(step[key]) for key in counts},
                **{key: step[key] for key in ("precision", "precision_se", "recall", "recall_se")},
                **{key: linkage.get(key) for key in ("threshold", "frozen")},
                "blocking": [rule["rule"] for rule in linkage.get("blocking", [])],
                "match_weights": linkage.get("match_weights", []),
                "scores": linkage and _scores(step, linkage, rules, coarse=hidden or records_hidden),
                "weights": _weights(estimate, step["register"], overlaps, rules),
            }
        )
    return rows


def _rough_links(links: int, shifts: list[float], rules: Rules) -> int | None:
    coarse = rules.coarse()
    rough = {coarse.rounded(links + shift) for shift in (0, *shifts)}
    return rough.pop() or None if len(rough) == 1 else None


def _scores(step: dict[str, Any], linkage: dict[str, Any], rules: Rules, *, coarse: bool) -> dict[str, Any]:
    if coarse:
        # The bars add up to a withheld total, so each must be off by up to a small count.
        rules = Rules(rules.min_cell, math.lcm(2 * rules.min_cell, rules.rounding))
    scores, bins = linkage["scores"], {}
    for kind, total, end in (("linked", step["links"], -1), ("unlinked", step["records"] - step["links"], 0)):
        counts = list(scores[kind])
        # A few records without a score would be the total less the bars, so they join the outermost bar.
        if counts and rules.small(total - sum(counts)):
            counts[end] += total - sum(counts)
        bins[kind] = pooled_bins(scores["from"], counts, rules) if sum(scores[kind]) else []
    return bins


def _weights(
    estimate: dict[str, Any], register: str, overlaps: Overlaps, rules: Rules
) -> list[dict[str, Any]]:
    """A weight is the ratio of two counts, so it goes if it would tell the true counts from others."""
    rows = []
    for entry in estimate.get("weights", []):
        if entry["register"] == register:
            pattern, counts = entry["pattern"], (entry["rows"], entry["rows"] * entry["weight"])
            weights = {
                round((counts[1] + shift) / max(counts[0] + shift, 1), 3 if rules.rounding == 1 else 2)
                for shift in (0, *overlaps.pattern_shifts(pattern))
            }
            weight = None if len(weights) > 1 or any(map(rules.small, counts)) else weights.pop()
            rows.append({"name": registers_of(pattern, estimate["lists"]), "weight": weight})
    return rows
