"""A fit's strata and margins once people are moved to where they belong."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from undercount.estimation.intervals.variance import normal_quantile
from undercount.estimation.result.figures import Estimated, FitFigures
from undercount.estimation.table.known_figures import FIGURES, SE, TOTAL, Row
from undercount.estimation.table.transfers import Transfers, blocks_of
from undercount.files.cells import level_text
from undercount.files.names import fold, match_name

Part = TypeVar("Part", bound=Estimated)


class _Change(NamedTuple):
    estimate: np.ndarray
    observed: np.ndarray
    variance: np.ndarray


def transferred(figures: FitFigures, transfers: Transfers) -> FitFigures:
    """The total, and a margin without a moved covariate, are left as they are."""
    names, z = figures.covariates, normal_quantile(figures.level)
    fitted = pd.DataFrame([each.levels for each in figures.strata], columns=names, dtype=object)
    strata = transfers.strata.map(level_text)
    place = pd.MultiIndex.from_frame(fitted).get_indexer(pd.MultiIndex.from_frame(strata[names]))
    sizes = np.array([*((each.estimate, each.observed) for each in figures.strata), (0, 0)])[place].T
    parts: list[tuple[tuple[str, ...], Sequence[str | None]]] = [
        (tuple(names), s.levels) for s in figures.strata
    ]
    parts += [(tuple(each.levels), tuple(each.levels.values())) for each in figures.margins]
    numbers: dict[tuple[str, ...], dict[Sequence[str | None], int]] = {}
    groups = {}
    for by in dict.fromkeys(by for by, _ in parts):
        groups[by], distinct = pd.MultiIndex.from_frame(strata[list(by)]).factorize()
        numbers[by] = {levels: number for number, levels in enumerate(distinct)}
    changes = _changes(transfers, sizes, groups)

    def moved(part: Part, by: tuple[str, ...], levels: Sequence[str | None]) -> Part:
        if by not in changes or (number := numbers[by].get(levels)) is None:
            return part
        gain, observed_gain, variance = (float(values[number]) for values in changes[by])
        return _moved(part, gain, observed_gain, variance, z)

    return replace(
        figures,
        strata=[moved(each, *part) for each, part in zip(figures.strata, parts, strict=False)],
        margins=[
            moved(each, *part) for each, part in zip(figures.margins, parts[len(fitted) :], strict=True)
        ],
    )


def _changes(
    transfers: Transfers, sizes: np.ndarray, groups: dict[tuple[str, ...], np.ndarray]
) -> dict[tuple[str, ...], _Change]:
    """By set of covariates. The errors of two covariates' transfers are independent."""
    sums: dict[tuple[str, ...], np.ndarray] = {}
    for own in transfers.each:
        block, replicates = blocks_of(transfers.strata, own.covariate), len(own.leaving) - 1
        gains = [own.net(people, block) for people in sizes]
        touched = {by: group for by, group in groups.items() if own.covariate in by}
        for by, group in touched.items():
            sums.setdefault(by, np.zeros((3, group.max() + 1)))[:2] += [np.bincount(group, g) for g in gains]
        for row in range(1, replicates + 1):
            error = own.net(sizes[0], block, row) - gains[0]
            for by, group in touched.items():
                sums[by][2] += np.bincount(group, error) ** 2 / replicates
    return {by: _Change(*values) for by, values in sums.items()}


def _moved(part: Part, gain: float, observed_gain: float, variance: float, z: float) -> Part:
    def widened(interval: tuple[float, float]) -> tuple[float, float]:
        centre = min(max(part.estimate, interval[0]), interval[1])
        below, above = (((end - centre) ** 2 + z**2 * variance) ** 0.5 for end in interval)
        return max(centre + gain - below, 0.0), max(centre + gain + above, 0.0)

    return replace(
        part,
        estimate=max(part.estimate + gain, 0.0),
        observed=max(part.observed + observed_gain, 0.0),
        se=(part.se**2 + variance) ** 0.5,
        interval=widened(part.interval),
        sampling_interval=widened(part.sampling_interval),
    )


def as_registered(rows: Sequence[Row], transfers: Transfers) -> list[Row]:
    """An outside total is of the people who really live there, and the fit of those who are listed there."""
    listed = []
    for row in rows:
        named = {match_name(name, list(transfers.strata)): row[name] for name in row.keys() - FIGURES}
        if TOTAL in row and None not in named and any(own.covariate in named for own in transfers.each):
            inside = np.all(
                [_plain(transfers.strata[n]) == _plain(pd.Series([v]))[0] for n, v in named.items()], 0
            )
            draws = range(len(transfers.each[0].leaving))
            gains = np.array([transfers.net(transfers.people, draw)[inside].sum() for draw in draws])
            error = float(np.sqrt(float(row[SE]) ** 2 + ((gains[1:] - gains[0]) ** 2).mean()))
            row = {**row, TOTAL: max(float(row[TOTAL]) - float(gains[0]), 1.0), SE: error}
        listed.append(row)
    return listed


def as_given(figures: FitFigures, given: Sequence[Row], listed: Sequence[Row]) -> FitFigures:
    """Undoes `as_registered` in the account of the outside figures."""
    if not figures.known:
        return figures
    restored = []
    for figure, row, used in zip(figures.known.figures, given, listed, strict=True):
        if row is not used:
            gain = float(row[TOTAL]) - figure.value
            figure = replace(figure, without=figure.without + gain, estimate=figure.estimate + gain)
            figure = replace(figure, value=float(row[TOTAL]), se=float(row[SE]))
        restored.append(figure)
    return replace(figures, known=replace(figures.known, figures=restored))


def _plain(levels: pd.Series) -> np.ndarray:
    return levels.map(lambda level: fold(str(level)).lstrip("0")).to_numpy()
