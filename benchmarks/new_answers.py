"""Times the figure after new answers, which are simulated from the truth column, and `fit` on its table.

python benchmarks/linkage.py --rows 1000000 --contenders sail
python benchmarks/new_answers.py out/benchmark/1000000/sail
"""

import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import pandas as pd

UNDERCOUNT = [sys.executable, "-m", "undercount"]
AWAITING_REVIEW = 3
# The shares of the tasks that are answered by each time.
ANSWERED = (0.6, 0.8, 1.0)


def seconds(*arguments: object) -> float:
    start = time.monotonic()
    done = subprocess.run([*UNDERCOUNT, *map(str, arguments)], check=False, capture_output=True)
    if done.returncode != AWAITING_REVIEW:
        done.check_returncode()
    return time.monotonic() - start


def main(benchmark: Path) -> None:
    out = benchmark.with_name("by-people")
    shutil.rmtree(out, ignore_errors=True)
    run = ["run", benchmark / "config.yaml", "--out", out, "--set=review={size: 1000}", "--set=spark={}"]
    if subprocess.run([*UNDERCOUNT, *run, "--set=engine=sail"], check=False).returncode != AWAITING_REVIEW:
        raise SystemExit("the run does not wait for its review")
    tasks = pd.read_csv(out / "review/tasks.csv", dtype=str)
    person = (
        duckdb.sql(f"SELECT id, person FROM '{benchmark.parent}/data/*/*.csv'").df().set_index("id")["person"]
    )
    same = tasks["record_id"].map(person) == tasks["candidate_id"].map(person)
    place, answers = tasks.groupby("record_id", sort=False).ngroup(), out.with_name("answers.csv")
    times = []
    for share in ANSWERED:
        marks = same.astype(int).astype(str).where(place <= share * place.max())
        tasks.assign(match=marks).to_csv(answers, index=False)
        times.append(seconds(*run, f"--set=review.answers={answers}", "--figure-only"))
    pd.read_csv(out / "table.csv").drop(columns="uncorrected").to_csv(
        table := out.with_name("table.csv"), index=False
    )
    for name, taken in (("The figure", times), ("fit", [seconds("fit", table) for _ in range(5)])):
        print(f"{name}: {statistics.median(taken):.2f} s ({min(taken):.2f} to {max(taken):.2f})")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
