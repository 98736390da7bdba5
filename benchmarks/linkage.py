"""Times a whole undercount run against the linking alone of stock Splink, on the same files and rules.

python benchmarks/linkage.py --rows 200000 1000000 --rounds 3
python benchmarks/linkage.py --rows 5000000 --contenders undercount
python benchmarks/linkage.py --rows 200000 --contenders undercount --skew
python benchmarks/linkage.py --rows 1000000 --contenders undercount unscreened sail
"""

import argparse
import json
import shutil
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import duckdb
import pandas as pd
import yaml
from measure import event_log_settings, measure, spark_totals
from workload import NAMES, RULES, people_for

from undercount.simulation.generator import FIELDS

HERE = Path(__file__).parent
OURS = {"undercount": {}, "unscreened": {"review.screen": 0}, "sail": {"engine": "sail"}}


def undercount_command(data: Path, out: Path, skew: bool, changes: dict, seed: int) -> list[str]:
    config = {
        "registers": [{"name": name, "path": str(data / name), "id": "id"} for name in NAMES],
        "fields": FIELDS,
        "linkage": {"blocking": RULES + [["postcode"], ["birth_date"]] * skew},
        "covariates": ["sex"],
        "review": {"truth": "person", "size": 1000},
        "seed": seed,
        "spark": event_log_settings(out / "events"),
    }
    (out / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    command = [sys.executable, "-m", "undercount", "run", str(out / "config.yaml"), "--out", str(out)]
    return command + [f"--set={key}={value}" for key, value in changes.items()]


def accuracy(data: Path, out: Path) -> dict[str, float]:
    """True precision and recall of each step. A link is right when its row holds the same person."""
    connection = duckdb.connect()
    for name in NAMES:
        connection.sql(f"CREATE TABLE {name} AS SELECT id, person FROM read_csv('{data / name}/*.csv')")
    joins = " ".join(f"LEFT JOIN {name} ON {name}.id = {name}_id" for name in NAMES)
    figures = {}
    for step, name in enumerate(NAMES[1:], start=1):
        earlier = [f"{other}.person" for other in NAMES[:step]]
        links, right = connection.sql(
            f"SELECT count(*), count_if({name}.person IN ({', '.join(earlier)})) "
            f"FROM '{out}/linked/*.parquet' {joins} "
            f"WHERE {name}.person IS NOT NULL AND coalesce({', '.join(earlier)}) IS NOT NULL"
        ).fetchall()[0]
        known = " UNION ".join(f"SELECT person FROM {other}" for other in NAMES[:step])
        (true,) = connection.sql(f"SELECT count(*) FROM {name} WHERE person IN ({known})").fetchall()[0]
        figures |= {f"precision {name}": right / links, f"recall {name}": right / true}
    return figures


def contest(contender: str, rows: int, data: Path, skew: bool, seed: int) -> dict[str, float]:
    out = data.with_name(contender)
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir()
    command = [sys.executable, str(HERE / "stock_splink.py"), contender, str(data), str(out)]
    ours = contender in OURS
    if ours:
        command = undercount_command(data, out, skew, OURS[contender], seed)
    figures = measure(command, out / "output.log") | spark_totals(out / "events") | accuracy(data, out)
    print(f"{contender} at {rows:,} rows: {figures['wall s']:.1f} s", file=sys.stderr)
    if ours:
        result = json.loads((out / "estimate.json").read_text())
        kept = [file for file in out.rglob("*") if file.is_file() and "events" not in file.parts]
        stages = json.loads((out / "manifest.json").read_text())["stages"]
        figures["screen s"] = sum(
            stage["seconds"] for stage in stages if stage["task"].startswith("screening")
        )
        figures["kept GB"] = sum(file.stat().st_size for file in kept) / 1e9
        figures |= {
            "truth": people_for(rows),
            **{key: result[key] for key in ("uncorrected", "estimate", "se")},
        }
    return figures


def generated(rows: int, arguments: argparse.Namespace) -> Path:
    data = arguments.out.resolve() / f"{rows}{'-skew' * arguments.skew}" / "data"
    if not (data / NAMES[-1] / "_SUCCESS").exists():
        data.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            [sys.executable, HERE / "workload.py", data, str(rows), str(arguments.skew)], check=True
        )
    return data


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[200_000], help="of each register")
    parser.add_argument("--contenders", nargs="+", default=["undercount", "sail", "spark", "duckdb"])
    parser.add_argument("--rounds", type=int, default=1, help="of all contenders in turn; gives medians")
    parser.add_argument("--skew", action="store_true", help="also block on a crowded postcode and birth date")
    parser.add_argument("--seed", type=int, default=0, help="of the review")
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"))
    arguments = parser.parse_args()
    rounds = [
        {
            (rows, name): contest(name, rows, generated(rows, arguments), arguments.skew, arguments.seed)
            for rows in arguments.rows
            for name in arguments.contenders
        }
        for _ in range(arguments.rounds)
    ]
    figures = pd.concat(map(pd.DataFrame, rounds))
    print(figures.groupby(level=0, sort=False).median().to_string(float_format="{:,.5f}".format, na_rep="-"))
    times = figures.loc[["wall s"]]
    print(
        f"\nWall seconds by round\n{times.round(1).to_string(index=False)}\n\nMedians of the rounds' ratios"
    )
    for one, other in combinations(times.columns, 2):
        if one[0] == other[0] or one[1] == other[1]:
            print(f"{other} / {one}: {(times[other] / times[one]).median():.2f}")


if __name__ == "__main__":
    main()
