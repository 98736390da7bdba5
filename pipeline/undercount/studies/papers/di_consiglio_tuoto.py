"""Di Consiglio and Tuoto (2018), Tables 8 and 9 and the sensitivity analysis, with WMR beside them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from undercount.classical.inversion import corrected_entries
from undercount.classical.linked_table import Completed, LinkedTable
from undercount.classical.review_rates import ReviewedLinks
from undercount.classical.transition import ErrorModel, Stepwise
from undercount.errors import InputError
from undercount.estimation.table.layout import without_covariates
from undercount.linkage.model.fellegi_sunter import NEAR_MISS_RANGE
from undercount.studies import measures
from undercount.studies.papers import zult
from undercount.studies.protocol import Inputs, Row
from undercount.studies.simulate import linker
from undercount.studies.simulate.estimates import Trial
from undercount.studies.simulate.linked import Linked
from undercount.studies.simulate.plots import density
from undercount.studies.simulate.populations import log_linear

REPLICATES = 500
BATCH_SIZE = 100
TAKES_PEOPLE = True

POPULATION = 1_000
TRAINING_POPULATION = 10_000
PILOTS = 8
# Generated surnames are merged, so that two people share a surname about as often as in the paper's data.
SURNAMES_MERGED = 4
COVERAGE = (0.65, 0.53, 0.57)
MODEL = "independence"
RATES = ("missed 1", "false link 1", "missed 2", "false link 2")
# For each rate in turn: as observed in the replicate, or the mean, lower or upper limit over the replicates.
SENSITIVITY = ("mmmm", "llll", "uuuu", "ulul", "lulu", "oomm", "ooll", "oouu", "mmoo", "lloo", "uuoo")
CELLS = [f"cell_{pattern}" for pattern in range(1, 8)]
QUANTILES = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}


@dataclass(frozen=True)
class Scenario:
    """The paper's linker had other keys and settings, so these two are set to give about its error rates."""

    design: zult.Scenario
    # The threshold is lowered until the first step makes about this many links whose keys differ.
    inexact_links: float


def scenarios(inputs: Inputs) -> dict[str, Scenario]:
    population = log_linear(POPULATION, COVERAGE, covariate="sex", levels={"F": 0.5, "M": 0.5})
    return {
        "three lists": Scenario(zult.Scenario(population, replaced=0.005, reviewed=0.1), inexact_links=23)
    }


def set_up(scenario: Scenario, inputs: Inputs, seed: int) -> zult.Prepared:
    design, random = scenario.design, np.random.default_rng(seed)
    if inputs.people is None:
        people = linker.generate_people(TRAINING_POPULATION, random)
        people["surname"] //= SURNAMES_MERGED
    else:
        people = linker.read_people(inputs.people, POPULATION)
    # One replicate has too few wrong keys to train on.
    size = min(len(people), TRAINING_POPULATION)
    larger = replace(design, population=replace(design.population, size=size))
    (first, second, _), _ = zult.draw_lists(larger, people, random)
    query = linker.train(first, second, (1 - design.replaced) ** (2 * len(linker.KEYS)), seed)
    pilots = [
        [register[list(linker.KEYS)] for register in zult.draw_lists(design, people, random)[0][:2]]
        for _ in range(PILOTS)
    ]
    # Adding to every match weight lowers the threshold. This search for the amount sees no truth.
    low, high = 0.0, float(NEAR_MISS_RANGE)
    for _ in range(7):
        middle = (low + high) / 2
        lenient = f"SELECT record, row, score + {middle} AS score FROM ({query})"
        too_few = _inexact_links(lenient, pilots) < scenario.inexact_links
        low, high = (middle, high) if too_few else (low, middle)
    return zult.Prepared(design, people, lenient)


def _inexact_links(query: str, pilots: list[list[pd.DataFrame]]) -> float:
    sequential, found = linker.SequentialLinker(query), 0
    for first, second in pilots:
        (_, rows), _ = sequential.link([first, second])
        linked = rows < len(first)
        found += (first.to_numpy()[rows[linked]] != second.to_numpy()[linked]).any(axis=1).sum()
    return found / len(pilots)


def run_batch(prepared: zult.Prepared, seeds: Sequence[int]) -> Iterator[list[Row]]:
    design, sequential = prepared.scenario, linker.SequentialLinker(prepared.scoring_query)
    population = design.population
    for seed in seeds:
        random = np.random.default_rng(seed)
        registers, sizes = zult.draw_lists(design, prepared.people, random)
        links = sequential.link([register[list(linker.KEYS)] for register in registers])
        linked = linker.with_truth(population.registers, population.strata, registers, *links)
        trial = Trial(linked, population, sizes)
        trial.review({step: round(design.reviewed * len(registers[step])) for step in (1, 2)}, random)
        perfect, naive, pooled, by_pattern = (
            trial.rows(m, MODEL, MODEL)[0]["estimate"] for m in zult.METHODS
        )
        cells = np.bincount(linked.counts.rows["pattern"], linked.counts.rows["rows"], 8)
        known = _true_rates(linked, cells)
        errors = known.with_false_links()
        rates = np.column_stack([1 - errors.recall, errors.false_new]).ravel()
        row = {
            "naive": naive,
            "DF": _size(cells, Stepwise(errors.recall, np.zeros(2), np.zeros(2))),
            "MDF": _size(cells, errors),
            "WMR pooled": pooled,
            "WMR by-pattern": by_pattern,
            "true values": perfect,
        }
        yield [row | dict(zip([*RATES, *CELLS], [*rates, *cells[1:]], strict=True))]


def _true_rates(linked: Linked, cells: np.ndarray) -> ReviewedLinks:
    truth = linked.truth
    correct, links, matches = (
        np.bincount(truth["step"] - 1, truth["records"] * (truth[name] > 0))
        for name in ("correct", "observed", "true")
    )
    return ReviewedLinks(cells, correct / links, correct / matches)


def _size(cells: np.ndarray, errors: ErrorModel) -> float:
    table = LinkedTable(without_covariates(("A", "B", "C")), cells[1:])
    model = table.model(MODEL)
    try:
        return table.size(model, corrected_entries(Completed(table, model), model, errors)[0])
    except InputError:
        return math.nan


def _misspecified(results: pd.DataFrame) -> dict[str, pd.Series]:
    """MDF with other rates than a replicate's own. The limits hold 95% of the replicates' rates."""
    own = results[list(RATES)]
    choices = {"o": own, "m": own.mean(), "l": own.quantile(0.025), "u": own.quantile(0.975)}
    tables = np.pad(results[CELLS].to_numpy(), ((0, 0), (1, 0)))
    sizes = {}
    for code in SENSITIVITY:
        chosen = [np.broadcast_to(choices[c][rate], len(own)) for c, rate in zip(code, RATES, strict=True)]
        sizes[f"MDF {code}"] = pd.Series(
            _size(cells, Stepwise(1 - rates[::2], rates[1::2], rates[1::2]))
            for cells, rates in zip(tables, np.column_stack(chosen), strict=True)
        )
    return sizes


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """In percent: the rates, then each estimator's relative error, and its `bias` against `true values`."""
    estimates = {name: results[name] for name in _estimators(results)} | _misspecified(results)
    rows = [{"table": "8", "row": rate, **_spread(100 * results[rate])} for rate in RATES]
    for name, sizes in estimates.items():
        percent = 100 * sizes.to_numpy() / POPULATION
        bias = measures.bias(percent, 100 * results["true values"] / POPULATION).columns("bias")
        table = "9" if name in results else "sensitivity"
        rows.append({"table": table, "row": name, **_spread(pd.Series(percent - 100)), **bias})
    return pd.DataFrame(rows)


def _estimators(results: pd.DataFrame) -> list[str]:
    return list(results.loc[:, "naive":"true values"].columns)


def _spread(values: pd.Series) -> dict[str, float]:
    return {
        **{name: values.quantile(level) for name, level in QUANTILES.items()},
        **measures.mean(values).columns("mean"),
        "sd": measures.standard_deviation(values).value,
        "failures": measures.failures(values),
    }


def plot(results: pd.DataFrame, summary: pd.DataFrame, figure: Figure) -> None:
    """The paper's Figures 1 and 2; the boxes' whiskers are the extremes."""
    densities, boxes = figure.subplots(1, 2)
    for name in _estimators(results):
        density(densities, results[name], name)
    # The last two curves lie on top of others.
    for line in densities.lines[-2:]:
        line.set_linestyle("--")
    densities.legend(fontsize=8)
    densities.axvline(POPULATION, color="black", linewidth=0.8)
    densities.set_xlabel("Estimated population size")
    errors = summary[summary["table"] != "8"]
    names = {"row": "label", "min": "whislo", "median": "med", "max": "whishi"}
    boxes.bxp(errors.rename(columns=names).to_dict("records"), showfliers=False)
    boxes.tick_params(axis="x", labelrotation=90, labelsize=8)
    boxes.axhline(0, color="black", linewidth=0.8)
    boxes.set_ylabel("Relative error (%)")
