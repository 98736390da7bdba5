"""All that the answers say before the linkage correction is known, and an auditor to play on test data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from undercount.audit.auditors import judge_looks
from undercount.audit.second_look import SecondLook, choose_second_look
from undercount.audit.totals import ClassTotals
from undercount.config.sections import SimulateAudit
from undercount.correction.weights import REPLICATES


@dataclass(frozen=True)
class Findings:
    """`design` and `audited` are the tables of `exchange.schemas`.

    Answers that cannot slip get no second look.
    """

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
    """The first round and the second looks of an auditor who slips.

    `truth` has one right look for each row.
    """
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
