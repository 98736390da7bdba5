"""Regions' errors with perfect links, where the assumptions about old addresses fail.

python -m benchmarks.place_assumptions    # from the repository's root, as the generator is the tests'
"""

import argparse

import numpy as np
import pandas as pd

from tests.place.movers import Movers, scores

SCENARIOS = {
    "8% old addresses": Movers(),
    "the first register is the best": Movers(old=(0.032, 0.048, 0.08)),
    "lateness varies by region": Movers(regional_lateness=0.5),
    "late independently": Movers(together=0),
    "nearly always late together": Movers(together=0.9, old=(0.08, 0.07, 0.06)),
    "two of three are late alike": Movers(together=1, old=(0.08, 0.08, 0.02)),
    "two registers": Movers(old=(0.08, 0.048)),
    "two registers, equally late": Movers(old=(0.08, 0.08)),
    "no flow": Movers(to_city=0),
    "1% old addresses": Movers(old=(0.01, 0.006, 0.004)),
    "20% old addresses": Movers(old=(0.2, 0.12, 0.08)),
    "300,000 people in 60 regions": Movers(300_000, 60),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=100, help="the model was developed on seeds below 100")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.seeds)
    print(
        "scenario | first value's error | holds, error, width over need: without an audit | with 1,500 rows"
    )
    for name, movers in SCENARIOS.items():
        tables = [pd.concat(movers.measured(seed, audited) for seed in seeds) for audited in (0, 1500)]
        before = np.sqrt(((tables[0]["first"] / tables[0]["truth"] - 1) ** 2).mean())
        cells = ("{:.0%}, {:.1%}, {:.1f}".format(*scores(table)) for table in tables)
        print(name, f"{before:.1%}", *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
