"""Bias and coverage of the default correction under hard conditions, with errors simulated on counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from undercount.correction.weights import correct_counts
from undercount.review.design.decoys import SCORES
from undercount.studies.protocol import Inputs, Row
from undercount.studies.simulate.error_model import ErrorModel, Gaps, StepRates
from undercount.studies.simulate.estimates import (
    TOTAL,
    UNKNOWN,
    Result,
    Table,
    Trial,
    result_row,
    summarise_trials,
)
from undercount.studies.simulate.plots import bias_and_coverage
from undercount.studies.simulate.populations import Population, log_linear
from undercount.studies.simulate.screening import (
    BANDS,
    BLIND,
    STRANGERS,
    TELLING,
    UNTELLING,
    USUAL,
    WEAK,
    Scores,
    overlapping,
    with_screen,
)

REPLICATES = 1_000
BATCH_SIZE = 100

AGES = {"young": 0.25, "middle": 0.45, "old": 0.3}
REGIONS, PEOPLE, ANSWERS = 60, 2_000, 200
# The regions are numbered from the best linked to the worst.
POOREST = 6


@dataclass(frozen=True)
class Scenario:
    errors: ErrorModel
    reviews: int
    unanswered: float = 0.0
    selects: bool = False
    scores: Scores = TELLING


@dataclass(frozen=True)
class Regions:
    """Regions whose linkage quality differs, with a review far too small to measure each.

    By default: usual scores (None for no screen), the screen's default size, and the true model.
    """

    errors: ErrorModel
    scores: Scores | None = USUAL
    screen: int | None = None
    model: str | None = None

    def trial(self, random: np.random.Generator) -> list[Result]:
        """Rows for `summarise_trials`: the total, every region, and the poorest once more."""
        population = self.errors.population
        linked, sizes = self.errors.link(random)
        steps, model = linked.counts.steps, self.model or population.model
        if self.scores:
            linked = with_screen(linked, dict.fromkeys(steps, self.scores), self.screen, random)
        review = linked.review(dict.fromkeys(steps, ANSWERS // len(steps)), random)
        seed = int(random.integers(2**31))
        made = correct_counts(linked.counts, *review, seed=seed)
        found = Table(linked, ["region"], made.cells, made.replicates).intervals(model, seed)
        perfect = Table(linked, ["region"], linked.perfect).estimates(population.model)
        regions = [((name,), size) for name, size in zip(population.strata["region"], sizes, strict=True)]
        parts: dict[str, list] = {
            TOTAL: [((), sizes.sum())],
            "regions": regions,
            "poorest": regions[-POOREST:],
        }
        rows = []
        for part, members in parts.items():
            for key, truth in members:
                own, reference = found.get(key, UNKNOWN), perfect.get(key, UNKNOWN).estimate
                lower, upper = own.interval
                row = result_row(self.model or "true", "by-pattern", part, truth, reference, own)
                rows.append(row | {"width": 100 * (upper - lower) / truth})
        return rows


def scenarios(inputs: Inputs) -> dict[str, Scenario | Regions]:
    three, four = _population(50_000, [0.75, 0.6, 0.45]), _population(50_000, [0.7, 0.55, 0.45, 0.35])
    census = _population(17_000_000, [0.9, 0.8, 0.6])
    equal, unequal = ([0.08] * 3, [0.02] * 3), ([0.16, 0.06, 0.03], [0.04, 0.02, 0.01])
    # People on B alone have no age, as B does not record it.
    without_b = Gaps(np.array([[False], [True]]), np.array([[p != 2, p == 2] for p in range(8)], float))
    return {
        "errors differ by age": Scenario(_errors(three, *unequal), 1_000),
        "errors differ by age, grouped": Scenario(_errors(three, *unequal, groups=("age",)), 1_000),
        "four lists": Scenario(_errors(four, *equal), 1_000),
        "B lacks age": Scenario(_errors(three, *equal, gaps=without_b), 1_000),
        "30% unanswered": Scenario(_errors(three, *equal), 1_000, unanswered=0.3),
        "nearly everyone listed": Scenario(_errors(_population(50_000, [0.9, 0.85, 0.8]), *equal), 1_000),
        "17 million": Scenario(_errors(census, [1.5e-4] * 3, [2e-4] * 3), 2_000, selects=True),
        "17 million, hidden errors": Scenario(
            _errors(census, [3e-4] * 3, [5e-3] * 3, bands=BLIND), 2_000, scores=UNTELLING
        ),
        **region_scenarios(),
    }


def _population(size: int, coverage: list[float]) -> Population:
    effects = {"A": [-0.8, 0.0, 0.6], "C": [0.5, 0.0, -0.5]}
    return log_linear(size, coverage, dependence={"AB": 0.7}, covariate="age", levels=AGES, effects=effects)


def _errors(
    population: Population,
    missed: list[float],
    falsely: list[float],
    *,
    bands: dict[str, dict[str, float]] = BANDS,
    gaps: Gaps | None = None,
    groups: tuple[str, ...] = (),
) -> ErrorModel:
    rates = StepRates(np.array(missed), np.array(falsely), bands)
    return ErrorModel(population, (rates,) * (len(population.registers) - 1), gaps, groups)


def region_scenarios() -> dict[str, Regions]:
    usual, blind, covered = _regional_errors(), _regional_errors(bands=BLIND), _regional_errors(effect=0.5)
    equal = _regional_errors(np.full(REGIONS, 0.07))
    few = _regional_errors(np.repeat([0.03, 0.2], [REGIONS - POOREST, POOREST]))
    hidden = np.array([[False], [True]])
    gaps = Gaps(hidden, np.array([[1 - 0.15 ** p.bit_count(), 0.15 ** p.bit_count()] for p in range(8)]))
    without_b = Gaps(hidden, np.array([[p != 2, p == 2] for p in range(8)], float))
    misleading = overlapping(np.linspace(0, 0.4, REGIONS))
    # Commoner names raise the strangers' scores, in an order that has nothing to do with the error rates.
    common = STRANGERS * np.where(SCORES[0] + 8 < SCORES, np.resize([[0.5], [1], [2]], (REGIONS, 1)), 1)
    return {
        "regions": Regions(usual),
        "regions, two lists": Regions(_regional_errors(coverage=(0.8, 0.7))),
        "regions, equal rates": Regions(equal),
        "regions, six poor": Regions(few),
        "regions, false links": Regions(
            _regional_errors(np.full(REGIONS, 0.03), np.geomspace(0.02, 0.2, REGIONS))
        ),
        "regions, some unknown": Regions(replace(usual, gaps=gaps)),
        "regions, B lacks them": Regions(replace(usual, gaps=without_b)),
        "regions, misleading scores": Regions(usual, replace(misleading, strangers=common)),
        "regions, thin screen": Regions(usual, screen=1_500),
        "regions, weak scores": Regions(blind, WEAK),
        "regions, untelling scores": Regions(blind, UNTELLING),
        "regions, no screen": Regions(usual, None),
        "regions, no screen or bands": Regions(blind, None),
        "regions, coverage differs": Regions(covered),
        "regions, coverage differs, bic": Regions(covered, model="bic"),
        "regions, coverage differs, main effects": Regions(covered, model="A + B + C + region"),
    }


def _regional_errors(
    missed: np.ndarray | None = None,
    falsely: np.ndarray | None = None,
    *,
    coverage: tuple[float, ...] = (0.8, 0.7, 0.6),
    bands: dict[str, dict[str, float]] = BANDS,
    effect: float = 0.0,
) -> ErrorModel:
    """`effect` is the standard deviation between regions of the log odds of being on A, and on B."""
    levels = {f"{region:02}": 1 / REGIONS for region in range(REGIONS)}
    effects = dict(zip("AB", np.random.default_rng(0).normal(0, effect, (2, REGIONS)).tolist(), strict=True))
    population = log_linear(
        REGIONS * PEOPLE, coverage, covariate="region", levels=levels, effects=effects if effect else None
    )
    rates = StepRates(
        np.geomspace(0.02, 0.16, REGIONS) if missed is None else missed,
        np.full(REGIONS, 0.005) if falsely is None else falsely,
        bands,
    )
    return ErrorModel(population, (rates,) * (len(coverage) - 1))


def run_batch(prepared: Scenario | Regions, seeds: Sequence[int]) -> Iterator[list[Row]]:
    population = prepared.errors.population
    for seed in seeds:
        random = np.random.default_rng(seed)
        if isinstance(prepared, Regions):
            yield list(prepared.trial(random))
            continue
        linked, sizes = prepared.errors.link(random)
        linked = with_screen(linked, dict.fromkeys(linked.counts.steps, prepared.scores), None, random)
        trial = Trial(linked, population, sizes)
        trial.review(dict.fromkeys(linked.counts.steps, prepared.reviews), random, prepared.unanswered)
        rows = trial.rows("by-pattern", population.model, "true", interval=True, strata=True)
        rows[0] |= {"errors_found": trial.errors_found()}
        if prepared.selects:
            rows[0]["true_model"] = trial.picks_true_model("bic")
        rows += trial.rows("uncorrected", population.model, "true")
        yield list(rows)


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    return summarise_trials(results, ["errors_found", "width"])


plot = bias_and_coverage
