"""Repeats the review of links made elsewhere, with false and missing ones, over many seeds.

python benchmarks/given_links.py --cases own housemates --seeds 200

Another office has numbered the records of a generated country, with errors, and its crosswalks follow those
numbers. Each case is linked once. Each seed then draws the screen and the review, as in review.py.
"""

import argparse
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import yaml
from review import CASES as REVIEWERS
from review import Links

import undercount
from undercount.correction.weights import correct_counts
from undercount.engines.connect import column_functions, connected
from undercount.engines.sail import sail_server
from undercount.review.reviewers.fallibility import INFALLIBLE
from undercount.review.reviewers.judging import Judged
from undercount.simulation.living_country import LivingCountry


class Case(NamedTuple):
    """The shares of later registers' records with a stranger's number, a housemate's, and none."""

    strangers: float
    housemates: float
    missing: float
    complete: bool = True
    without: tuple[str, ...] = ()
    """Fields that the run lacks."""


CASES = {
    "own": None,
    "partial": Case(0.005, 0.005, 0.3, complete=False),
    "housemates": Case(0, 0.02, 0.03),
    "poor": Case(0.05, 0.05, 0.1),
    "weak": Case(0, 0.02, 0.03, without=("birth_date",)),
}


def numbered(
    records: pd.DataFrame, homes: pd.DataFrame, case: Case, random: np.random.Generator
) -> pd.Series:
    """If a record takes another person's number, that person's record gets its number, or none."""
    people = homes.sample(frac=1, random_state=random)
    stranger = dict(zip(people["person"], np.roll(people["person"], 1), strict=True))
    housemate = (
        people.set_index("person", drop=False).groupby("household")["person"].shift().dropna().to_dict()
    )
    number, touched = {person: person for person in records["person"]}, set()
    for person, draw in zip(records["person"], random.random(len(records)), strict=True):
        others = (
            stranger
            if draw < case.strangers
            else housemate
            if draw < case.strangers + case.housemates
            else {}
        )
        if (other := others.get(person)) is not None and touched.isdisjoint((person, other)):
            number[person], number[other] = other, person if random.random() < 0.5 else np.nan
            touched |= {person, other}
    return records["person"].map(number).where(random.random(len(records)) >= case.missing)


def write_case(folder: Path, case: Case | None, people: int, seed: int) -> Path:
    country, random = LivingCountry(people, 20, seed), np.random.default_rng(seed)
    with sail_server({}, None) as address, connected(address) as spark, column_functions(connect=True):
        path = country.write(spark, folder)
        homes = country.truth(spark).select("person", "household").toPandas().sort_values("person")
    config = yaml.safe_load(path.read_text()) | {"engine": "sail", "model": "independence"}
    for key in ("linkage", "covariates", "derived"):
        del config[key]
    del config["registers"][-1]["covers"]
    if case:
        config["fields"] = {name: kind for name, kind in config["fields"].items() if name not in case.without}
        numbers = []
        for position, register in enumerate(config["registers"]):
            records = pd.read_parquet(folder / register["path"]).sort_values(register["id"])
            number = numbered(records, homes, case, random) if position else records["person"]
            numbers.append(pd.DataFrame({"id": records[register["id"]], "number": number}).dropna())
        for earlier, step in combinations(range(len(numbers)), 2):
            name = f"links-{step}-{earlier}.csv"
            numbers[step].merge(numbers[earlier], on="number").to_csv(folder / name, index=False)
            links = {"path": name, "id": "id_x", "partner": "id_y", "complete": case.complete}
            links["register"] = config["registers"][earlier]["name"]
            config["registers"][step].setdefault("links", []).append(links)
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def one_review(links: Links, size: int | None, reviewer: str, seed: int) -> dict:
    counts, design, sample = links.draw(size, None if size else 0, np.random.default_rng(seed))
    judged = Judged(sample, INFALLIBLE)
    if simulate := REVIEWERS[reviewer]:
        judged = links.review(counts, design, sample.reset_index(drop=True), simulate, seed)[-1][1]
    made = correct_counts(counts, design, judged.answers, seed=seed, fallibility=judged.fallibility)
    table = counts.keys_of(made.cells, []).assign(count=made.cells["count"])
    fitted = undercount.fit(
        table, replicates=made.replicates, lists=counts.registers, model="independence", interval="lognormal"
    )
    given = made.steps[0].given
    return {
        "estimate": fitted.estimate,
        "se": fitted.figures.variance.review**0.5,
        "false": given.false_links if given else np.nan,
        "false se": given.false_links_se if given else np.nan,
        "doubted": any(getattr(warning, "code", None) == "reviewers" for warning in made.warnings),
    }


def summarise(runs: pd.DataFrame, full: dict) -> dict:
    """Against a review of every record, and so with the review's part of the standard error alone."""
    error, false = runs["estimate"] - full["estimate"], runs["false"] - full["false"]
    return {
        "bias": error.mean(),
        "mcse": error.sem(),
        "sd": error.std(),
        "median se": runs["se"].median(),
        "holds %": 100 * (error.abs() <= 1.96 * runs["se"]).mean(),
        "false links": full["false"],
        "their bias": false.mean(),
        "their sd": false.std(),
        "their se": runs["false se"].median(),
        "they hold %": 100 * (false.abs() <= 1.96 * runs["false se"]).mean(),
        "doubted %": 100 * runs["doubted"].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--reviewer", choices=["truth", "faultless", "slips"], default="truth")
    parser.add_argument("--people", type=int, default=20_000)
    parser.add_argument("--size", type=int, default=500)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--country", type=int, default=1, help="the seed of the country and its crosswalks")
    parser.add_argument("--out", type=Path, default=Path("out/given"))
    arguments, results = parser.parse_args(), {}
    for name in arguments.cases:
        folder = arguments.out.resolve() / f"{name}-{arguments.people}-{arguments.country}"
        if not (config := folder / "config.yaml").exists():
            write_case(folder, CASES[name], arguments.people, arguments.country)
        links = Links(config, folder / "out")
        if REVIEWERS[arguments.reviewer]:
            links.search(config, folder / "out")
        runs = [
            one_review(links, arguments.size, arguments.reviewer, seed) for seed in range(arguments.seeds)
        ]
        results[name] = summarise(pd.DataFrame(runs), one_review(links, None, "truth", 0))
    print(pd.DataFrame(results).T.round(1).to_string())


if __name__ == "__main__":
    main()
