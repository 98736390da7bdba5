"""Who keeps their id over the years of a generated country, under each trouble that the tests know.

Usage: python -m benchmarks.person_ids OUT [PEOPLE [SEED]]
"""

import sys
from pathlib import Path

import pandas as pd
from pyspark.sql import SparkSession

from tests.persons.chain import TROUBLES, Year, fates, links, records
from undercount.engines.connect import connected
from undercount.engines.sail import sail_server
from undercount.simulation.living_country import LivingCountry


def report(title: str, before: pd.DataFrame, after: pd.DataFrame) -> None:
    both, lost, passed = fates(before, after)
    print(f"| {title} | {both:,} | {1 - lost / both:.2%} | {passed} |", flush=True)


def compare_starts(out: Path, spark: SparkSession, people: int, seed: int) -> None:
    """Careless registers without a personal number, so that the model decides every link."""
    country = LivingCountry(people, 10, seed, carelessness=4, old_addresses=0.08)
    one, two = (
        Year.of(country, spark, year).only("population", "health").without_pin() for year in (2025, 2026)
    )
    first = one.run(out / "careless", spark)
    unchanged = set(
        pd.concat(
            one.registers[n].merge(two.registers[n], on=["id", *one.settings["fields"]])
            for n in one.registers
        )["id"]
    )

    def among_unchanged(pairs: pd.DataFrame) -> set[tuple[str, str]]:
        return {pair for pair in zip(pairs["id_x"], pairs["id_y"], strict=True) if {*pair} <= unchanged}

    before = among_unchanged(links(records(first, spark)))
    true = len(two.registers["population"].merge(two.registers["health"], on="person"))
    for start, follows in (("usual", None), ("earlier", first)):
        pairs = links(records(two.run(out / start, spark, follows), spark))
        moved, right = len(before ^ among_unchanged(pairs)), pairs["right"]
        print(
            f"| {start} | {right.mean():.4f} | {right.sum() / true:.4f} | {moved} of {len(before):,} |",
            flush=True,
        )


def main(out: Path, people: int = 10_000, seed: int = 11) -> None:
    with sail_server({}, None) as address, connected(address) as spark:
        compare_starts(out, spark, people, seed)
        years = [Year.of(LivingCountry(people, 10, seed), spark, year) for year in (2025, 2026, 2027)]
        firsts = {}
        for n, (title, (first, second)) in enumerate(TROUBLES.items()):
            if first not in firsts:
                firsts[first] = first(years[0]).run(out / f"{n}-first", spark)
            following = second(years[1]).run(out / f"{n}-second", spark, firsts[first])
            report(title, records(firsts[first], spark), records(following, spark))
        third = years[2].run(out / "third", spark, out / "1-second/out")
        title = "first to third year, with the first register missing in the second"
        report(title, records(out / "0-first/out", spark), records(third, spark))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), *map(int, sys.argv[2:]))
