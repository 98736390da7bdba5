"""The audit's sample design: classes of combined rows, and how many to draw from each."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from undercount.doubts import LEAST_NAMED
from undercount.errors import NoEstimateError
from undercount.estimation.intervals.variance import gradient
from undercount.estimation.model.terms import Model
from undercount.estimation.solve.solution import solve
from undercount.estimation.table.layout import without_covariates
from undercount.overcoverage import tuning
from undercount.sampling.allocation import allocate
from undercount.sampling.overlap import measured_factors
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.places import DIFFERING
from undercount.schemas.tables import AUDIT_DESIGN, AUDITABLE, NO_BAND


def design_audit(
    counts: LinkageCounts,
    auditable: pd.DataFrame,
    size: int | None,
    clean: int = 0,
    wrong: tuple[float, float] | None = None,
    earlier: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Classes are pattern by band by group. A larger `size` keeps them, and samples no fewer from any.

    `earlier` has the `guessed_rate`, the `answered` rows and their `ghosts` for each class of the run before.
    An audit of true values gives the guessed shares of `wrong` ones, where registers agree and where not. Its
    classes on a `clean` register come last. Manual: place.md#the-audit
    """
    cells = AUDITABLE.check(auditable).sort_values(["pattern", "group", "band", "stratum"], ignore_index=True)
    is_large = cells.groupby(["pattern", "group"])["rows"].transform("sum") >= tuning.FEWEST_BANDED
    keys = cells[["pattern", "group"]].assign(band=cells["band"].where(is_large, NO_BAND - 1))
    is_clean = (cells["pattern"] & clean > 0).rename("is_clean")
    keys["band"] = keys["band"].mask(is_clean, NO_BAND - 1)
    number = keys.groupby([is_clean, *keys]).ngroup().to_numpy()
    classes = keys.groupby(number).first()
    rows = np.bincount(number, cells["rows"]).astype(np.int64)
    banded = cells["band"].nunique() > 1
    bands = classes["band"]
    by_band = np.select([bands == 0, bands > 0], [tuning.IN_LOWEST_BAND, tuning.IN_OTHER_BANDS], 1)
    by_pattern = np.take(tuning.GUESSED_GHOSTS, registers_in(classes["pattern"]).clip(max=3) - 1)
    guess = np.minimum(by_pattern * by_band, 0.5) * (classes["pattern"].to_numpy() & clean == 0)
    classes["guessed_rate"] = guess
    if earlier is not None:
        classes["measured"] = _measured(earlier, guess)
        cells["measured"] = classes["measured"].to_numpy()[number]
    deviation = class_deviation(counts, classes)
    if wrong:
        deviation = _also_for_values(
            rows, deviation, np.take(wrong, classes["group"].str.endswith(DIFFERING))
        )
        cells["deviation"] = deviation[number]
    sample = allocate(rows, deviation, size, tuning.FEWEST_PER_CLASS)
    # The names are quoted in messages, and a level that few people have could tell who they are.
    people = cells.groupby("group")["rows"].sum()
    small = {group: f"small group {n}" for n, group in enumerate(people.index[people < LEAST_NAMED], 1)}
    names = []
    for pattern, group, band, *_ in classes.itertuples(index=False):
        parts = [counts.pattern_name(pattern)]
        if group:
            parts.append(small.get(group, group))
        if banded and band >= NO_BAND:
            parts.append("no score" if band == NO_BAND else f"score band {band + 1}")
        names.append(", ".join(parts))
    return cells.assign(
        audit_class=number,
        class_name=np.array(names, object)[number],
        guessed_rate=guess[number],
        class_rows=rows[number],
        class_sample=sample[number],
    )


def _also_for_values(rows: np.ndarray, of_ghosts: np.ndarray, wrong: np.ndarray) -> np.ndarray:
    """Raises each class's deviation towards that of its wrong values, as far as the ghosts can bear."""
    of_values, least = np.sqrt(wrong * (1 - wrong)), (rows @ of_ghosts) ** 2
    for factor in 0.9 ** np.arange(100):
        deviation = np.maximum(of_ghosts, round(factor, 6) * of_values)
        if (rows @ deviation) * (rows @ (of_ghosts**2 / deviation)) <= tuning.MOST_GHOST_VARIANCE * least:
            break
    return deviation


def class_deviation(counts: LinkageCounts, classes: pd.DataFrame) -> np.ndarray:
    """max(|g|, 0.5) sqrt(p (1 - p)), for the guessed share p of ghosts and the estimate's gradient g.

    Manual: coverage.md#the-sample
    """
    pattern, rate = classes["pattern"].to_numpy(), classes["guessed_rate"].to_numpy()
    variance = rate * (1 - rate) * np.asarray(classes.get("measured", 1))
    # Rounded so that no processor's last digit can change the sample.
    return np.maximum(abs(_slopes(counts)[pattern]), tuning.LEAST_SLOPE).round(3) * np.sqrt(variance)


def _measured(earlier: pd.DataFrame, guess: np.ndarray) -> list[float]:
    """The factor on each class's variance, from the earlier classes for which the same rate was guessed."""
    rate, answered, ghosts = (earlier[name].to_numpy() for name in ("guessed_rate", "answered", "ghosts"))
    factors = measured_factors(
        rate, ghosts * (1 - ghosts / np.maximum(answered, 1)), answered * rate * (1 - rate)
    )
    return [factors.get(each, 1.0) for each in guess]


def registers_in(patterns: Iterable[int]) -> np.ndarray:
    return np.array([int(pattern).bit_count() for pattern in patterns])


def classes_of(design: pd.DataFrame) -> pd.DataFrame:
    """One row for each class, in the order of their numbers."""
    return AUDIT_DESIGN.check(design).groupby("audit_class").first()


def _slopes(counts: LinkageCounts) -> np.ndarray:
    """By pattern, under independence: the user's model must not decide the sample, as it may change."""
    patterns = 1 << len(counts.registers)
    if counts.respondents is not None:
        return np.ones(patterns)
    rows = np.bincount(counts.rows["pattern"], counts.rows["rows"], patterns)[1:]
    try:
        solution = solve(
            without_covariates(counts.registers), Model(counts.registers, ()).generated_by([]), rows
        )
    except NoEstimateError:
        return np.ones(patterns)
    return np.append(1.0, gradient(solution))
