"""Inputs for the report, from the real design, correction and fit on generated people."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd

from tests.correction.toy import random_toy
from undercount.correction.quality import mean_weights
from undercount.correction.weights import correct_counts
from undercount.estimation import fit
from undercount.exchange.summaries import StepQuality


def stratified_table(registers, strata, seed=0, typical=300):
    random = np.random.default_rng(seed)
    on = np.array(list(itertools.product((0, 1), repeat=registers))[1:])
    chances = random.uniform(0.4, 0.8, (strata, 1, registers))
    people = random.lognormal(np.log(typical), 1.5, (strata, 1))
    counts = random.poisson(people * np.where(on, chances, 1 - chances).prod(axis=2))
    table = pd.DataFrame(np.tile(on, (strata, 1)), columns=list("ABCDEFGH"[:registers]))
    return table.assign(area=np.repeat([f"Area {n}" for n in range(strata)], len(on)), count=counts.ravel())


def step_quality(register, **known):
    rates = ("precision", "recall", "missed_links", "false_links")
    unreviewed = {name + suffix: None for name in rates for suffix in ("", "_se")}
    empty = {"records": 0, "links": 0, "sampled": 0, "reviewed": 0, "classes": []}
    return StepQuality(register=register, **unreviewed | empty | known)


def as_run(estimate, **parts):
    """A fit's figures as an estimate.json, whose other parts are empty."""
    empty = {key: [] for key in ("steps", "weights", "registers", "linkage", "estimators", "scenarios")}
    review = {"source": "truth", "answers": {}, "error_rates": [], "unsure": None}
    return estimate | empty | {"awaiting_review": False, "review": review, "scope": None} | parts


def made_up_run(registers=3, people=3000, seed=0, correction="by-pattern"):
    """The arguments of `report_files`, laid out as a run lays them out."""
    toy = random_toy(seed, registers, people, missed=0.08, false=0.03)
    lists, covariates = list(toy.counts.registers), list(toy.counts.strata)
    design, answers = toy.review(300, seed)
    result = correct_counts(toy.counts, design, None if correction == "none" else answers, method=correction)
    cells = result.cells
    table = pd.DataFrame({name: cells["pattern"].to_numpy() >> bit & 1 for bit, name in enumerate(lists)})
    table[covariates] = toy.counts.strata.iloc[cells["stratum"]].to_numpy()
    table[["count", "uncorrected"]] = cells[["count", "uncorrected"]].to_numpy()
    options = {"replicates": result.replicates, "correction": correction, "interval": "lognormal"}
    model = "bic" if registers < 4 else "independence"
    estimate = fit(table, lists=lists, covariates=covariates, model=model, **options).to_dict()
    sizes = table[lists].T @ table["uncorrected"]
    parts = {
        "awaiting_review": correction == "none",
        "steps": [step.to_dict() for step in result.steps],
        "weights": [weight.to_dict() for weight in mean_weights(toy.counts, result.weights)],
        "registers": [
            {
                "name": name,
                "rows_read": n + 40,
                "removed_by_filter": 40,
                "merged_as_duplicates": 0,
                "records": n,
            }
            for name, n in sizes.items()
        ],
        "linkage": [_linkage(step.to_dict(), np.random.default_rng(seed)) for step in result.steps],
        "estimators": [
            {"name": "Petersen", "estimate": estimate["estimate"] * 1.1, "note": "The links as they are."},
            {"name": "Chapman", "estimate": None, "note": "A and B cannot give an estimate."},
        ],
        "scenarios": [{"name": "Baseline", "estimate": estimate["uncorrected"], "note": None}],
    }
    stage = {"stage": "link", "task": "linking B", "reused": False, "seconds": 2.5, "finished": "2026-01-02"}
    stage |= {"fingerprint": "cd" * 16, "versions": {}, "rows_in": None, "rows_out": None, "files": {}}
    manifest = {
        "format_version": 1,
        "status": "complete",
        "written": "2026-01-02T03:04:05+00:00",
        "seed": seed,
        "configuration": {"registers": [{"name": name} for name in lists], "correction": correction},
        "inputs": [{"register": name, "digest": "sha256:" + "ab" * 32} for name in lists],
        "versions": {"undercount": "0.1.0"},
        "stages": [stage],
    }
    return {"estimate": as_run(estimate, **parts), "table": table, "manifest": manifest}


def _linkage(step, random):
    linked = Counter(abs(random.normal(18, 6, step["links"])).astype(int).tolist())
    unlinked = Counter((-1 - abs(random.normal(9, 4, step["records"] - step["links"]))).astype(int).tolist())
    starts = sorted(linked | unlinked)
    return {
        "register": step["register"],
        "threshold": 0.5,
        "prior": 0.001,
        "frozen": False,
        "blocking": [{"rule": "[postcode]", "pairs": 12345}],
        "match_weights": [
            {"field": field, "level": level, "m": 0.5, "u": 0.5 / 2**bits, "match_weight": bits}
            for field in ("surname", "birth date")
            for level, bits in (("exact", 9.1), ("similar", 4.2), ("different", -3.3))
        ],
        "scores": {
            "from": starts,
            "linked": [linked[start] for start in starts],
            "unlinked": [unlinked[start] for start in starts],
            "trusted": 0,
        },
    }
