"""Regions' errors from old addresses at a country's size, with perfect links and a survey of 1% of areas.

python -m benchmarks.level_errors    # from the repository's root, as the generator is the tests'
"""

import argparse

import pandas as pd

from tests.place.surveyed import Surveyed

SCENARIOS = {
    "unseen moves follow the seen ones": Surveyed(),
    "they stray": Surveyed(regional_together=1.0),
    "they stray far": Surveyed(regional_together=2.5),
    "they stray, and people move next door": Surveyed(regional_together=1.0, to_neighbours=True),
    "they stray, in a tenth of the country": Surveyed(1_700_000, 35, regional_together=1.0),
}


def scores(table: pd.DataFrame) -> dict[str, float]:
    error = (table["estimate"] - table["truth"]).abs()
    found = {"leavers' error %": 100 * table["leavers"].mean(), "arrivals' %": 100 * table["arrivals"].mean()}
    for name, se in (("assumed", table["assumed_se"]), ("measured", table["se"])):
        found[f"{name}: hold %"] = 100 * (error <= 1.96 * se).mean()
        found[f"{name}: median reach %"] = 196 * (se / table["truth"]).median()
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs=2, default=[10, 20], metavar=("FROM", "TO"))
    seeds = range(*parser.parse_args().seeds)
    rows = {name: scores(pd.concat(map(country.measured, seeds))) for name, country in SCENARIOS.items()}
    print(pd.DataFrame(rows).T.round(2).to_string())
