"""The review's sample design: classes of records, and how many to review from each."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from undercount.doubts import LEAST_NAMED
from undercount.review import tuning
from undercount.review.design.decoys import Decoys
from undercount.review.design.given_links import given_rates
from undercount.review.design.screen_design import screened_cells
from undercount.sampling.allocation import allocate
from undercount.schemas.bands import EXPECTED_ERROR, GIVEN_ERROR, SURE_ERROR, TRUSTED
from undercount.schemas.counts import LinkageCounts
from undercount.schemas.tables import NO_CLASS

NAMED_PATTERNS = 3
_LEAST_RISK = 1e-10


@dataclass
class _Class:
    """Rows of the table of counts that are sampled together."""

    side: str
    members: list[int]
    records: int
    errors: float
    # Use the binomial variance, since errors may be most of the records. Else the Poisson one will do.
    binomial: bool = False

    def need(self, other: "_Class | None" = None) -> float:
        """Its size times its standard deviation, as in Neyman allocation: alone, or merged with another."""
        records = self.records + (other.records if other else 0)
        errors = self.errors + (other.errors if other else 0)
        return (max(records - errors * self.binomial, 0) * errors) ** 0.5

    def merged(self, other: "_Class") -> "_Class":
        members, records = self.members + other.members, self.records + other.records
        return _Class(self.side, members, records, self.errors + other.errors, self.binomial)


def design_sample(counts: LinkageCounts, sizes: Mapping[int, int | None]) -> pd.DataFrame:
    """Put each row of `counts.records` in a review class, and size each class's sample.

    Adds the columns `review_class`, `class_name`, `class_records` and `class_sample`. Classes do not
    depend on `sizes` (reviews by step; None for all), and no class's sample shrinks as a size grows.
    """
    design = _with_expected_rates(counts) if counts.screen else counts.records.reset_index(drop=True)
    step_of, observed, stratum, records = (
        design[column].to_numpy(np.int64) for column in ("step", "observed", "stratum", "records")
    )
    band = design["band"].to_numpy(object)
    number = np.full(len(design), NO_CLASS)
    names: list[str] = []
    totals: list[int] = []
    samples: list[int] = []
    for step in np.unique(step_of).tolist():
        screened = counts.is_screened(step)
        classes = (_screened_classes if screened else _classes)(counts, design, step)
        for each in classes:
            rows = each.members
            number[rows] = len(names)
            name = _name(counts, step, observed[rows], band[rows], stratum[rows[0]])
            if screened and each.side in ("unlinked", "partial", "given partial"):
                name += f", screened: {each.errors / each.records:.1%} expected wrong"
            names.append(name)
        size = np.array([records[each.members].sum() for each in classes])
        deviation = class_deviation(counts, design.assign(review_class=number), step)
        totals += size.tolist()
        samples += allocate(size, deviation, sizes[step]).tolist()

    # NO_CLASS is -1, so it picks the appended values.
    return design.assign(
        review_class=number,
        class_name=np.array([*_distinct(names), "not screened"], object)[number],
        class_records=np.array([*totals, 0], np.int64)[number],
        class_sample=np.array([*samples, 0], np.int64)[number],
    )


def _with_expected_rates(counts: LinkageCounts) -> pd.DataFrame:
    design = screened_cells(counts)
    design = design.assign(expected_error=design["band"].map(EXPECTED_ERROR), expected_split=0.0)
    for step in filter(counts.is_screened, counts.steps):
        own = design["step"] == step
        rates = Decoys(counts, design[own], step).expected_rates()
        # Rounded so that no processor's last digit can change a class.
        design.loc[own, ["expected_error", "expected_split"]] = np.column_stack(rates).round(10)
    return design


def _classes(counts: LinkageCounts, design: pd.DataFrame, step: int) -> list[_Class]:
    records, risk = design["records"].to_numpy(np.int64), error_risk(design)
    cells = _cells(counts, design, step, ["observed", "band"])
    limit = max(tuning.CLASSES_PER_STEP // len(cells), tuning.CLASSES_PER_GROUP)
    classes: list[_Class] = []
    for in_group in cells:
        unmerged = [
            _Class(_side(*key), rows, int(records[rows].sum()), records[rows].sum() * risk[rows[0]])
            for key, rows in in_group
        ]
        classes += _merge(unmerged, limit)
    return classes


def _screened_classes(counts: LinkageCounts, design: pd.DataFrame, step: int) -> list[_Class]:
    """No class reaches across two of the first phase's, so all its records have one design weight."""
    records, expansion = design["records"].to_numpy(np.int64), design["expansion"].to_numpy()
    rate = (design["expected_error"] + design["expected_split"]).clip(upper=0.99).to_numpy()
    cells = _cells(counts, design, step, ["observed", "band", "score"])
    classes: list[_Class] = []
    for in_group in cells:
        unmerged = defaultdict(list)
        for (observed, band, _), rows in in_group:
            if expansion[rows[0]]:
                side = _side(observed, band)
                if 0 < observed < (1 << step) - 1:
                    side = "given partial" if side == "given" else "partial"
                size = int(records[rows].sum())
                unmerged[side].append(_Class(side, rows, size, size * rate[rows[0]], binomial=True))
        for side, (most, fewest) in tuning.SCREENED_CLASSES.items():
            classes += _merge(unmerged[side], max(most // len(cells), fewest))
    return classes


def _cells(
    counts: LinkageCounts, design: pd.DataFrame, step: int, columns: list[str]
) -> list[list[tuple[tuple, list[int]]]]:
    """For each group, the rows of the design that have each value of the columns, in order."""
    group = counts.group_of_stratum().to_numpy()[design["stratum"].to_numpy(np.int64)]
    keys = list(zip(*(design[column].tolist() for column in columns), strict=True))
    cells: dict[int, dict[tuple, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row in np.flatnonzero(design["step"].to_numpy() == step).tolist():
        cells[group[row]][keys[row]].append(row)
    return [sorted(in_group.items()) for _, in_group in sorted(cells.items())]


def error_risk(records: pd.DataFrame) -> np.ndarray:
    """For each row of a table of records, the squared error that one of them is expected to add."""
    step, observed, count = (records[column].to_numpy(np.int64) for column in ("step", "observed", "records"))
    band, names = pd.factorize(records["band"].to_numpy(object))
    rate = np.array([EXPECTED_ERROR[name] for name in names])[band]
    risk, given = rate * (1 - rate), given_rates(records)
    for each in np.unique(step):
        linked = (step == each) & (observed > 0)
        unlinked = count[(step == each) & (observed == 0)].sum()
        in_band = np.bincount(band[linked], count[linked])[band[linked]]
        ceiling = np.maximum(tuning.FALSE_PER_UNLINKED * unlinked / in_band, EXPECTED_ERROR["strong"])
        # Another's false links need not leave any record unlinked, so they have no such ceiling.
        own = np.minimum(risk[linked], ceiling)
        risk[linked] = np.where(np.isnan(given[linked]), own, (given * (1 - given))[linked])
        partial = linked & (observed != (1 << each) - 1)
        if partial.any():
            size = np.bincount(observed[linked], count[linked])
            # Models with interactions lean hardest on the smallest cells.
            rarity = size[size > 0].mean() / np.maximum(size[observed[partial]], 1)
            risk[partial] += tuning.SPLIT_RISK * np.minimum(rarity, tuning.MOST_RARITY) ** 2
    return risk


def class_deviation(counts: LinkageCounts, design: pd.DataFrame, step: int) -> np.ndarray:
    """The standard deviation that the allocation assumes in each class, times its first-phase weight."""
    number = design["review_class"].to_numpy()
    chosen = (design["step"].to_numpy() == step) & (number != NO_CLASS)
    records = design["records"].to_numpy(np.int64)[chosen]
    position = np.unique(number[chosen], return_inverse=True)[1]

    def mean(values: np.ndarray | pd.Series) -> np.ndarray:
        total = np.bincount(position, records * np.asarray(values)[chosen])
        return total / np.maximum(np.bincount(position, records), 1)

    if counts.is_screened(step):
        error, split = mean(design["expected_error"]), mean(design["expected_split"])
        effect = np.where(mean(design["observed"]) > 0, tuning.FALSE_EFFECT, 1)
        risk = effect * error * (1 - error) + tuning.SPLIT_EFFECT * split * (1 - split)
        risk *= mean(design["expansion"]) ** 2
        need = np.bincount(position, records) * np.sqrt(risk)
        sure = (mean(design["observed"]) == (1 << step) - 1) & (error <= SURE_ERROR)
        if need[sure].any():
            risk[sure] *= max(tuning.SURE_SHARE * need[~sure].sum() / need[sure].sum(), 1) ** 2
    else:
        risk = mean(error_risk(design))
    # Rounded so that the order in which the rows were summed cannot break a tie.
    return np.sqrt(np.maximum(risk.round(10), _LEAST_RISK))


def _side(observed: int, band: str) -> str:
    if observed == 0:
        return "unlinked"
    if band in GIVEN_ERROR:
        return "given"
    return TRUSTED if band == TRUSTED else "linked"


def _merge(classes: list[_Class], limit: int) -> list[_Class]:
    """Merge neighbours in risk, where it costs least precision, until few and large enough."""
    classes = sorted(classes, key=lambda each: (each.side, each.errors / max(each.records, 1)))
    losses = [_loss(a, b) for a, b in pairwise(classes)]
    while True:
        allowed = losses
        if len(classes) <= limit:
            small = (min(a.records, b.records) < tuning.SMALLEST_CLASS for a, b in pairwise(classes))
            allowed = [loss if is_small else math.inf for loss, is_small in zip(losses, small, strict=True)]
        if (least := min(allowed, default=math.inf)) == math.inf:
            return classes
        position = allowed.index(least)
        classes[position : position + 2] = [classes[position].merged(classes[position + 1])]
        # Only the losses beside the merged class change.
        first = max(position - 1, 0)
        losses[first : position + 2] = [_loss(a, b) for a, b in pairwise(classes[first : position + 2])]


def _loss(a: _Class, b: _Class) -> float:
    return a.need(b) - a.need() - b.need() if a.side == b.side else math.inf


def _name(counts: LinkageCounts, step: int, observed: np.ndarray, bands: np.ndarray, stratum: int) -> str:
    patterns = sorted(set(observed.tolist()))
    if patterns == [0]:
        link = "unlinked"
    elif len(patterns) <= NAMED_PATTERNS:
        link = "linked to " + " or ".join(counts.pattern_name(pattern) for pattern in patterns)
    else:
        link = f"linked to any of {len(patterns)} patterns"
    present = set(bands)
    name = f"{counts.registers[step]}: {link} ({', '.join(b for b in EXPECTED_ERROR if b in present)})"
    if counts.groups:
        group = counts.group_of_stratum().to_numpy()
        # The name is quoted in messages, and a level that few people have could tell who they are.
        if counts.rows["rows"][group[counts.rows["stratum"]] == group[stratum]].sum() < LEAST_NAMED:
            return f"{name}, a small group"
    for column in counts.groups:
        value = counts.strata[column].iloc[stratum]
        name += f", {column} unknown" if pd.isna(value) else f", {column} = {value}"
    return name


def _distinct(names: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}, part {seen[name]}")
    return distinct
