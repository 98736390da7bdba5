"""How many answers outlive a change of the links, and whether the estimate stays unbiased.

python benchmarks/carry_over.py --seeds 200

For each seed a faultless reviewer, simulated from the truth column, answers the tasks. The links then change,
and the reviewer answers only the new tasks. The seeds take the three changes in turn.
"""

import argparse
import logging
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd

import undercount
from undercount.engines.connect import column_functions, connected
from undercount.engines.sail import sail_server
from undercount.simulation.generator import FIELDS, REGISTERS, generate_register

PEOPLE, REVIEWED, LATE, AFRESH_EVERY = 3_000, 300, 5, 5
# Poor enough that there is much to correct.
MODELS = [replace(model, typos=0.12, gaps=0.06) for model in REGISTERS[:2]]
CHANGES = {
    "late records": {"registers.0.path": "complete.csv"},
    "threshold": {"linkage.threshold": 0.6},
    "blocking": {"linkage.blocking": [["birth_date"], ["last_name", "postcode"]]},
}


class Office:
    def __init__(self, folder: Path, spark) -> None:
        self.folder, self.spark = folder, spark
        first, second = (
            generate_register(spark, PEOPLE, model).toPandas().sort_values("id") for model in MODELS
        )
        for name, table in (("complete", first), ("first", first[LATE:]), ("second", second)):
            table.to_csv(folder / f"{name}.csv", index=False)
        self.person = pd.concat([first, second]).set_index("id")["person"]
        (folder / "config.yaml").write_text(
            "registers: [{name: first, path: first.csv, id: id}, {name: second, path: second.csv, id: id}]\n"
            f"fields: {FIELDS}\nlinkage: {{blocking: [[last_name, birth_date], [first_name, postcode]]}}\n"
            f"review: {{size: {REVIEWED}, answers: run/answers/*.csv}}\nmodel: independence\n"
        )

    def run(self, overrides: dict, **options):
        out = self.folder / "run/out"
        return undercount.run(
            self.folder / "config.yaml", out, overrides=overrides, spark=self.spark, **options
        )

    def answer(self, folder: str, name: str = "tasks") -> None:
        tasks = pd.read_csv(self.folder / f"run/out/review/{name}.csv", dtype=str)
        same = tasks["record_id"].map(self.person) == tasks["candidate_id"].map(self.person)
        (path := self.folder / "run" / folder).mkdir(exist_ok=True)
        tasks.assign(match=same * 1).to_csv(path / f"{len(list(path.iterdir()))}.csv", index=False)

    def reviewed(self, overrides: dict, folder: str = "answers") -> "undercount.RunResult":
        """The result once the present tasks are answered too, and the second looks that the run waits for."""
        self.answer(folder)
        while (result := self.run(overrides, figure_only=True)).status == "awaiting-review":
            self.answer(folder, "second_look")
        return result

    def full_review(self, change: dict) -> dict:
        """The yardstick: every record is reviewed."""
        shutil.rmtree(self.folder / "run", ignore_errors=True)
        self.run(every := change | {"review.size": "all"}, figure_only=True)
        return figures_of(self.reviewed(every), "full")

    def trial(self, seed: int, change: dict) -> dict:
        if not (linked := self.folder / "linked").exists():
            shutil.rmtree(self.folder / "run")
            for stage in ("prepare", "link"):
                self.run({}, stage=stage)
            shutil.copytree(self.folder / "run", linked)
        shutil.rmtree(self.folder / "run")
        shutil.copytree(linked, self.folder / "run")
        self.run({"seed": seed}, stage="review")
        self.reviewed({"seed": seed})
        between = self.run(changed := change | {"seed": seed}, figure_only=True)
        carried = self.reviewed(changed)
        row = {"counting": between.figures.steps[0].reviewed / REVIEWED} | figures_of(carried, "carried")
        if seed % AFRESH_EVERY:
            return row
        # With no answers named, the same sample is asked in full.
        self.run(afresh := changed | {"review.answers": "run/afresh/*.csv"}, stage="review")
        return row | figures_of(self.reviewed(afresh, "afresh"), "afresh")


def figures_of(result: "undercount.RunResult", name: str) -> dict:
    """`links` is what the design estimates: the net missed links, less the allowance for unseen ones."""
    step = result.figures.steps[0]
    links = step.missed_links - step.false_links - step.partners_not_shown
    return {f"{name}_links": links, f"{name}_people": result.estimate, f"{name}_se": result.se}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("out/carry-over"))
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    shutil.rmtree(arguments.out, ignore_errors=True)
    arguments.out.mkdir(parents=True)
    with sail_server({}, None) as address, connected(address) as spark, column_functions(connect=True):
        office, rows = Office(arguments.out.resolve(), spark), []
        full = {name: office.full_review(change) for name, change in CHANGES.items()}
        for seed in range(arguments.seeds):
            name = list(CHANGES)[seed % len(CHANGES)]
            rows.append({"change": name} | full[name] | office.trial(seed, CHANGES[name]))
            pd.DataFrame(rows).to_csv(arguments.out / "trials.csv", index=False)
    trials = pd.DataFrame(rows)
    errors = {
        f"{unit} against {other}": trials[f"carried_{unit}"] - trials[f"{other}_{unit}"]
        for unit, other in (("links", "full"), ("people", "full"), ("people", "afresh"))
    }
    trials = trials.assign(**errors)
    trials = pd.concat([trials, trials.assign(change="all")])
    figures = {"counting": ["mean", "min"], "full_links": "mean", "carried_se": "mean"}
    figures |= {name: ["mean", "sem"] for name in errors}
    print(trials.groupby("change").agg(figures).round(3).to_string())


if __name__ == "__main__":
    main()
