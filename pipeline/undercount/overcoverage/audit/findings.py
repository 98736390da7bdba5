"""The audit's findings before the linkage correction, its second look, and a simulated auditor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.config.sections import SimulateAudit
from undercount.overcoverage import tuning
from undercount.overcoverage.audit.auditors import judge_looks
from undercount.overcoverage.audit.totals import ClassTotals
from undercount.review.reviewers.second_look import worth_asking
from undercount.review.reviewers.tuning import SLIP_PRIOR, SURPRISING
from undercount.review.tuning import REPLICATES


@dataclass(frozen=True)
class SecondLook:
    """`rows` are positions among the audited rows, in random order. The arrays are ghost rows by class.

    Attributes:
        fewer, more: What the doubtful answers could still take away, and add.
        allowed: The standard deviation that is allowed for slips, while no model of them is fitted.
    """

    rows: np.ndarray
    fewer: np.ndarray
    more: np.ndarray
    allowed: np.ndarray


def choose_second_look(totals: ClassTotals, seed: int) -> SecondLook:
    """A row's doubt is d^2 q (1 - q), for its design weight d and the chance q that it holds a ghost.

    Manual: coverage.md#auditors-who-slip
    """
    verdicts, of_class = totals.verdicts, totals.of_class
    weight, chance = totals.sample.design_weight[of_class], verdicts.chance
    # The share of ghosts that the other rows of the class suggest.
    others = (totals.found[of_class] - chance + 0.05) / np.maximum(totals.answered[of_class] - 0.9, 0.1)
    others = others.clip(0, 1)
    says_ghost, says_resident = verdicts.for_ghost > 0, verdicts.for_resident > 0
    surprising = (says_ghost & (others < SURPRISING)) | (says_resident & (others > 1 - SURPRISING))
    surprising |= (says_ghost & says_resident) | verdicts.unreliable
    slip = tuning.ASSUMED_SLIP_RATE
    slipped = np.minimum(slip / (slip + np.where(says_ghost, others, 1 - others)), 0.5)
    doubt = slipped * (1 - slipped) * (verdicts.looks == 1)
    if verdicts.slip_rate is not None:
        # An answer that the model overrules stays doubtful until the looks bear that out.
        overruled = (verdicts.for_ghost - verdicts.for_resident) * (chance - 0.5) <= 0
        doubt = np.maximum(chance * (1 - chance), 0.25 * overruled)
    doubt[verdicts.given_up] = 0
    random = np.random.default_rng([seed, 6, verdicts.times.sum()])
    asked, rows = worth_asking(
        doubt * weight**2, totals.variance.sum(), surprising, verdicts.times, len(chance), random
    )
    # They never make a round by themselves, so no run waits for them.
    if len(asked) and len(further := _to_measure_overlooking(totals, rows, random)):
        rows = random.permutation([*rows, *further])
    is_asked = np.isin(np.arange(len(chance)), asked)
    fewer, more = (totals.tally(is_asked * weight * share) for share in (chance, 1 - chance))
    # Slips can explain no more than their share of a class.
    allowed = np.minimum(more, slip * totals.ghosts) - np.minimum(fewer, slip * (totals.rows - totals.ghosts))
    return SecondLook(rows, fewer, more, allowed / 2 if verdicts.slip_rate is None else np.zeros(len(more)))


def _to_measure_overlooking(
    totals: ClassTotals, taken: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Rows of the classes with most ghosts, for as long as a second look is worth more than a new row.

    They are drawn whatever their first answer, so that being asked again tells an auditor nothing.
    Manual: coverage.md#how-often-ghosts-are-overlooked
    """
    verdicts, rate = totals.verdicts, totals.rate[totals.of_class]
    is_taken = np.isin(np.arange(len(rate)), taken)
    free = random.permutation(np.flatnonzero((verdicts.times == 1) & ~verdicts.given_up & ~is_taken))
    free = free[np.argsort(-rate[free], kind="stable")]
    again = verdicts.times > 1
    # Each of a ghost's two looks is an occasion to overlook it.
    so_far = verdicts.looks[again] @ verdicts.chance[again] + 2 * rate[is_taken & ~again].sum()
    occasions = sum(SLIP_PRIOR) + so_far + np.cumsum(2 * rate[free])
    gain = totals.ghosts.sum() ** 2 * tuning.ASSUMED_SLIP_RATE * 2 * rate[free] / occasions**2
    worthwhile = free[gain > totals.variance.sum() / len(rate)]
    return worthwhile[: max(int(tuning.MOST_TO_MEASURE * len(rate)) - int(again.sum()), 0)]


@dataclass(frozen=True)
class Findings:
    """`design` and `audited` are the tables of `schemas.tables`. A truth column gets no second look."""

    design: pd.DataFrame
    audited: pd.DataFrame
    totals: ClassTotals
    second_look: SecondLook | None


def weigh_audit(
    design: pd.DataFrame, audited: pd.DataFrame, looks: pd.DataFrame, seed: int, *, fallible: bool
) -> Findings:
    verdicts = judge_looks(audited, looks, REPLICATES, seed)
    totals = ClassTotals(design, audited["audit_class"].to_numpy(), verdicts)
    return Findings(design, audited, totals, choose_second_look(totals, seed) if fallible else None)


def simulated_audit(
    auditor: SimulateAudit, design: pd.DataFrame, audited: pd.DataFrame, truth: pd.DataFrame, seed: int
) -> Findings:
    """The first round and the second looks of an auditor who slips. `truth` has a right look for each row."""
    random, asked = np.random.default_rng([seed, 7]), truth.merge(audited[["row", "pattern"]])
    every, rounds = asked, list[pd.DataFrame]()
    while True:
        is_ghost = (asked["gone"] > 0).to_numpy(bool, na_value=False)
        slips = random.random(len(asked)) < np.where(is_ghost, auditor.overlooks, auditor.rejects)
        said = asked["gone"].astype("Int64").mask(slips & asked["gone"].notna(), asked["pattern"] * ~is_ghost)
        rounds.append(asked[["row"]].assign(look=len(rounds), gone=said))
        findings = weigh_audit(design, audited, pd.concat(rounds), seed, fallible=True)
        assert findings.second_look
        asked = every[every["row"].isin(audited["row"].iloc[findings.second_look.rows])]
        if asked.empty or len(rounds) > auditor.second_looks:
            return findings


def describe(auditor: SimulateAudit) -> str:
    rejects, overlooks = 100 * auditor.rejects, 100 * auditor.overlooks
    return f"calls {rejects:g}% of residents gone, and overlooks {overlooks:g}% of ghosts"
