"""Generates a country that is hard to count, and counts it for two years as an office would.

python benchmarks/rehearsal.py --seed 200
python benchmarks/rehearsal.py --seed 201 --tenth     # the first year of ten seeds, at a tenth of the size
python benchmarks/rehearsal.py --people 100000 --regions 5 --answers 3000

It starts from `undercount init`, and the first year's run is killed once. After any stop, the same command
goes on from where it was. To start anew, as after a change of the code, delete the country's folder in --out.
"""

import argparse
import json
import multiprocessing
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import pandas as pd
import rehearsal_figures as figures
from measure import measure
from rehearsal_config import SIMULATED_STAFF, age_bands, known_to_the_office, write_config
from rehearsal_country import FILES, REGISTERS, TROUBLES, TRUTH, YEARS, country_of, generate

from undercount.simulation.living_country import LivingCountry

UNDERCOUNT = [sys.executable, "-m", "undercount"]
# The run is killed, with all its processes, once it has trained the model of its second link.
KILLED_AT = r"Linking tax\n(.*\n)*.* scoring about"
Result = TypeVar("Result")


@dataclass(frozen=True)
class Year:
    """A folder with the year's `data`, its `config.yaml`, its run in `out`, and the steps that are done."""

    country: LivingCountry
    folder: Path
    engine: str

    @property
    def out(self) -> Path:
        return self.folder / "out"

    @property
    def config(self) -> Path:
        return self.folder / "config.yaml"

    @property
    def truth(self) -> pd.DataFrame:
        return figures.read_truth(self.folder / "data" / TRUTH)

    def once(self, name: str, step: Callable[[], Result]) -> Result:
        done = self.folder / "done" / f"{name}.json"
        if not done.exists():
            print(f"{self.folder}: {name}", file=sys.stderr)
            done.parent.mkdir(parents=True, exist_ok=True)
            done.with_suffix(".new").write_text(json.dumps(step()))
            done.with_suffix(".new").rename(done)
        return json.loads(done.read_text())

    def generate(self) -> dict[str, float]:
        shutil.rmtree(data := self.folder / "data", ignore_errors=True)
        data.mkdir()
        # In a process of its own, which gives its memory back.
        arguments = self.country, data, self.engine
        generator = multiprocessing.get_context("spawn").Process(target=generate, args=arguments)
        generator.start()
        generator.join()
        if generator.exitcode:
            raise SystemExit("the country could not be generated")
        return json.loads((data / TROUBLES).read_text())

    def configure_from_init(self, answers: int) -> list[str]:
        (guessed := self.folder / "init.yaml").unlink(missing_ok=True)
        files = [str(self.folder / "data" / FILES[name]) for name in REGISTERS]
        self._command("init", "init", *files, "--answers", str(answers), "--out", str(guessed))
        return write_config(guessed, self.config, known_to_the_office(self.country, self.engine))

    def configure_to_follow(self, earlier: "Year") -> list[str]:
        follows = {"follows": f"../{earlier.folder.name}/out"}
        return write_config(
            earlier.config, self.config, known_to_the_office(self.country, self.engine) | follows
        )

    def run(self, until: str | None = None) -> dict[str, float]:
        command = [*UNDERCOUNT, "run", str(self.config), "--out", str(self.out)]
        measure(
            command, self.folder / ("killed.log" if until else "run.log"), until, self.folder / "trace.csv"
        )
        return figures.costs(self.folder / "trace.csv")

    def results(self) -> dict[str, float]:
        return figures.of_run(json.loads((self.out / "estimate.json").read_text()), self.truth)

    def from_registers_alone(self) -> dict[str, float]:
        fitted = self._command(
            "registers-alone", "fit", str(self.out), "--lists", ",".join(REGISTERS[:-1]), "--json"
        )
        return figures.of_total(json.loads(fitted), self.truth)

    def tabulate(self) -> dict[str, float]:
        table = self.folder / "by-municipality-age-sex.csv"
        command = [*UNDERCOUNT, "tables", str(self.out), "--by", "municipality,age,sex", "--to", str(table)]
        cost = measure(command, self.folder / "tables.log")
        return figures.of_table(table, self.truth, age_bands(self.config)) | cost

    def change_since(self, earlier: "Year") -> dict[str, float]:
        change = self._command("diff", "diff", str(earlier.out), str(self.out), "--json")
        return figures.of_change(json.loads(change), earlier.truth, self.truth)

    def _command(self, name: str, *arguments: str) -> str:
        with (log := self.folder / f"{name}.log").open("w") as errors:
            done = subprocess.run([*UNDERCOUNT, *arguments], stdout=subprocess.PIPE, stderr=errors, text=True)
        if done.returncode:
            raise SystemExit(f"undercount {arguments[0]} ended with exit code {done.returncode}; see {log}")
        return done.stdout


def year_of(given: argparse.Namespace, year: int, seed: int, part: int = 1) -> Year:
    people, regions = given.people // part, max(given.regions // part, 1)
    country = country_of(people, regions, seed, year, hard_in_survey=given.hard_in_survey)
    name = f"{people}-{regions}-{seed}-{given.answers}-{given.engine}"
    if given.hard_in_survey:
        name += "-hard"
    return Year(country, given.out.resolve() / name / str(year), given.engine)


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:,.3f}'.format)}", flush=True)


def count(year: Year, configure: Callable[[], list[str]], *, killed: bool) -> dict[str, dict[str, float]]:
    name, files = year.folder.name, year.once("generate", year.generate)
    show(f"{name}: the files", pd.Series(files))
    lines = year.once("configure", configure)
    print(f"\n{name}: lines written or changed by hand: {len(lines)}", *lines, sep="\n  ")
    if killed:
        year.once("kill", lambda: year.run(KILLED_AT))
    found = {
        "costs": year.once("run", year.run),
        "with the survey": year.once("results", year.results),
        "registers alone": year.once("registers-alone", year.from_registers_alone),
        "table": year.once("table", year.tabulate),
    }
    stages = year.once("stages", lambda: figures.costs_by_stage(year.folder / "trace.csv", year.out))
    show(f"{name}: by stage", pd.DataFrame(stages).T)
    for title, own in found.items():
        show(f"{name}: {title}", pd.Series(own))
    return found


def two_years(given: argparse.Namespace) -> None:
    first, second = (year_of(given, year, given.seed) for year in YEARS)
    print(f"Besides the lines below, these simulate the staff: {', '.join(SIMULATED_STAFF)}")
    years = {
        first.folder.name: count(first, lambda: first.configure_from_init(given.answers), killed=True),
        second.folder.name: count(second, lambda: second.configure_to_follow(first), killed=False),
    }
    change = second.once("change", lambda: second.change_since(first))
    show("The change", pd.Series(change))
    show("Targets, which are set for the full size", figures.targets(years, change, given.answers))


def one_seed(year: Year, answers: int) -> dict[str, float]:
    year.once("generate", year.generate)
    lines = year.once("configure", lambda: year.configure_from_init(answers))
    costs, results = year.once("run", year.run), year.once("results", year.results)
    alone = year.once("registers-alone", year.from_registers_alone)
    # Ten countries would fill the disk.
    for large in ("data", "out"):
        shutil.rmtree(year.folder / large, ignore_errors=True)
    of_alone = {f"registers alone: {key}": alone[key] for key in ("holds", "reach below %", "reach above %")}
    return results | of_alone | {"lines by hand": len(lines), "minutes": costs["minutes"]}


def ten_seeds(given: argparse.Namespace) -> None:
    seeds = range(given.seed, given.seed + 10)
    table = pd.DataFrame(
        {seed: one_seed(year_of(given, YEARS[0], seed, 10), given.answers) for seed in seeds}
    )
    show("By seed", table.assign(mean=table.mean(axis=1)))
    held = table.loc["holds"].sum()
    print(f"\nAt least nine of the ten intervals hold: {'met' if held >= 9 else 'missed'}, with {held:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--people", type=int, default=17_000_000)
    parser.add_argument("--regions", type=int, default=350)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--answers", type=int, default=10_000, help="a year, second looks included")
    parser.add_argument(
        "--tenth", action="store_true", help="ten seeds, with a tenth of the people and regions"
    )
    parser.add_argument(
        "--hard-in-survey", action="store_true", help="the survey also misses those who are hard to count"
    )
    parser.add_argument("--engine", choices=["sail", "spark"], default="sail")
    parser.add_argument("--out", type=Path, default=Path("out/rehearsal"))
    given = parser.parse_args()
    (ten_seeds if given.tenth else two_years)(given)


if __name__ == "__main__":
    main()
