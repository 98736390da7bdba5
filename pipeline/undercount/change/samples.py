"""The part of the review's and the audit's errors that cancels in a change."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from undercount.overcoverage.audit.sample_design import classes_of
from undercount.review.errors.classes import StepClasses
from undercount.sampling.overlap import covariance, overlap
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.tables import UNITS


class Shared(NamedTuple):
    """The share of the sum of two variances that cancels: in the total, and in errors that nobody saw."""

    total: float = 0.0
    unseen: float = 0.0


def review_findings(counts: LinkageCounts, design: pd.DataFrame, answers: pd.DataFrame) -> pd.DataFrame:
    """A unit's columns for each usable row of `answers`, which have a `lot`, and what the row says.

    It moves a `share` of a person into the patterns `gains` and `regains`, and out of `loses` and `takes`.
    """
    parts = []
    for step in counts.steps:
        classes = StepClasses(counts, design, step)
        given, bit = classes.answers(answers), 1 << step
        sample, own = classes.sample(classes.tally(given)), given.review_class
        rate = (classes.expected_error + classes.expected_split).clip(max=0.99)
        columns = {
            "lot": answers["lot"].to_numpy()[given.row],
            "of_class": classes.numbers[own],
            "screen_class": classes.screen_class[own] * len(counts.registers) + step,
            "observed": given.observed,
            "weight": sample.second.design_weight[own],
            "expansion": sample.expansion[own],
            "risk": (rate * (1 - rate))[own],
            "share": given.share * (given.true != given.observed),
            "gains": given.true | bit,
            "takes": given.true,
            "loses": given.observed | bit,
            "regains": given.observed,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def audit_findings(design: pd.DataFrame, audited: pd.DataFrame) -> pd.DataFrame:
    """The same for the audited rows, which have a `lot`, and the chance of a `ghost` if answered."""
    answered, classes = audited.dropna(subset="ghost"), classes_of(design)
    of_class = answered["audit_class"]
    columns = {
        "lot": answered["lot"],
        "of_class": of_class,
        "screen_class": of_class,
        "observed": answered["pattern"],
        "weight": of_class.map(classes["class_rows"] / of_class.value_counts()).astype(float),
        "expansion": 1.0,
        "risk": 1.0,
        "share": answered["ghost"],
        "loses": answered["pattern"],
    }
    return pd.DataFrame(columns).assign(gains=0, takes=0, regains=0)


def with_effects(findings: pd.DataFrame, slopes: np.ndarray) -> pd.DataFrame:
    """One row for each unit, with the chance that it is `wrong`, and its `effect` on the estimate."""
    moved = sum(
        sign * slopes[findings[name]]
        for name, sign in (("gains", 1), ("regains", 1), ("loses", -1), ("takes", -1))
    )
    rows = findings.assign(effect=findings["share"] * moved, wrong=findings["share"]).groupby("lot")
    kept = dict.fromkeys(UNITS.columns.keys() - {"lot"}, "first")
    return rows.agg(kept | {"effect": "sum", "wrong": "sum"}).reset_index()


def shared_error(old: pd.DataFrame, new: pd.DataFrame, variances: tuple[float, float]) -> Shared:
    """`variances` are the two runs' own from this check. What the answers do not show of them is unseen.

    Manual: years.md#the-samples
    """
    if not sum(variances) or old.empty or new.empty:
        return Shared()
    both = old.merge(new, on="lot")[["wrong_x", "wrong_y"]].to_numpy()
    lasting = (2 * both.min(axis=1).sum() + 1) / (both.sum() + 1)
    unseen = lasting * min(overlap(old, new), overlap(old, new, "risk"))
    seen = np.array([covariance(each, each, "effect") for each in (old, new)])
    counted = np.minimum(seen, variances).sum()
    of_seen = 2 * covariance(old, new, "effect") / seen.sum() if counted else 0.0
    return Shared(float((of_seen * counted + unseen * (sum(variances) - counted)) / sum(variances)), unseen)
