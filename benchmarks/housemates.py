"""The share of missed partners that reviewers are shown, with and without the evidence of households.

python -m benchmarks.housemates families alone halls config.yaml    # from the repository's root

Each argument is a generated country, or a configuration with `review.truth`. Every record that the linker
kept from its partner is searched for, among a sample of the others.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import pandas as pd

from tests.households import Country
from tests.runs.test_housemates import configuration, missed_partners

SCENARIOS = {
    "families": Country(people=20_000, families_moved=0.3, moved=0.05, changed=0.05, typos=0.08),
    "alone": Country(people=20_000, moved=0.3, changed=0.05, typos=0.08),
    "halls": Country(people=20_000, families_moved=0.3, in_halls=0.25, changed=0.05, typos=0.08),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--seed", type=int, default=100, help="the search was developed on seeds below 100")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            config = configuration(SCENARIOS[case], arguments.seed, folder) if case in SCENARIOS else case
            table = pd.DataFrame(missed_partners(config, folder / "out", None, ["engine=sail"]))
        print(case, table.round(1).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
