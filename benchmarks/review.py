"""Repeats a run's review over many seeds on the same links, and gives its bias, spread and coverage.

python benchmarks/review.py out/benchmark/200000/undercount/config.yaml --truth 250000
python benchmarks/review.py no-birth-date --truth 40000

Spark links once, and screens and searches for every record once. Each seed then draws both phases from those
results, and goes through the product's own design, correction and fit. Answers are simulated from the truth.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from look_alikes import write_registers
from threadpoolctl import threadpool_limits

import undercount
from undercount.config import load_config
from undercount.config.sections import Simulate
from undercount.correction.weights import correct_counts
from undercount.review.design.sample_design import design_sample
from undercount.review.design.screen_design import screen_rates
from undercount.review.reviewers.fallibility import INFALLIBLE
from undercount.review.reviewers.judging import Judged, judge
from undercount.review.reviewers.simulated import simulated_review
from undercount.review.spark.candidates import find_candidates
from undercount.runs.opening import open_run
from undercount.runs.runner import execute
from undercount.runs.stages.classes import combined_rows
from undercount.runs.stages.households import searched_households
from undercount.schemas.bands import NOT_SCREENED
from undercount.schemas.counts import LinkageCounts, Screen
from undercount.schemas.verdicts import answered_sample, latest_majority, verdicts

LOOK_ALIKES = {"twins": (0.1, True), "no-birth-date": (0.1, False)}
CASES = {
    "one-phase": None,
    "truth": None,
    "faultless": Simulate(),
    "slips": Simulate(overlooks=0.02, accepts=0.005),
    "overlooks": Simulate(overlooks=0.05),
    "accepts": Simulate(accepts=0.03),
}
EVERY_RECORD, BATCH = {"review.screen": 2_000_000}, 9_000
CELL = ["step", "observed", "band", "stratum"]


class Links:
    """Every record of a run after the first register, with its score and its truth."""

    def __init__(self, config, out: Path) -> None:
        undercount.run(config, out, overrides=EVERY_RECORD)
        stored = json.loads((out / "work/review/counts.json").read_text())
        self.counts = LinkageCounts.from_dict(stored["counts"])
        self.screen = Screen.from_dict(json.loads((out / "work/review/screen.json").read_text()))
        self.covariates = load_config(config).covariate_names
        nullable = {"dtype_backend": "numpy_nullable"}
        rows = pd.read_parquet(out / "work/review/rows", **nullable)
        rows["stratum"] = rows["stratum_key"].map({key: n for n, key in enumerate(stored["stratum_keys"])})
        truth = [
            pd.read_parquet(out / f"work/prepared/{n}/records", columns=["key", "truth"], **nullable)
            for n in range(len(self.counts.registers))
        ]
        parts = []
        for step in self.counts.steps:
            own = rows.rename(columns={f"key_{step}": "key", f"band_{step}": "band"}).merge(
                truth[step], on="key"
            )
            part = own[["key", "band", "stratum"]].assign(step=step, observed=own["pattern"] % 2**step)
            part = part.astype({"key": int, "band": object, "stratum": int, "observed": int})
            for n in range(len(truth) - 1):
                partner = own[["truth"]].merge(truth[n].drop_duplicates("truth"), how="left")["key"]
                part[f"true_{n}"] = partner.fillna(-1).to_numpy(int) if n < step else -1
                part[f"linked_{n}"] = own[f"key_{n}"].fillna(-1).to_numpy(int) if n < step else -1
            parts.append(part)
        scores = pd.read_parquet(out / "work/review/scores")
        self.decoys = scores[scores["decoy"]]
        self.records = pd.concat(parts).merge(scores.loc[~scores["decoy"], ["key", "score"]], how="left")
        true, linked = (self.records.filter(like=name).to_numpy() for name in ("true_", "linked_"))
        self.records["true_pattern"] = (true != -1) @ 2 ** np.arange(true.shape[1])
        self.records["link_correct"] = ((true == linked) & (true != -1)).any(axis=1)

    def draw(self, size: int | None, screen: int | None, random: np.random.Generator):
        counts, records, keys = self.counts, self.records, CELL
        if screen != 0:
            records = records.merge(screen_rates(counts, list(counts.steps), screen).drop(columns="records"))
            drawn = random.random(len(records)) < records["rate"]
            records["score"] = records["score"].where(drawn & ~records["decoy"], NOT_SCREENED).astype(int)
            decoys = self.decoys[self.decoys["key"].isin(records.loc[drawn, "key"])]
            keys = [*CELL, "score"]
            screened = records[records["score"] != NOT_SCREENED].groupby(keys).size()
            decoys = decoys.groupby(["step", "observed", "score"]).size()
            screened, decoys = (each.reset_index(name="records") for each in (screened, decoys))
            counts = replace(counts, screen=replace(self.screen, records=screened, decoys=decoys))
        design = design_sample(counts, dict.fromkeys(counts.steps, size))
        pool = records.merge(design[[*keys, "review_class", "class_sample"]]).sample(
            frac=1, random_state=random
        )
        return counts, design, pool[pool.groupby("review_class").cumcount() < pool["class_sample"]]

    def estimate(self, counts, design, judged: Judged, model: str, seed: int) -> dict:
        made = correct_counts(counts, design, judged.answers, seed=seed, fallibility=judged.fallibility)
        table = counts.keys_of(made.cells, self.covariates).assign(count=made.cells["count"])
        columns = {"lists": counts.registers, "covariates": self.covariates}
        fitted = undercount.fit(
            table, replicates=made.replicates, model=model, seed=seed, bootstrap=300, **columns
        )
        return {
            "estimate": fitted.estimate,
            "se": fitted.se,
            "review se": fitted.figures.variance.review**0.5,
            "lower": fitted.interval[0],
            "upper": fitted.interval[1],
            "distrusted": np.mean([bool(step.screen and step.screen.doubt) for step in made.steps]),
        }

    def repeat(
        self, size: int, screen: int | None, model: str, reviewer: Simulate | None, seed: int
    ) -> list[dict]:
        """The figures after the first round and, with a `reviewer`, after the last."""
        with threadpool_limits(1):
            counts, design, sample = self.draw(size, screen, np.random.default_rng(seed))
            rounds = [(0, Judged(sample, INFALLIBLE))]
            if reviewer:
                rounds = self.review(counts, design, sample.reset_index(drop=True), reviewer, seed)
            return [
                self.estimate(counts, design, judged, model, seed) | {"round": name, "more": more}
                for name, (more, judged) in zip(("first", "last"), rounds, strict=False)
            ]

    def review(self, counts, design, sample, reviewer: Simulate, seed: int):
        pairs = sample.melt("key", list(sample.filter(regex=r"^true_\d")), value_name="partner")
        pairs = pairs.rename(columns={"key": "task"}).query("partner != -1")
        truth, candidates = verdicts(sample["key"], pairs), self.candidates_of(sample, pairs)
        sample = sample.drop(columns=["true_pattern", "link_correct"])

        def weigh(looks):
            answers = answered_sample(sample, latest_majority(looks))
            return judge(
                counts, design, sample, answers, looks, candidates if reviewer.shown_only else None, seed
            )

        rounds = list(simulated_review(reviewer, truth, candidates, weigh, seed))
        return [
            (len(looks.drop_duplicates(["task", "look"])) / len(sample) - 1, judged)
            for looks, judged in (rounds[0], rounds[-1])
        ]

    def candidates_of(self, sample, partners):
        """Those that the search gave the unlinked records. A link is shown its partners and a stranger."""
        links = sample[sample["observed"] > 0]
        strangers = [
            pd.DataFrame({"task": links["key"], "partner": 8 + n})[links["step"] > n] for n in (0, 1)
        ]
        of_links = [partners.loc[partners["task"].isin(links["key"]), ["task", "partner"]], *strangers]
        searched = self.candidates[self.candidates["task"].isin(sample["key"])]
        return pd.concat([searched, pd.concat(of_links).assign(rank=1.0)], ignore_index=True)

    def search(self, config, out: Path) -> None:
        """Searches for every unlinked record once, a few thousand at a time as a run would."""
        if not (path := out / "all_candidates.parquet").exists():
            unlinked = self.records[self.records["observed"] == 0].sample(frac=1, random_state=0)
            with open_run(load_config(config, EVERY_RECORD), out, None, None) as run:
                execute(run, first="prepare", last="review")
                run.engine.expect_rows(0)
                registers, rows = [run.records(n) for n in run.positions], combined_rows(run)
                batches = [unlinked[start : start + BATCH] for start in range(0, len(unlinked), BATCH)]
                homes = searched_households(run)
                found = [find_candidates(registers, run.facts, rows, b, run.layout, homes) for b in batches]
            pd.concat(found)[["task", "partner", "rank"]].query("partner != -1").to_parquet(path)
        self.candidates = pd.read_parquet(path).sort_values("rank", kind="stable")


def summarise(runs: pd.DataFrame, full: float, truth: float) -> dict:
    error = runs["estimate"] - full
    return {
        "bias": error.mean(),
        "bias mcse": error.sem(),
        "sd": error.std(),
        "rms review se": (runs["review se"] ** 2).mean() ** 0.5,
        "median se": runs["se"].median(),
        "90% se": runs["se"].quantile(0.9),
        "holds full %": 100 * ((runs["lower"] <= full) & (full <= runs["upper"])).mean(),
        "holds truth %": 100 * ((runs["lower"] <= truth) & (truth <= runs["upper"])).mean(),
        "within 3 se %": 100 * ((runs["estimate"] - truth).abs() < 3 * runs["se"]).mean(),
        "more answers %": 100 * runs["more"].mean(),
        "distrusted %": 100 * runs["distrusted"].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("config", help=f"a configuration with review.truth, or {' or '.join(LOOK_ALIKES)}")
    parser.add_argument("--truth", type=float, required=True, help="the true population")
    parser.add_argument("--size", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--model", default="bic")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("out/review"))
    arguments = parser.parse_args()
    config, out = arguments.config, arguments.out.resolve()
    if config in LOOK_ALIKES:
        config = write_registers(out / "data", *LOOK_ALIKES[config])
    links = Links(config, out)
    if any(CASES[name] for name in arguments.cases):
        links.search(config, out)
    full = links.repeat(None, 0, "independence", None, 0)[0]["estimate"]
    linked = links.records[links.records["observed"] > 0]
    precision = linked.groupby("step")["link_correct"].mean().round(4).tolist()
    print(f"A full review gives {full:,.0f}. Precision by step: {precision}")
    results = {}
    with ProcessPoolExecutor(arguments.workers) as pool:
        for name in arguments.cases:
            job = partial(
                links.repeat, arguments.size, 0 if name == "one-phase" else None, arguments.model, CASES[name]
            )
            runs = pd.DataFrame(chain.from_iterable(pool.map(job, range(arguments.seeds), chunksize=25)))
            for number, own in runs.groupby("round"):
                results[name, number] = summarise(own, full, arguments.truth)
    print(pd.DataFrame(results).T.round(1).to_string())


if __name__ == "__main__":
    main()
