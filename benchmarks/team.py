"""Teams of six reviewers or auditors: who is named, and the error against one rate for all.

`python -m benchmarks.team review --seeds 1000 1100` prints the figures of validation.md. It needs no Spark.
"""

import argparse

import pandas as pd

from tests.review.teams import AUDITORS, REVIEWERS, audit_trial, review_trial


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    """`excess` is the team model's squared error less the pooled one's, in Monte Carlo errors."""

    def figures(own: pd.DataFrame) -> pd.Series:
        excess = own["error"] ** 2 - own["pooled_error"] ** 2
        found = {name: own[name].mean() for name in ("named", "others_named", "rates_held")}
        for model in ("", "pooled_"):
            error, se = own[f"{model}error"], own[f"{model}se"]
            found |= {
                f"{model}bias": error.mean(),
                f"{model}rmse": (error**2).mean() ** 0.5,
                f"{model}se": se.median(),
                f"{model}held": (error.abs() < 1.96 * se).mean(),
            }
        return pd.Series(found | {"excess": excess.mean() / excess.sem()})

    return trials.groupby(["team", "round"], sort=False).apply(figures, include_groups=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["review", "audit"])
    parser.add_argument("--seeds", type=int, nargs=2, default=[1000, 1100], metavar=("FROM", "TO"))
    parser.add_argument("--teams", nargs="+")
    parser.add_argument("--rounds", type=int, nargs="+", default=[0, 1], help="0 is the first round")
    parser.add_argument("--same-person", action="store_true", help="gives second looks to the first's author")
    given = parser.parse_args()
    trial, teams = (review_trial, REVIEWERS) if given.check == "review" else (audit_trial, AUDITORS)
    rows = [
        {"team": team} | row
        for team in given.teams or teams
        for seed in range(*given.seeds)
        for row in trial(teams[team], seed, given.rounds, same_person=given.same_person)
    ]
    print(summary(pd.DataFrame(rows)).round(2).to_string())
