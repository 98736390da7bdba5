"""Generates a country and counts it as an office would, with one kill and resume on the way.

python benchmarks/rehearsal.py
python benchmarks/rehearsal.py --people 1700000 --regions 35 --seed 1 --engine spark
"""

import argparse
import json
import multiprocessing
import shutil
import sys
import time
from pathlib import Path

import pandas as pd
import yaml
from measure import event_log_settings, measure, spark_totals

from undercount.engines.session import start_spark
from undercount.simulation.country import Country

# Shared out by the variances that an even review showed in the country of seed 0.
REVIEWED, AUDITED = {"health": 650, "jobs": 450, "benefits": 2_000}, 6_650
# The first run is killed, with all its processes, once it has trained the model of its second link.
KILLED_AT = r"Linking jobs\n(.*\n)*.* scoring about"


def generate(country: Country, data: Path) -> None:
    spark = start_spark(log=data.with_name("generate.log"))
    for name, register in country.registers(spark).items():
        written = register.write.mode("overwrite")
        if name == "health":
            written.csv(str(data / name), header=True, sep=";")
        else:
            written.parquet(str(data / name))
    country.residents(spark).to_csv(data / "truth.csv")
    spark.stop()


def configure(country: Country, folder: Path, engine: str) -> Path:
    settings = country.settings() | {"engine": engine}
    if engine == "spark":
        settings["spark"] = event_log_settings(folder / "census/events")
    for register in settings["registers"]:
        register["path"] = f"data/{register['name']}"
    settings["review"]["size"], settings["audit"]["size"] = REVIEWED, AUDITED
    (folder / "config.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    return folder / "config.yaml"


def against_truth(out: Path, truth: pd.Series) -> dict[str, float]:
    result = json.loads((out / "estimate.json").read_text())
    regions = pd.DataFrame(entry for entry in result["margins"] if "region" in entry).set_index("region")
    lower, upper = (regions["interval"].str[end] for end in (0, 1))
    return {
        "truth": truth.sum(),
        **{key: result[key] for key in ("uncorrected", "estimate", "se")},
        "error %": 100 * (result["estimate"] / truth.sum() - 1),
        "se %": 100 * result["se"] / truth.sum(),
        "regional intervals that hold %": 100 * truth.between(lower[truth.index], upper[truth.index]).mean(),
        "median regional error %": 100 * (regions["estimate"] / truth - 1).abs().median(),
        "answers": result["review"]["reviewers"]["looks"] + result["audit"]["looks"],
        "report MB": (out / "report.html").stat().st_size / 1e6,
    }


def gigabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in folder.rglob("*")) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--people", type=int, default=17_000_000)
    parser.add_argument("--regions", type=int, default=350)
    parser.add_argument("--engine", choices=["sail", "spark"], default="sail")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("out/rehearsal"))
    arguments = parser.parse_args()
    country = Country(arguments.people, arguments.regions, arguments.seed)
    folder = arguments.out.resolve() / f"{country.people}-{country.regions}-{country.seed}"
    data, out, figures = folder / "data", folder / "census", {}
    if not (data / "truth.csv").exists():
        data.mkdir(parents=True, exist_ok=True)
        start = time.monotonic()
        # In a process of its own, so that its Java gives the memory back.
        generator = multiprocessing.get_context("spawn").Process(target=generate, args=(country, data))
        generator.start()
        generator.join()
        if generator.exitcode:
            raise SystemExit(f"the country could not be generated; see {folder / 'generate.log'}")
        figures["generating s"] = time.monotonic() - start
    shutil.rmtree(out, ignore_errors=True)
    command = [
        sys.executable,
        "-m",
        "undercount",
        "run",
        str(configure(country, folder, arguments.engine)),
        "--out",
        str(out),
    ]
    runs = [measure(command, folder / "killed.log", until=KILLED_AT)]
    left_behind = gigabytes(out)
    runs.append(measure(command, folder / "resumed.log"))
    figures |= {key: (max if "GB" in key else sum)(run[key] for run in runs) for key in runs[0]}
    figures["disk GB"] = max(runs[0]["disk GB"], runs[1]["disk GB"] + left_behind)
    if arguments.engine == "spark":
        figures |= spark_totals(out / "events")
        shutil.rmtree(out / "events")
    figures["kept GB"] = gigabytes(out)
    figures |= against_truth(out, pd.read_csv(data / "truth.csv", index_col="region")["count"])
    stages = json.loads((out / "manifest.json").read_text())["stages"]
    figures["records"] = sum(stage["rows_in"] for stage in stages if stage["stage"] == "prepare")
    figures |= {f"{stage['task']} s": stage["seconds"] for stage in stages}
    print(pd.Series(figures).to_string(float_format="{:,.3f}".format))


if __name__ == "__main__":
    main()
