"""`scenarios`: refits a table under assumed shares of erroneous captures and missed links."""

import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from undercount.classical import tuning
from undercount.classical.linked_table import LinkedTable
from undercount.classical.rates import Given, as_list, number
from undercount.display import Block, Displayed, Sentences, Table, formatted, warning_lines
from undercount.doubts import LEAST_NAMED
from undercount.errors import InputError, NoEstimateError
from undercount.estimation import fit
from undercount.estimation.intervals.variance import lognormal_intervals, measure_sizes
from undercount.estimation.model.formula import criterion_of
from undercount.estimation.model.terms import Model
from undercount.estimation.result.figures import Absent
from undercount.estimation.result.run_figures import Scenario
from undercount.estimation.solve.solution import solve
from undercount.estimation.table.reading import TableSource
from undercount.estimation.table.stored import own_table
from undercount.files.cells import level_text
from undercount.files.names import find_column, fold, match_name, optional_column
from undercount.files.numbers import to_numbers
from undercount.files.stored import ESTIMATE_FILE, TABLE_FILE, UNLINKED_FILE, stamped
from undercount.files.tables import read_table

# Lets a pattern that has no link yet receive one when the others are full.
LEAST_WEIGHT = 1e-9
SHARES = ("incomplete_erroneous", "incomplete_missed", "complete_erroneous", "complete_missed")
BASELINE = (0.0, 0.0, 0.0, 0.0)
# Table 2 of Bakker et al., in its order.
BAKKER = [
    (erroneous, 1 - erroneous, complete_erroneous, complete_missed)
    for erroneous in (0.75, 1.0)
    for complete_missed in (0.0, 0.05)
    for complete_erroneous in (0.0, 0.05)
]


@dataclass(frozen=True)
class Unlinked:
    """One register's unlinked records: the table's entries that hold them, and how many lack a key."""

    table: LinkedTable
    bit: int
    entries: np.ndarray
    incomplete: np.ndarray

    @classmethod
    def of(
        cls, table: LinkedTable, register: str | None, keys: pd.DataFrame | float, source: str
    ) -> "Unlinked":
        """`keys` is the share with an incomplete key, or a table of it such as a run's unlinked.csv."""
        lists = list(table.layout.lists)
        if (name := lists[-1] if register is None else match_name(register, lists)) is None:
            raise InputError(f"There is no register {register!r}; there are {', '.join(lists)}.")
        bit = 1 << lists.index(name)
        table = table.with_room_on(bit)
        entries = np.flatnonzero((table.layout.pattern == bit) & (table.counts > 0))
        share = (
            _incomplete_shares(table, entries, name, keys, source) if isinstance(keys, pd.DataFrame) else keys
        )
        return cls(table, bit, entries, share * table.counts[entries])

    @property
    def register(self) -> str:
        return self.table.layout.lists[self.bit.bit_length() - 1]

    @property
    def complete(self) -> np.ndarray:
        return self.table.counts[self.entries] - self.incomplete

    def redefine(self, erroneous: np.ndarray, missed: np.ndarray) -> np.ndarray:
        """The table's counts after so many records of each entry are removed, and so many are linked.

        A missed link joins a row that lacks this register and agrees on the covariates that both know. It
        falls on patterns and strata as the register's found links do, as far as there are rows to join.
        """
        counts = self.table.counts.copy()
        counts[self.entries] -= erroneous + missed
        pattern, codes = self.table.layout.pattern, self.table.codes
        free = np.flatnonzero((pattern & self.bit == 0) & (counts > 0))
        joined, links = self._joined(free)
        # Records with a known stratum have the fewest possible partners, so they go first.
        masks, mask_of = np.unique(codes[self.entries] < 0, axis=0, return_inverse=True)
        for position in np.argsort(masks.sum(axis=1), kind="stable"):
            own = mask_of.ravel() == position
            known = np.vstack([codes[self.entries[own]], codes[free]])[:, ~masks[position]]
            group = np.unique(known, axis=0, return_inverse=True)[1].ravel()
            wanted = np.bincount(group[: own.sum()], missed[own], group.max() + 1)
            moved = _share_out(wanted, group[own.sum() :], links, counts[free])
            # What is left may join rows with an unknown covariate, as those could be in any stratum.
            vague = (codes[free] < 0).any(axis=1) * (counts[free] - moved)
            moved += _share_out(
                np.array([wanted.sum() - moved.sum()]), np.zeros(len(free), int), links, vague
            )
            if (short := wanted.sum() - moved.sum()) > 0.5 + 1e-3 * missed.sum():
                raise NoEstimateError(
                    f"{short:,.0f} of the {missed.sum():,.0f} missed links of {self.register} cannot be "
                    "placed: the other registers have too few rows left in their strata."
                )
            counts[free] -= moved
            np.add.at(counts, joined, moved)
            # The few records that find no partner in a small stratum stay unlinked.
            counts[self.entries[own]] += missed[own] * max(short, 0) / max(wanted.sum(), LEAST_WEIGHT)
        return np.where(counts > 1e-9, counts, 0.0)

    def _joined(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each free entry's rows go once they are linked, and its weight in sharing the links out."""
        layout, counts = self.table.layout, self.table.counts
        totals, pattern = self.table.totals, layout.pattern[free]
        groups = {tuple(row): layout.cells + index for index, row in enumerate(layout.groups.tolist())}
        joined = free + self.bit
        for position in np.flatnonzero(free >= layout.cells):
            key = pattern[position] | self.bit, *layout.groups[free[position] - layout.cells, 1:]
            joined[position] = groups[key]
        # A sparse stratum borrows the odds of a link from the pattern as a whole.
        pooled = counts[free] * totals[pattern | self.bit] / totals[pattern]
        return joined, counts[joined] + tuning.POOLED_ODDS_WEIGHT * pooled + LEAST_WEIGHT * counts[free]


def _share_out(wanted: np.ndarray, group: np.ndarray, weights: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Shares each group's amount over its members by weight; what one has no room for goes to the rest."""
    given, is_open = np.zeros(len(room)), room > 0
    while is_open.any():
        left = np.maximum(wanted - np.bincount(group, given, len(wanted)), 0)
        total = np.bincount(group, weights * is_open, len(wanted))
        offer = given + weights * is_open * np.divide(left, total, out=0 * left, where=total > 0)[group]
        given, full = np.minimum(offer, room), is_open & (offer > room)
        if not full.any():
            break
        is_open &= ~full
    return given


def _incomplete_shares(
    table: LinkedTable, entries: np.ndarray, name: str, keys: pd.DataFrame, source: str
) -> np.ndarray:
    """Each entry's share of incomplete keys, by whichever of the table's covariates `keys` has."""
    columns = [str(column) for column in keys.columns]
    complete, incomplete = (
        to_numbers(keys[find_column(columns, kind, source)], source).to_numpy(float)
        for kind in ("complete", "incomplete")
    )
    if not (np.minimum(complete, incomplete) >= 0).all():
        raise InputError(f"{source}: complete and incomplete must be counts, with none empty or negative.")
    own = np.ones(len(keys), bool)
    if registers := optional_column(columns, "register", source):
        own = keys[registers].astype(str).map(fold).to_numpy() == fold(name)
    covariates = {name: optional_column(columns, name, source) for name in table.layout.covariates}
    shared = {covariate: column for covariate, column in covariates.items() if column}
    found: dict[tuple, np.ndarray] = {}
    values = zip(*(map(level_text, keys[column][own]) for column in shared.values()), own[own], strict=True)
    for (*key, _), *pair in zip(values, complete[own], incomplete[own], strict=True):
        found[tuple(key)] = found.get(tuple(key), 0) + np.array(pair)
    wanted = [table.layout.values(codes) for codes in table.codes[entries]]
    pairs = np.reshape([found.get(tuple(one[c] for c in shared), [0, 0]) for one in wanted], (-1, 2))
    total, counted = sum(pair.sum() for pair in found.values()), table.counts[entries].sum()
    if abs(total - counted) > 0.5 + 1e-6 * counted:
        raise InputError(
            f"{source} does not belong to this table: it has {total:,.0f} records on {name} alone, "
            f"and the table {counted:,.0f}."
        )
    if not pairs.sum(axis=1).all():
        lacking, people = wanted[at := pairs.sum(axis=1).argmin()], table.counts[entries][at]
        where = ", ".join(f"{covariate}={lacking[covariate] or 'unknown'}" for covariate in shared)
        where = where if people >= LEAST_NAMED else "a small stratum"
        raise InputError(f"{source} has no records of {name} for {where}, but the table has.")
    return pairs[:, 1] / pairs.sum(axis=1)


@dataclass(frozen=True)
class Scenarios(Displayed):
    """The baseline and each scenario, for one register's `complete` and `incomplete` unlinked records."""

    register: str
    complete: float
    incomplete: float
    model: str
    rows: list[dict[str, Any]]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        about = {name: getattr(self, name) for name in ("register", "complete", "incomplete", "model")}
        return stamped({**about, "scenarios": self.rows, "warnings": self.warnings})

    def to_pandas(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.rows)
        limits = [interval or [None, None] for interval in frame.pop("interval")]
        frame[["lower", "upper"]] = np.array(limits, dtype=float)
        return frame

    def _blocks(self) -> list[Block]:
        title = (
            f"On {self.register} alone: {self.incomplete:,.0f} records with an incomplete key and "
            f"{self.complete:,.0f} with a complete one. Model {self.model}."
        )
        notes = [f"{row['name']}: {row['note']}" for row in self.rows if row["note"]]
        return [Sentences([title]), Table(self._shown()), Sentences(notes + warning_lines(self.warnings))]

    def _shown(self) -> pd.DataFrame:
        frame = self.to_pandas()
        shown = frame[["name"]].rename(columns={"name": "scenario"})
        for kind in ("incomplete", "complete"):
            pairs = zip(frame[f"{kind}_erroneous"], frame[f"{kind}_missed"], strict=True)
            shown[f"{kind}: erroneous / missed"] = [f"{100 * a:g}% / {100 * b:g}%" for a, b in pairs]
        return shown.join(formatted(frame[["unobserved", "estimate", "lower", "upper"]]))


def scenarios(
    source: TableSource,
    *,
    register: str | None = None,
    incomplete: float | TableSource | None = None,
    grid: Sequence[Given] | None = None,
    model: str | None = None,
    lists: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
) -> Scenarios:
    """Treats shares of one register's unlinked records as erroneous or as missed links (Bakker et al.).

    The baseline is the table as linked: scenarios stand in for a review, so its correction is left out.

    Args:
        source: A finished run's folder, or a capture table as for `fit`.
        register: Whose records on no other register are in doubt; the last by default.
        incomplete: The share of them with an incomplete linkage key, or a frame or file with any of the
            covariates and the counts `complete` and `incomplete`. A run brings its own.
        grid: For each scenario four shares: erroneous and missed among the incomplete keys, then erroneous
            and missed among the complete ones. By default the paper's eight.
        model: One model serves all scenarios: the run's, or else that which `bic` picks for the baseline.
        lists, covariates: The columns' names, inferred by default.

    Example:
        If half of the 100 records on B alone are erroneous, 800 * 500 / 400 becomes 800 * 450 / 400.

        >>> table = pd.DataFrame({"A": [1, 1, 0], "B": [1, 0, 1], "count": [400, 400, 100]})
        >>> [round(row["estimate"]) for row in scenarios(table, grid=[(0, 0, 0.5, 0)]).rows]
        [1000, 900]
    """
    folder = _run_folder(source)
    table = LinkedTable.read(source, lists, covariates)
    warnings = list(table.warnings)
    if folder and incomplete is None and (folder / UNLINKED_FILE).is_file() and lists is None:
        incomplete = folder / UNLINKED_FILE
    if folder and model is None and lists is None and covariates is None:
        model = _run_model(folder / ESTIMATE_FILE)
    unlinked = Unlinked.of(table, register, *_keys(0.0 if incomplete is None else incomplete))
    if not len(unlinked.entries):
        warnings.append(f"Nobody is on {unlinked.register} alone, so every scenario is the baseline.")
    elif incomplete is None:
        warnings.append(
            "Nothing says which keys are incomplete, so all were taken as complete and the shares for "
            "incomplete keys have no effect. Give their share or their counts as `incomplete`."
        )
    if model is None or criterion_of(model):
        layout, frame = table.layout, table.frame(count=table.counts)
        model = fit(
            own_table(frame, layout.lists, layout.covariates),
            model=model,
            interval="lognormal",
            dependence="none",
            random_effects=False,
        ).model
    stated = table.model(model)
    shares = BAKKER if grid is None else [_shares(one) for one in grid]
    rows = list(refit(unlinked, stated, shares, intervals=True))
    if rows[0].estimate is None and not any(row.estimate for row in rows):
        raise NoEstimateError(rows[0].note)
    totals = float(unlinked.complete.sum()), float(unlinked.incomplete.sum())
    return Scenarios(unlinked.register, *totals, stated.text, [row.to_dict() for row in rows], warnings)


def refit(
    unlinked: Unlinked, model: Model, grid: Sequence[Sequence[float]], *, intervals: bool
) -> Iterator[Scenario]:
    """The baseline, then each scenario. One that is impossible has a note in place of its figures."""
    records = np.array([unlinked.incomplete, unlinked.complete])
    for position, shares in enumerate([BASELINE, *grid]):
        erroneous, missed = np.reshape(shares, (2, 2)).T @ records
        row = Scenario(
            name=f"Scenario {position}" if position else "Baseline",
            register=unlinked.register,
            incomplete_erroneous=shares[0],
            incomplete_missed=shares[1],
            complete_erroneous=shares[2],
            complete_missed=shares[3],
            removed=float(erroneous.sum()),
            linked=float(missed.sum()),
            estimate=None,
            observed=None,
            unobserved=None,
            se=None if intervals else Absent.KEY,
            interval=None if intervals else Absent.KEY,
            note=None,
        )
        try:
            counts = unlinked.redefine(erroneous, missed)
            solution = solve(unlinked.table.layout, model, counts)
        except NoEstimateError as error:
            yield replace(row, note=str(error))
            continue
        observed, unobserved = float(counts.sum()), float(solution.unobserved.sum())
        row = replace(row, estimate=observed + unobserved, observed=observed, unobserved=unobserved)
        if intervals:
            sizes = measure_sizes(solution, counts, None)
            lower, upper = lognormal_intervals(sizes, 0.95)[0].tolist()
            row = replace(row, se=float(sizes.se[0]), interval=(lower, upper))
        yield row


def _shares(given: Given) -> tuple[float, ...]:
    shares = tuple(number("share", value) for value in as_list(given))
    if len(shares) != 4 or min(shares) < 0 or max(sum(shares[:2]), sum(shares[2:])) > 1 + 1e-12:
        raise InputError(
            "A scenario is four shares from 0 to 1: erroneous and missed for incomplete keys, then for "
            f"complete keys, each pair adding up to at most 1. {given} is not."
        )
    return shares


def _keys(given: float | TableSource) -> tuple[pd.DataFrame | float, str]:
    if isinstance(given, pd.DataFrame):
        return given, "The table of incomplete keys"
    try:
        share = number("share", str(given))
    except InputError:
        return read_table(str(given), expected=["complete", "incomplete"]), str(given)
    if not 0 <= share <= 1:
        raise InputError(f"The share of incomplete keys must be from 0 to 1, not {given}.")
    return share, ""


def _run_folder(source: TableSource) -> Path | None:
    """The run that the source is, or is the table of."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source)
    if path.is_dir() and not (path / TABLE_FILE).is_file():
        raise InputError(f"{path} is not the output folder of a finished run: it has no {TABLE_FILE}.")
    folder = path.parent if path.name == TABLE_FILE else path
    return folder if folder.is_dir() else None


def _run_model(path: Path) -> str | None:
    try:
        return json.loads(path.read_bytes())["model"]
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"Cannot read the run's model from {path}. Run it again, or name a model.") from None
