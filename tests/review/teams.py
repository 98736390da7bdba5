"""Simulated teams of six, judged by person and, on the same answers, with one rate for all."""

from functools import cache

import numpy as np
import pandas as pd

from tests.correction.screened import review
from tests.overcoverage import made_up
from tests.review.test_reviewers import LINKED, PEOPLE, Review
from undercount.config.sections import Simulate
from undercount.overcoverage.audit.auditors import rates_so_far
from undercount.overcoverage.audit.findings import weigh_audit
from undercount.review.reviewers.simulated import simulated_look

# Each person's share of partners overlooked, and of strangers accepted. The first is the one to be named.
CAREFUL = (0.01, 0.003)
REVIEWERS = {
    "overlooks": [(0.3, 0.003), *[CAREFUL] * 5],
    "accepts": [(0.01, 0.15), *[CAREFUL] * 5],
    "careful": [CAREFUL] * 6,
    "alike": [(0.05, 0.01)] * 6,
}
# Each person's share of residents rejected, and of ghosts overlooked.
AUDITORS = {
    "rejects": [(0.1, 0.01), *[(0.003, 0.01)] * 5],
    "overlooks": [(0.003, 0.3), *[(0.003, 0.01)] * 5],
    "careful": [(0.003, 0.01)] * 6,
    "alike": [(0.02, 0.05)] * 6,
}
GHOSTS = 4000


def review_case(seed):
    """900 tasks, so 150 for each of six."""
    return Review(seed, *review(LINKED, seed, size=450))


def first_looks(case, team, random):
    person = pd.Series(random.permutation(len(case.sample)) % len(team), case.sample["key"])
    return _review_round(case, team, person, random).assign(look=0), person


def _review_round(case, team, person, random):
    shares = []
    for number, (overlooks, accepts) in enumerate(team):
        habits, tasks = Simulate(overlooks=overlooks, accepts=accepts), person.index[person == number]
        shares.append(simulated_look(habits, tasks, case.truth, case.shown, random).assign(author=number))
    return pd.concat(shares, ignore_index=True)


def review_trial(team, seed, rounds, *, same_person=False):
    """Figures after each of the `rounds`. The `same_person` repeats their first answer at a second look."""
    case, random = review_case(seed), np.random.default_rng([seed, 99])
    looks, person = first_looks(case, team, random)
    for number in range(max(rounds) + 1):
        judged = case.weigh(looks)
        if number in rounds:
            sizes = case.size(judged), case.size(case.weigh(looks.drop(columns="author")))
            yield _figures(number, team, judged.rates, ("overlooks", "accepts"), sizes, PEOPLE)
        asked = judged.second_look.keys
        if same_person:
            again = looks[looks["task"].isin(asked) & (looks["look"] == 0)]
        else:
            again = _review_round(case, team, (person.loc[asked] + number + 1) % len(team), random)
        looks = pd.concat([looks, again.assign(look=number + 1)], ignore_index=True)


@cache
def _audit_population():
    rows = made_up.rows_of((1, 0, 0, 8000), (1, 0, 1, GHOSTS), (2, 0, 0, 4000), (3, 0, 0, 84_000))
    return rows, made_up.design_of(rows, 900)


def audit_trial(team, seed, rounds, *, same_person=False):
    """The same for 900 audited rows. Errors are in ghosts."""
    (rows, design), random = _audit_population(), np.random.default_rng([seed, 99])
    audited = made_up.drawn(rows, design, seed)
    sample, person = audited.drop(columns="gone"), random.permutation(len(audited)) % len(team)

    def look(number):
        author, is_ghost = (person + number) % len(team), (audited["gone"] > 0).to_numpy()
        slips = random.random(len(audited)) < np.array(team)[author, is_ghost * 1]
        gone = audited["pattern"] * (is_ghost ^ slips)
        return audited[["row"]].assign(look=number, author=author, gone=gone)

    def size(findings):
        deviations = findings.totals.deviations(200, np.random.default_rng(0))
        return findings.totals.ghosts.sum(), deviations.sum(axis=1).std()

    looks = first = look(0)
    for number in range(max(rounds) + 1):
        findings = weigh_audit(design, sample, looks, seed, fallible=True)
        if number in rounds:
            pooled = weigh_audit(design, sample, looks.drop(columns="author"), seed, fallible=True)
            rates = findings.totals.verdicts.rates or rates_so_far(sample, looks, 200, seed)
            yield _figures(number, team, rates, rates.kinds, (size(findings), size(pooled)), GHOSTS)
        again = first.assign(look=number + 1) if same_person else look(number + 1)
        looks = pd.concat([looks, again.iloc[findings.second_look.rows]], ignore_index=True)


def _figures(number, team, rates, kinds, sizes, truth):
    table, ((size, se), (pooled, pooled_se)) = rates.table(), sizes
    lower, upper = (table[[f"{kind}_{end}" for kind in kinds]].to_numpy() for end in ("lower", "upper"))
    return {
        "round": number,
        "named": rates.standing_out[0],
        "others_named": rates.standing_out[1:].any(),
        "rates_held": ((lower <= team) & (team <= upper)).mean(),
        "error": size - truth,
        "se": se,
        "pooled_error": pooled - truth,
        "pooled_se": pooled_se,
    }
