"""The review's sample design: classes of records, and how many to review from each."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from undercount.correction.allocation import allocate
from undercount.exchange.bands import EXPECTED_ERROR, TRUSTED
from undercount.exchange.counts import LinkageCounts

# With the minimum per class, sixteen classes fit a sample of fifty.
CLASSES_PER_STEP = 16
CLASSES_PER_GROUP = 5
SMALLEST_CLASS = 8
# A row that lacks some earlier register may be half of a person split in two, however firm the new link.
SPLIT_RISK = 0.004
# A false link moves a count only if its record has no partner, so a band's false links are expected to be
# few beside the unlinked records. Weak keys, where most links score low, would else swallow the sample.
FALSE_PER_UNLINKED = 0.02
NAMED_PATTERNS = 3


@dataclass
class _Class:
    """Rows of the table of counts that are sampled together."""

    side: str
    members: list[int]
    records: int
    errors: float

    @property
    def need(self) -> float:
        return (self.records * self.errors) ** 0.5

    def merged(self, other: "_Class") -> "_Class":
        return _Class(
            self.side, self.members + other.members, self.records + other.records, self.errors + other.errors
        )


def design_sample(counts: LinkageCounts, sizes: Mapping[int, int | None]) -> pd.DataFrame:
    """Put each row of `counts.records` in a review class, and size each class's sample.

    Adds the columns `review_class`, `class_name`, `class_records` and `class_sample`. Classes do not
    depend on `sizes` (reviews by step; None for all), and no class's sample shrinks as a size grows.
    """
    design = counts.records.reset_index(drop=True)
    step_of, observed, stratum, records = (
        design[column].to_numpy(np.int64) for column in ("step", "observed", "stratum", "records")
    )
    band = design["band"].to_numpy(object)
    group = counts.group_of_stratum().to_numpy()[stratum]
    risk = error_risk(design)

    number = np.zeros(len(design), np.int64)
    names: list[str] = []
    totals: list[int] = []
    samples: list[int] = []
    for step in np.unique(step_of).tolist():
        cells: dict[int, dict[tuple[int, str], list[int]]] = defaultdict(lambda: defaultdict(list))
        for row in np.flatnonzero(step_of == step).tolist():
            cells[group[row]][observed[row], band[row]].append(row)
        limit = max(CLASSES_PER_STEP // len(cells), CLASSES_PER_GROUP)
        classes: list[_Class] = []
        for _, in_group in sorted(cells.items()):
            unmerged = [
                _Class(_side(*key), rows, int(records[rows].sum()), records[rows].sum() * risk[rows[0]])
                for key, rows in sorted(in_group.items())
            ]
            classes += _merge(unmerged, limit)
        for each in classes:
            number[each.members] = len(names)
            rows = each.members
            names.append(_name(counts, step, observed[rows], band[rows], stratum[rows[0]]))
        size = np.array([each.records for each in classes])
        totals += size.tolist()
        samples += allocate(
            size, class_deviation(design, step_of == step, number, risk), sizes[step]
        ).tolist()

    return design.assign(
        review_class=number,
        class_name=np.array(_distinct(names), object)[number],
        class_records=np.array(totals, np.int64)[number],
        class_sample=np.array(samples, np.int64)[number],
    )


def error_risk(records: pd.DataFrame) -> np.ndarray:
    """For each row of a table of records, the squared error that one of them is expected to add."""
    step, observed, count = (records[column].to_numpy(np.int64) for column in ("step", "observed", "records"))
    band, names = pd.factorize(records["band"].to_numpy(object))
    rate = np.array([EXPECTED_ERROR[name] for name in names])[band]
    risk = rate * (1 - rate)
    for each in np.unique(step):
        linked = (step == each) & (observed > 0)
        unlinked = count[(step == each) & (observed == 0)].sum()
        in_band = np.bincount(band[linked], count[linked])[band[linked]]
        ceiling = np.maximum(FALSE_PER_UNLINKED * unlinked / in_band, EXPECTED_ERROR["strong"])
        risk[linked] = np.minimum(risk[linked], ceiling)
        partial = linked & (observed != (1 << each) - 1)
        if partial.any():
            size = np.bincount(observed[linked], count[linked])
            # Models with interactions relative_rate hardest on the smallest cells.
            rarity = size[size > 0].mean() / np.maximum(size[observed[partial]], 1)
            risk[partial] += SPLIT_RISK * np.minimum(rarity, 5) ** 2
    return risk


def class_deviation(
    design: pd.DataFrame, chosen: np.ndarray, number: np.ndarray, risk: np.ndarray
) -> np.ndarray:
    """The standard deviation that the allocation assumes for each class among the chosen rows."""
    records = design["records"].to_numpy(np.int64)[chosen]
    position = np.unique(number[chosen], return_inverse=True)[1]
    mean = np.bincount(position, records * risk[chosen]) / np.maximum(np.bincount(position, records), 1)
    # Rounded so that the order in which the rows were summed cannot break a tie.
    return np.sqrt(np.maximum(mean.round(10), 1e-10))


def _side(observed: int, band: str) -> str:
    if observed == 0:
        return "unlinked"
    return TRUSTED if band == TRUSTED else "linked"


def _merge(classes: list[_Class], limit: int) -> list[_Class]:
    """Merge neighbours in risk, where it costs least precision, until few and large enough."""
    classes = sorted(classes, key=lambda each: (each.side, each.errors / max(each.records, 1)))
    while True:
        crowded = len(classes) > limit
        losses = [
            (((a.records + b.records) * (a.errors + b.errors)) ** 0.5 - a.need - b.need, position)
            for position, (a, b) in enumerate(pairwise(classes))
            if a.side == b.side and (crowded or min(a.records, b.records) < SMALLEST_CLASS)
        ]
        if not losses:
            return classes
        position = min(losses)[1]
        classes[position : position + 2] = [classes[position].merged(classes[position + 1])]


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
