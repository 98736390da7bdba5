"""The simulation of Zult et al. (2021): three registers, really linked on three corrupted keys."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from undercount.studies.protocol import Inputs, Row
from undercount.studies.simulate import linker
from undercount.studies.simulate.estimates import TOTAL, Trial, summarise_trials
from undercount.studies.simulate.plots import density
from undercount.studies.simulate.populations import Population, log_linear

REPLICATES = 1_050
BATCH_SIZE = 50
TAKES_PEOPLE = True

POPULATION = 10_000
COVERAGE = (0.8, 0.5, 0.2)
# The paper's own parameters are not in its text. These are log odds ratios.
SEX_EFFECTS = {"A": (0.0, -1.0), "B": (0.0, -0.8), "C": (0.0, 0.6)}
DEPENDENCE = {"AB": 0.8}
METHODS = ("perfect", "uncorrected", "pooled", "by-pattern")


@dataclass(frozen=True)
class Scenario:
    population: Population
    replaced: float = 0.03
    reviewed: float = 0.1


@dataclass(frozen=True)
class Prepared:
    scenario: Scenario
    people: pd.DataFrame | None
    scoring_query: str


def scenarios(inputs: Inputs) -> dict[str, Scenario]:
    kinds: dict[str, dict] = {
        "no dependence": {},
        "covariate": {"effects": SEX_EFFECTS},
        "source": {"dependence": DEPENDENCE},
        "both": {"effects": SEX_EFFECTS, "dependence": DEPENDENCE},
    }
    return {
        name: Scenario(log_linear(POPULATION, COVERAGE, covariate="sex", levels={"F": 0.5, "M": 0.5}, **kind))
        for name, kind in kinds.items()
    }


def set_up(scenario: Scenario, inputs: Inputs, seed: int) -> Prepared:
    people = None if inputs.people is None else linker.read_people(inputs.people, scenario.population.size)
    (first, second, _), _ = draw_lists(scenario, people, np.random.default_rng(seed))
    intact = (1 - scenario.replaced) ** (2 * len(linker.KEYS))
    return Prepared(scenario, people, linker.train(first, second, intact, seed))


def run_batch(prepared: Prepared, seeds: Sequence[int]) -> Iterator[list[Row]]:
    scenario, sequential = prepared.scenario, linker.SequentialLinker(prepared.scoring_query)
    population = scenario.population
    for seed in seeds:
        random = np.random.default_rng(seed)
        registers, sizes = draw_lists(scenario, prepared.people, random)
        links = sequential.link([register[list(linker.KEYS)] for register in registers])
        reviews = {step: round(scenario.reviewed * len(registers[step])) for step in (1, 2)}
        two, three = (
            Trial(
                linker.with_truth(population.registers[:lists], population.strata, registers, *links),
                population,
                sizes,
            )
            for lists in (2, 3)
        )
        for trial in (two, three):
            trial.review(reviews, random)
        # Two lists cannot show their own dependence, so even their perfect linkage is biased by it.
        for_two = "(A + B) * sex" if ":sex" in population.model else "independence"
        rows = []
        for method in METHODS:
            rows += two.rows(method, for_two, "2 lists", interval=method == "by-pattern")
        for method in METHODS[:-1]:
            rows += three.rows(method, population.model, "3 lists")
        default = three.rows("by-pattern", population.model, "3 lists", interval=True, strata=True)
        default[0] |= (
            three.linked.rates() | three.efficiency() | {"true_model": three.picks_true_model("bic")}
        )
        rows += default
        for method in METHODS[2:]:
            rows += three.rows(method, f"{population.model} + A:B + A:C + B:C", "3 lists, all two-way")
        yield list(rows)


def draw_lists(
    scenario: Scenario, pool: pd.DataFrame | None, random: np.random.Generator
) -> tuple[list[pd.DataFrame], np.ndarray]:
    """The registers, each in random order, and the population's size by sex."""
    population = scenario.population
    people = (
        linker.generate_people(population.size, random)
        if pool is None
        else pool.sample(population.size, random_state=random)
    )
    columns = {name: values.to_numpy() for name, values in people.items()}
    cumulative = population.shares.cumsum(axis=1) / population.shares.sum(axis=1, keepdims=True)
    pattern = (random.random((population.size, 1)) > cumulative[columns["stratum"], :-1]).sum(axis=1)
    registers = []
    for bit in range(len(population.registers)):
        person = random.permutation(np.flatnonzero(pattern >> bit & 1))
        register = {name: values[person] for name, values in columns.items()}
        for key in linker.KEYS:
            replaced = random.random(len(person)) < scenario.replaced
            register[key][replaced] = random.choice(columns[key], replaced.sum())
        registers.append(pd.DataFrame({**register, "person": person}))
    return registers, np.bincount(columns["stratum"], minlength=len(population.strata))


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    return summarise_trials(results, ["precision", "recall", "simple", "post_stratified"])


def plot(results: pd.DataFrame, summary: pd.DataFrame, figure: Figure) -> None:
    """The paper's Figure 2, with a fourth column for the default correction."""
    totals = results[results["part"] == TOTAL]
    names = totals["scenario"].unique()
    figure.set_size_inches(12, 2 * len(names) + 0.5)
    grid = figure.subplots(len(names), len(METHODS), sharex=True, squeeze=False)
    for name, row in zip(names, grid, strict=True):
        for method, axes in zip(METHODS, row, strict=True):
            chosen = totals[(totals["scenario"] == name) & (totals["method"] == method)]
            for model in ("2 lists", "3 lists"):
                density(axes, chosen.loc[chosen["model"] == model, "estimate"], model)
            axes.axvline(POPULATION, color="black", linewidth=0.8, label="true size")
        row[0].set_ylabel(name)
    for method, axes in zip(METHODS, grid[0], strict=True):
        axes.set_title(method)
    grid[0, 0].legend(fontsize=8)
    figure.supxlabel("Estimated population size")
